package main

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/sim"
)

// newSite returns the bus of a host at unit 1. It has remotes at 2 and 3, with a probe
// at unit 5 behind the first.
func newSite() *sim.Bus {
	fast, far := sim.E90DTUAirspeed(62500), sim.E90DTUInMode(sim.E90DTURemote)
	host, second, third := sim.NewE90DTU(1, fast), sim.NewE90DTU(2, fast, far), sim.NewE90DTU(3, fast, far, sim.E90DTUReadsRunning())
	sim.NewAir(host, second, third)
	sim.NewBus(second, sim.NewECTDS10(5))
	return sim.NewBus(host)
}

// onAir wants so many frames that are not for the host.
func (o outcome) onAir(want int) outcome {
	o.t.Helper()
	if got := o.trips(); got != want {
		o.t.Errorf("%s took %d trips, want %d: %q", o.line, got, want, o.sent)
	}
	return o
}

func TestAPrintedPathMakesAReadingOneTrip(t *testing.T) {
	t.Parallel()
	term := serveBus(t, newSite())
	file := saveFile(t, term.run("e90dtu path --via 2").ends(exitOK, `"airspeed": "62.5kbps"`).onAir(3).wrote().stdout)
	term.run("ectds10 read --unit 5 --path "+file).ends(exitOK, "1413").onAir(1)
	term.run("e90dtu path").ends(exitRefused, "--via is missing")
	term.run("e90dtu path --path "+file).ends(exitRefused, "give --via")
}

func TestAPathWithItsTargetInDoubtIsNotPrinted(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const address, sendMode = 0x0B6F, 0x0B78
		host := sim.NewE90DTU(1, sim.E90DTURegisters(address, 0xFFFF), sim.E90DTURegisters(sendMode, 1))
		sim.NewAir(host, sim.NewE90DTU(2, sim.E90DTUInMode(sim.E90DTURemote), sim.E90DTURegisters(address, 102)))
		term := inMemory(t, sim.NewBus(host).Dialer(9600))
		term.run("e90dtu path --via 2").ends(exitOK, `"address": 102`)

		term.run("raw write holding 0x0B6F 103 --unit 2 --via 2 -y").ends(exitOK) // it runs on 102 until it restarts
		if o := term.run("e90dtu path --via 2").ends(exitRefused, "target_in_doubt", "reboot it"); o.stdout != "" {
			t.Errorf("printed %s", o.stdout)
		}

		term.run("e90dtu reboot --via 2 -y").ends(exitOK)
		time.Sleep(time.Minute)
		term.run("e90dtu path --via 2").ends(exitOK, `"address": 103`)
	})
}

func TestRetuneTakesNineTrips(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, newSite().Dialer(9600))
		term.run("e90dtu retune --via 3 network=7 channel=24 -y").ends(exitOK, "Both radios").onAir(9)
	})
}

func TestRetuneOfSeveralRemotes(t *testing.T) {
	t.Parallel()
	t.Run("all at once", func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, func(t *testing.T) {
			term := inMemory(t, newSite().Dialer(9600))
			term.run("e90dtu retune --via 2-3 channel=24 --dry-run").ends(exitOK, "reboots radios 2, 3").wrote()
			term.run("e90dtu retune --via 2 --via 3 channel=24 -y").ends(exitOK, "All radios").
				wrote("02 06 0B 75 00 18", "03 06 0B 75 00 18", "02 06 07 EA 00 01", "03 06 07 EA 00 01", "01 06 0B 75 00 18")
		})
	})
	t.Run("bad lists", func(t *testing.T) {
		t.Parallel()
		term := serveBus(t, newSite())
		for flags, want := range map[string]string{
			"--via 2,1": "the host radio's unit", "--via 2,248": "outside", "--via 2,3 --via-address 7": "for one remote",
		} {
			term.run("e90dtu retune channel=24 -y "+flags).ends(exitRefused, want).onAir(0)
		}
	})
}
