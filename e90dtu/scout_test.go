package e90dtu_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/poll"
	"github.com/modbuskit/modbuskit/sim"
)

func TestAWiredProbeKeepsItsReadingsBesideADeadRemote(t *testing.T) {
	const period, length = 5 * time.Second, time.Hour
	for _, c := range []struct {
		wor, wakeUp time.Duration
		everWorked  bool
	}{{2 * time.Second, 5 * time.Second, false}, {4 * time.Second, 100 * time.Millisecond, false}, {2 * time.Second, 5 * time.Second, true},
		{4 * time.Second, 5 * time.Second, false}} {
		inBubble(t, fmt.Sprint(c), func(t *testing.T) {
			s := newSite(t, sim.E90DTULowPower(c.wor, c.wakeUp, time.Second))
			s.near.Attach(sim.NewECTDS10(9))
			link, poller := linkTo(t, s.near), poll.New()
			path := e90dtu.New(link, hostUnit).Path(remoteUnit)
			if c.everWorked {
				wantProbe(t, path)
			}
			s.remoteRadio.PowerOff()
			wired := poll.Add(poller, "wired", period, ectds10.New(link, 9).ReadConductivity)
			poll.Add(poller, "tank", period, ectds10.New(path, probeUnit).ReadConductivity)
			ctx, cancel := context.WithTimeout(t.Context(), length)
			defer cancel()
			poller.Run(ctx)
			stats := wired.Stats()
			share := float64(stats.Reads-stats.Failures) / float64(length/period)
			if t.Logf("it kept %.0f %%", 100*share); share < 0.8 {
				t.Error("want 80 %")
			}
		})
	}
}

func TestARemoteThatWakesLateIsPickedUpAfterALongAbsence(t *testing.T) {
	quick, late := sim.E90DTULowPower(time.Second, 0, time.Second), sim.E90DTULowPower(time.Second, 14*time.Second, time.Second)
	for name, c := range map[string]struct {
		host          sim.E90DTUOption
		failed, tries int
		pause         time.Duration
	}{
		"after one failure":     {quick, 1, 1, 0},
		"after five failures":   {quick, 5, 3, 0},
		"like its host":         {late, 20, 1, 0},
		"asked back to back":    {quick, 20, 16, 0},
		"asked every half hour": {quick, 20, 1, 30 * time.Minute},
	} {
		inBubble(t, name, func(t *testing.T) {
			s := newUnevenSite(t, radioOptions{c.host}, radioOptions{late})
			probe := ectds10.New(s.host.Path(remoteUnit), probeUnit)
			s.remoteRadio.PowerOff()
			for range c.failed {
				expect.Error(t, second(probe.ReadConductivity(t.Context())), modbus.ErrTimeout, "")
			}
			s.remoteRadio.PowerCycle()
			for range c.tries {
				if time.Sleep(c.pause); second(probe.ReadConductivity(t.Context())) == nil {
					return
				}
			}
			t.Error("never a value")
		})
	}
}
