package psu_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

// tripped returns a supply at 12 V and 2 A, whose limit at addr has tripped it.
func tripped(t *testing.T, addr, limit uint16, habits ...sim.PSUOption) rig {
	r := rigOn(t, sim.NewPSU(1, append(habits, sim.PSUResumesWhenCool())...))
	r.supply.SetProbeTemperature(25)
	r.poke(0x00, 1200, 2000)
	r.poke(0x12, 1)
	r.poke(addr, limit)
	r.wantOn(false)
	return r
}

func (r rig) wantNoVoltageEver() {
	r.watchOutput(func(out sim.PSUOutput) {
		if out.Voltage > 0 {
			r.t.Errorf("the load got %v", out.Voltage)
		}
	})
}

func TestALimitThatHoldsATripCanBeEased(t *testing.T) {
	ease := func(l *psu.Limits) { l.LowInput, l.OverTemperature, l.ProbeTemperature = 10, 80, 0 }
	for addr, limit := range map[uint16]uint16{0x52: 3000, 0x5C: 20, 0x5E: 20} {
		for _, habits := range [][]sim.PSUOption{nil, {sim.PSUKeepsTrips()}} {
			for call := range 3 {
				ctx, r := t.Context(), tripped(t, addr, limit, habits...)
				r.wantNoVoltageEver()
				switch call {
				case 0:
					expect.OK(t, r.UpdateLimits(ctx, edit(ease)))
					r.wantRegisters(0x00, 1200, 2000)
				case 1:
					expect.OK(t, r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage, p.Current = 15, 1; ease(&p.Limits) })))
					r.wantRegisters(0x00, 1500, 1000)
				case 2:
					expect.OK(t, r.UpdateGroup(ctx, 0, edit(func(g *psu.Group) { g.Voltage, g.Current = 9, 3; ease(&g.Limits) })))
					r.wantRegisters(0x00, 900, 3000)
				}
				r.wantRegisters(0x10, 0, 0, 0)
				r.wantRegisters(0x52, 1000)
			}
		}
	}
}

func TestALimitThatStaysAboveTheInputLeavesTheTripAsItWas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := tripped(t, 0x52, 3000, sim.PSUKeepsTrips())
		r.wantNoVoltageEver()
		expect.OK(t, r.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { l.LowInput = 26 })))
		r.wantRegisters(0x50, 1200, 2000, 2600)
		r.wantRegisters(0x10, 4)
	})
}

func TestNoMishapWhileEndingATripReachesTheLoad(t *testing.T) {
	for n := range 20 {
		for _, name := range []string{"lost", "unconfirmed", "ignored", "cancelled"} {
			t.Run(fmt.Sprint(name, n), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := tripped(t, 0x52, 3000, sim.PSUKeepsTrips())
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					isNth := nth(n)
					r.faults.Once(map[string]modbustest.Fault{
						"lost": modbustest.LoseRequest(), "unconfirmed": modbustest.LoseReply(), "ignored": ignored,
						"cancelled": func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
							defer cancel()
							return device.RoundTrip(ctx, req)
						},
					}[name], func(req modbus.Request) bool { return isNth(req) && (name != "ignored" || modbustest.IsWrite(req)) })
					r.wantNoVoltageEver()
					if r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.LowInput = 0 })) == nil {
						r.wantRegisters(0x52, 0)
					}
					r.wantOn(false)
					r.wantRegisters(0x00, 1200, 2000)
				})
			})
		}
	}
}

func TestSetPointsStayAtZeroIfTheOutputCannotBeSwitchedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := tripped(t, 0x52, 3000, sim.PSUKeepsTrips())
		r.faults.Always(ignored, writeTo(0x12))
		r.wantNoVoltageEver()
		err := r.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { l.LowInput = 0 }))
		expect.Error(t, err, psu.ErrNotHeld, "may still be zero, and were 12 V and 2 A")
	})
}

func TestWhatWouldEndATripUnguardedIsRefused(t *testing.T) {
	ctx, r := t.Context(), tripped(t, 0x52, 3000, sim.PSUKeepsTrips())
	r.poke(0x22, 1, 100)
	expect.Error(t, r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.LowInput = 0 })), modbus.ErrInvalid, "under constant power")
	r.wantWrites("")

	r = tripped(t, 0x5C, 20)
	err := r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.TemperatureOffset = -10 }))
	expect.Error(t, err, modbus.ErrInvalid, "clear the over-temperature trip first")
	expect.OK(t, r.RecallGroup(ctx, 1))
	r.wantOn(false)
}
