package psu_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

// clocks are the ways in which a supply may count its time.
var clocks = map[string]func(*testing.T) rig{
	"restarts":        func(t *testing.T) rig { return rigOn(t, sim.NewPSU(1)) },
	"adds up":         func(t *testing.T) rig { return rigOn(t, sim.NewPSU(1, sim.PSUKeepsCounters())) },
	"is never zeroed": func(t *testing.T) rig { return rigOn(t, sim.NewPSU(1, sim.PSUKeepsCounters(), sim.PSUKeepsClock())) },
}

func (r rig) runFor(d time.Duration, thenOn uint16) {
	r.poke(0x12, 1)
	time.Sleep(d)
	r.poke(0x12, thenOn)
}

// timeLeft lets the supply run until it stops.
func (r rig) timeLeft() time.Duration {
	before := r.supply.Output().TotalOnTime
	time.Sleep(200 * time.Hour)
	return r.supply.Output().TotalOnTime - before
}

func TestSwitchOnForCountsFromNow(t *testing.T) {
	for name, newRig := range clocks {
		for _, clock := range []time.Duration{0, 29 * time.Second, 100 * time.Second, 27*time.Minute + 47*time.Second, 90 * time.Hour} {
			for on := range uint16(2) {
				t.Run(fmt.Sprint(name, " at ", clock, " on=", on), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						r := newRig(t)
						r.runFor(clock, on)
						for range 2 { // the second time, the limit has tripped
							expect.OK(t, r.SwitchOnFor(t.Context(), 2*time.Minute))
							if left := r.timeLeft(); (left - 2*time.Minute).Abs() > 30*time.Second {
								t.Errorf("ran for %v", left)
							}
						}
					})
				})
			}
		}
	}
}

func TestSwitchOnForWaitsForAClockThatRestartsLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, sk120)
		r.runFor(27*time.Minute+47*time.Second, 0)
		shown := time.Now().Add(time.Second)
		r.faults.Always(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			resp, err := device.RoundTrip(ctx, req)
			copy(resp.Data[1+2*0x0A:], []byte{0, 0, 0, 27, 0, 47})
			return resp, err
		}, func(req modbus.Request) bool { return addrOf(req) == 0x00 && time.Now().Before(shown) })
		expect.OK(t, r.SwitchOnFor(t.Context(), 2*time.Minute))
		expect.Value(t, 2*time.Minute)(r.timeLeft().Round(time.Minute), nil)
	})
}

func TestSwitchOnForNeverRunsLongWhereverTheLinkDies(t *testing.T) {
	for name, newRig := range clocks {
		for n, done := 0, false; !done; n++ {
			synctest.Test(t, func(t *testing.T) {
				r, sent := newRig(t), 0
				r.runFor(27*time.Minute+47*time.Second, 0)
				r.faults.Always(modbustest.LoseRequest(), func(modbus.Request) bool { sent++; return sent > n })
				done = r.SwitchOnFor(t.Context(), time.Minute) == nil || n > 40
				if left := r.timeLeft(); left > 90*time.Second || n > 40 {
					t.Errorf("%s, after %d requests: ran for %v", name, n, left)
				}
			})
		}
	}
}

func TestSwitchOnForKeepsTheGuardsOfSwitchingOn(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120, psu.WithCurrentCeiling(1))
	expect.Error(t, r.SwitchOnFor(ctx, time.Minute), modbus.ErrInvalid, "above the ceiling")
	r.poke(0x01, 1000)
	r.poke(0x53, 400)
	r.poke(0x12, 1)
	wantTrip(t, r.SwitchOnFor(ctx, time.Minute), psu.TripOverVoltage)
	r.wantWrites("")
}
