package psu_test

import (
	"errors"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

func TestLeftoverConstantPowerStopsASwitchOn(t *testing.T) {
	ctx := t.Context()
	for name, set := range map[string]func(rig) error{
		"both":    func(r rig) error { return r.SetVoltageAndCurrent(ctx, 3.3, 0.1) },
		"voltage": func(r rig) error { return r.SetVoltage(ctx, 3.3) },
		"current": func(r rig) error { return r.SetCurrent(ctx, 0.1) },
		"recall":  func(r rig) error { return r.RecallGroup(ctx, 2) },
		"group":   func(r rig) error { return r.UpdateGroup(ctx, 0, edit(func(g *psu.Group) { g.Voltage = 3.3 })) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, sk120)
			r.poke(0x22, 1, 500)
			expect.Error(t, r.SetVoltage(ctx, 99), modbus.ErrInvalid, "is outside") // and so not set
			expect.OK(t, errors.Join(r.SetOutput(ctx, true), r.SwitchOff(ctx), set(r)))
			expect.OK(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.Backlight = 1 })))
			expect.Error(t, r.SetOutput(ctx, true), modbus.ErrInvalid, "constant power is on")
			expect.Error(t, r.SetOutputAtPowerOn(ctx, true), modbus.ErrInvalid, "constant power is on")
			r.wantOn(false)

			expect.OK(t, errors.Join(r.SetConstantPower(ctx, 50), r.SetOutput(ctx, true), r.SwitchOff(ctx), set(r)))
			expect.OK(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.ConstantPower = 20 })))
			expect.OK(t, r.SetOutput(ctx, true))
		})
	}
}

func TestLeavingConstantPowerNeverRaisesTheOutput(t *testing.T) {
	ctx := t.Context()
	for _, leave := range []func(*psu.Device) error{
		func(d *psu.Device) error { return d.SetConstantPower(ctx, 0) },
		func(d *psu.Device) error {
			return d.UpdateConfig(ctx, edit(func(c *psu.Config) { c.ConstantPowerOn, c.ConstantPower = false, 100 }))
		},
	} {
		for _, habits := range [][]sim.PSUOption{nil, {sim.PSUPinsCurrent()}} {
			for lost := range 14 {
				r := rigOn(t, sim.NewPSU(1, habits...))
				r.poke(0x00, 2400, 500)
				r.poke(0x22, 1, 30)
				r.poke(0x12, 1)
				before := r.supply.Output()
				r.faults.Once(modbustest.LoseRequest(), nth(lost))
				r.watchOutput(func(out sim.PSUOutput) {
					if !out.On || out.Voltage > before.Voltage || out.Current > before.Current || out.Current < 0.99*before.Current {
						t.Fatalf("losing request %d: the load went from %+v to %+v", lost, before, out)
					}
				})
				if leave(r.Device) != nil {
					expect.OK(t, leave(r.Device))
				} else {
					r.wantRegisters(0x00, 547, 547)
				}
				r.wantRegisters(0x22, 0)
			}
		}
	}
}

func TestConstantPowerStaysOnIfTheVoltageCannotBeLowered(t *testing.T) {
	r := newRig(t, sk120)
	r.poke(0x22, 1, 10)
	r.poke(0x12, 1)
	r.faults.Always(ignored, writeTo(0x00))
	expect.Error(t, r.SetConstantPower(t.Context(), 0), psu.ErrNotHeld, "constant power stays on")
	r.wantRegisters(0x22, 1)
}

func TestLeavingConstantPowerBringsTheCurrentLimitBack(t *testing.T) {
	ctx := t.Context()
	for _, limit := range []func(rig) error{
		func(r rig) error { r.poke(0x00, 2400, 500); return r.SetConstantPower(ctx, 2) },
		func(r rig) error { r.poke(0x22, 1); return r.SetVoltageAndCurrent(ctx, 24, 0.5) },
	} {
		r := rigOn(t, sim.NewPSU(1, sim.PSUPinsCurrent()))
		expect.OK(t, errors.Join(limit(r), r.SetConstantPower(ctx, 0), r.SetOutput(ctx, true)))
		r.wantRegisters(0x00, 2400, 500, 500, 500)
	}
}

func TestLeavingLeftoverConstantPowerWhileOffKeepsWithinItsPower(t *testing.T) {
	for _, habits := range [][]sim.PSUOption{nil, {sim.PSUPinsCurrent()}} {
		ctx, r := t.Context(), rigOn(t, sim.NewPSU(1, habits...))
		r.poke(0x00, 2400, 500)
		r.poke(0x22, 1, 25)
		expect.OK(t, errors.Join(r.SetConstantPower(ctx, 0), r.SetOutput(ctx, true)))
		r.wantRegisters(0x00, 2400, 104) // 2.5 W at 24 V
	}
}

func TestLeavingConstantPowerDuringATripLeavesNothingToComeBack(t *testing.T) {
	r := newRig(t, sk120)
	r.poke(0x00, 2400)
	r.poke(0x22, 1, 25)
	r.tripOnLowInput()
	expect.OK(t, r.SetConstantPower(t.Context(), 0))
	r.supply.SetInputVoltage(24)
	r.wantRegisters(0x02, 0, 0)
}
