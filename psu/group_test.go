package psu_test

import (
	"context"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

func TestEveryGroupIsStoredAndRecalled(t *testing.T) {
	for _, p := range products {
		ctx, r := t.Context(), newRig(t, p)
		for n := range 10 {
			want := psu.Group{Voltage: units.Volts(n + 1), Current: 1.25, Limits: someLimits, OutputAtPowerOn: n%2 == 1}
			expect.OK(t, r.UpdateGroup(ctx, n, edit(func(g *psu.Group) { *g = want })))
			r.wantRegisters(uint16(0x50+0x10*n), uint16(100*(n+1)))
			expect.Value(t, want)(r.ReadGroup(ctx, n))

			expect.OK(t, r.SetOutput(ctx, true))
			expect.OK(t, r.RecallGroup(ctx, n))
			r.wantOn(false)
			expect.Value(t, psu.OperatingPoint{Voltage: want.Voltage, Current: 1.25, Limits: someLimits})(r.ReadOperatingPoint(ctx))
			expect.Value(t, want.OutputAtPowerOn)(r.ReadOutputAtPowerOn(ctx))
		}
	}
}

func TestGroupInForceIsRefusedWhileItCanReachTheLoad(t *testing.T) {
	raise := edit(func(g *psu.Group) { g.Voltage = 24 })
	for p, c := range map[product]struct{ inForce, idle int }{sk120: {3, 0}, xy6020l: {0, 3}} {
		ctx, r := t.Context(), newRig(t, p)
		r.poke(0x1D, 3)
		r.poke(0x12, 1)
		expect.Error(t, r.UpdateGroup(ctx, c.inForce, raise), modbus.ErrInvalid, "is in force and the output is on")
		expect.OK(t, r.UpdateGroup(ctx, c.idle, raise))
		r.wantRegisters(0x02, 500)

		r.tripOnLowInput()
		expect.Error(t, r.UpdateGroup(ctx, c.inForce, raise), modbus.ErrInvalid, "clear the low-input trip first")
		expect.OK(t, r.ClearTrip(ctx))
		expect.OK(t, r.UpdateGroup(ctx, c.inForce, raise))
	}
}

func TestGroupThatWouldTripIsRefused(t *testing.T) {
	r := newRig(t, sk120)
	err := r.UpdateGroup(t.Context(), 1, edit(func(g *psu.Group) { g.Limits.OverVoltage = 4 }))
	expect.Error(t, err, modbus.ErrInvalid, "5 V is above the over-voltage limit of 4 V")
	r.wantWrites("")
}

func TestRecallNeedsTheOutputOff(t *testing.T) {
	for _, c := range []struct {
		fault modbustest.Fault
		want  error
	}{{modbustest.LoseRequest(), modbus.ErrOutcomeUnknown}, {ignored, psu.ErrNotHeld}} {
		r := newRig(t, sk120)
		r.poke(0x12, 1)
		r.faults.Once(c.fault, writeTo(0x12))
		expect.Error(t, r.RecallGroup(t.Context(), 1), c.want, "recall group")
		r.wantWrites("12=0")
	}
}

func TestRecallClearsALowInputTripOfTheLastMoment(t *testing.T) {
	r := newRig(t, sk120)
	r.poke(0x62, 0)
	r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		r.tripOnLowInput()
		return device.RoundTrip(ctx, req)
	}, writeTo(0x12))
	expect.OK(t, r.RecallGroup(t.Context(), 1))
	r.wantWrites("12=0 10=0 1D=1")
	r.wantOn(false)
}

func TestRecallThatSwitchesOnIsUndone(t *testing.T) {
	for _, giveUp := range []bool{false, true} {
		r := newRig(t, sk120)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			r.poke(0x12, 1)
			if giveUp {
				defer cancel()
			}
			return device.RoundTrip(ctx, req)
		}, writeTo(0x1D))
		if err := r.RecallGroup(ctx, 1); giveUp {
			expect.Error(t, err, context.Canceled, "already applied: output_on")
		} else {
			expect.Error(t, err, psu.ErrNotHeld, "the output came on")
		}
		r.wantOn(false)
	}
}

func TestIgnoredRecallIsAnError(t *testing.T) {
	for _, p := range []product{sk120, xy6020l} {
		r := newRig(t, p)
		r.poke(0x60, 330)
		r.faults.Once(ignored, writeTo(0x1D))
		expect.Error(t, r.RecallGroup(t.Context(), 1), psu.ErrNotHeld, "read back")
	}
}

func TestOutputAtPowerOn(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	r.poke(0x1D, 2)
	for _, on := range []bool{true, false} {
		expect.OK(t, r.SetOutputAtPowerOn(ctx, on))
		r.wantOn(!on)
		r.supply.PowerCycle()
		r.wantOn(on)
	}
	r.wantWrites("7D=1 7D=0")
}

func TestAFactoryGroupCanBeRestored(t *testing.T) {
	for _, p := range products {
		ctx, r := t.Context(), newRig(t, p)
		factory, err := r.ReadGroup(ctx, 3)
		expect.OK(t, err)
		setCurrent := func(d *psu.Device, a units.Amps) error {
			return d.UpdateGroup(ctx, 3, edit(func(g *psu.Group) { *g = factory; g.Current = a }))
		}
		expect.OK(t, setCurrent(r.Device, 1))
		expect.Error(t, setCurrent(r.Device, factory.Current+p.model.CurrentStep), modbus.ErrInvalid, "0 A to "+p.model.MaxCurrent.String())
		capped := psu.New(r.wire, 1, psu.WithModel(p.model), psu.WithCurrentCeiling(factory.Current-0.05))
		expect.Error(t, setCurrent(capped, factory.Current), modbus.ErrInvalid, "is outside")
		derated := p.model
		derated.MaxCurrent = 2
		expect.Error(t, setCurrent(psu.New(r.wire, 1, psu.WithModel(derated)), 2.1), modbus.ErrInvalid, "0 A to 2 A")

		expect.OK(t, setCurrent(r.Device, factory.Current))
		expect.Value(t, factory)(r.ReadGroup(ctx, 3))
		expect.OK(t, r.SetCurrent(ctx, 1))
		expect.OK(t, r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Current = factory.Current })))
		expect.Error(t, r.SetCurrent(ctx, p.model.MaxCurrent+0.1), modbus.ErrInvalid, "is outside")
	}
}
