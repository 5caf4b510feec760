package e90dtu_test

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

const (
	relaysUnit = 6
	pumpCoil   = 0x0010 // relay 1
)

// On a shared site both paths lead to the relays, and no reply says whose they are.
func TestAnOnThroughAnotherPathNeverUndoesAnUrgentOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, relays := newFarm(t, layout{all: radioOptions{asleep}, linked: true}), sim.NewE831(relaysUnit)
		f.tanks[2].Attach(relays)
		f.wantTanks(t, 3)
		on := make(chan error)
		go func() { on <- modbus.NewClient(f.host.Path(2), relaysUnit).WriteCoil(t.Context(), pumpCoil, true) }()
		time.Sleep(time.Second) // remote 2 is being read
		f.faults.Once(modbustest.LoseReply(), modbustest.IsWrite)
		off := modbus.NewClient(f.host.Path(3), relaysUnit).WriteCoil(modbus.Urgent(t.Context()), pumpCoil, false)
		expect.Error(t, off, modbus.ErrOutcomeUnknown, "")
		expect.Error(t, <-on, modbus.ErrNotSent, "has gone ahead")
		expect.Value(t, false)(relays.Relay(1), nil)
	})
}

func TestAnUrgentOffAtAnotherTankStopsNoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, relays := newFarm(t, layout{all: radioOptions{asleep}, aimed: true, linked: true}), sim.NewE831(relaysUnit)
		f.tanks[2].Attach(relays)
		f.tanks[3].Attach(sim.NewE831(relaysUnit))
		f.wantTanks(t, 3)
		on := make(chan error)
		go func() { on <- modbus.NewClient(f.host.Path(2), relaysUnit).WriteCoil(t.Context(), pumpCoil, true) }()
		time.Sleep(time.Second)
		expect.OK(t, modbus.NewClient(f.host.Path(3), relaysUnit).WriteCoil(modbus.Urgent(t.Context()), pumpCoil, false))
		expect.OK(t, <-on)
		expect.Value(t, true)(relays.Relay(1), nil)
	})
}

func TestAnUrgentWriteWaitsForNoReadAcrossTheHostsHoles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{all: holeKinds["holes ignored"], linked: true})
		f.tanks[2].Attach(sim.NewE831(relaysUnit))
		start := time.Now()
		expect.OK(t, e831.New(f.host.Path(2), relaysUnit).SetRelay(t.Context(), 1, false))
		expect.Value(t, time.Duration(0))(time.Since(start).Truncate(time.Second), nil)
	})
}

func TestAnUrgentOffArrivesAtEveryMomentOfARetune(t *testing.T) {
	t.Parallel()
	const trip = 7500 * time.Millisecond
	for name, c := range map[string]struct {
		aimed, dead bool
		step        time.Duration
	}{
		"shared":                    {false, false, 3 * time.Second},
		"aimed":                     {true, false, 3 * time.Second},
		"looking for a dead remote": {true, true, 41 * time.Second},
	} {
		for at, running := time.Duration(0), true; running; at += c.step {
			running = false
			inBubble(t, fmt.Sprint(name, "/", at), func(t *testing.T) {
				f, ctx := newFarm(t, layout{all: radioOptions{asleep}, aimed: c.aimed, linked: true}), t.Context()
				relays := sim.NewE831(relaysUnit)
				f.tanks[2].Attach(relays)
				pump := e831.New(f.host.Path(2), relaysUnit)
				expect.OK(t, pump.SetRelay(ctx, 1, true))
				if c.dead {
					f.radios[3].PowerOff()
				}
				var retuning sync.WaitGroup
				defer retuning.Wait()
				start := time.Now()
				retuning.Go(func() {
					err := retuneAll(ctx, f)
					running = time.Since(start) > at
					expect.Value(t, c.dead)(err != nil, nil)
				})

				time.Sleep(at)
				expect.OK(t, pump.SetRelay(ctx, 1, false))
				if took := time.Since(start) - at; relays.Relay(1) || took > 2*trip+time.Second { // a write may be on the air
					t.Errorf("the relay is %v after %v", relays.Relay(1), took)
				}
				retuning.Wait()
				expect.Value(t, true)(f.inStep(t, 2), nil)
			})
		}
	}
}
