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

// Remote 3 has stored the address of remote 2, and a power cycle may apply it unseen.
func TestAnUrgentOffIsNotConfirmedByAnotherTank(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile func(*farm)
		doubt     string // empty for a success
	}{
		"it has not moved": {func(*farm) {}, ""},
		"it is dead":       {func(f *farm) { f.radios[3].PowerOff() }, "remote 3 may run on the LoRa address of remote 2"},
		"it alone is there": {func(f *farm) {
			f.radios[3].PowerCycle()
			f.radios[2].PowerOff()
		}, "has answered through remote 3"},
	} {
		inBubble(t, name, func(t *testing.T) {
			f, ctx := newFarm(t, layout{aimed: true}), t.Context()
			relays := map[uint8]*sim.E831{2: sim.NewE831(relaysUnit), 3: sim.NewE831(relaysUnit)}
			for n, module := range relays {
				f.tanks[n].Attach(module)
				expect.OK(t, e831.New(f.host.Path(n), relaysUnit).SetRelay(ctx, 1, true))
			}
			expect.OK(t, f.host.Path(3).Remote().UpdateConfig(ctx, fromJSON(`{"tuning":{"address":102}}`)))
			c.meanwhile(f)
			f.line.Reset()

			err := e831.New(f.host.Path(2), relaysUnit).SetRelay(ctx, 1, false)
			expect.Value(t, relaysUnit)(int(f.line.Exchanges()[0].Request.Unit), nil) // the off has waited for nothing
			if c.doubt == "" {
				expect.Value(t, false)(relays[2].Relay(1), err)
				return
			}
			expect.Error(t, err, modbus.ErrOutcomeUnknown, c.doubt)
		})
	}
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
