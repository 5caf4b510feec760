package psu_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

// decimal returns what a person's typing of steps with so many places parses to.
func decimal(t *testing.T, steps, places int) float64 {
	v, err := strconv.ParseFloat(fmt.Sprintf("%de-%d", steps, places), 64)
	expect.OK(t, err)
	return v
}

func TestEverySetPointSurvivesARoundTrip(t *testing.T) {
	for _, c := range []struct {
		model                      psu.Model
		voltSteps, ampSteps, place int
	}{
		{psu.SK150, 3600, 7100, 3},
		{psu.XY6020L, 6000, 2000, 2},
	} {
		ctx, memory := t.Context(), memoryOf(0)
		d := psu.New(memory, 1, psu.WithModel(c.model))
		for n := range max(c.voltSteps, c.ampSteps) + 1 {
			voltSteps, ampSteps := min(n, c.voltSteps), min(n, c.ampSteps)
			volts, amps := units.Volts(decimal(t, voltSteps, 2)), units.Amps(decimal(t, ampSteps, c.place))
			expect.OK(t, d.SetVoltage(ctx, volts))
			expect.OK(t, d.SetCurrent(ctx, amps))
			if v, a := memory.HoldingRegister(0), memory.HoldingRegister(1); int(v) != voltSteps || int(a) != ampSteps {
				t.Fatalf("%v: %v and %v were written as %d and %d", c.model, volts, amps, v, a)
			}
			s, err := d.ReadStatus(ctx)
			if err != nil || s.VoltageSetPoint != volts || s.CurrentSetPoint != amps {
				t.Fatalf("%v: %v and %v came back as %+v, %v", c.model, volts, amps, s, err)
			}
		}
	}
}

func TestSwitchingOnReportsATrip(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	expect.OK(t, r.SetOverVoltageLimit(ctx, 4))
	wantTrip(t, r.SetOutput(ctx, true), psu.TripOverVoltage)
	expect.OK(t, r.SetVoltage(ctx, 3))
	wantTrip(t, r.SetOutput(ctx, true), psu.TripOverVoltage)

	expect.OK(t, r.ClearTrip(ctx))
	r.wantOn(false)
	expect.OK(t, r.SetOutput(ctx, true))
	r.wantOn(true)
}

func TestIgnoredSwitchingOnIsAnError(t *testing.T) {
	r := newRig(t, sk120)
	r.faults.Once(ignored, writeTo(0x12))
	expect.Error(t, r.SetOutput(t.Context(), true), psu.ErrNotHeld, "the output is still off")
}

func TestCeilingsBindEveryWayOfSetting(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120, psu.WithVoltageCeiling(12), psu.WithCurrentCeiling(1.5))
	held := "the current set point of 6.1 A is above the ceiling of 1.5 A"
	for _, c := range []struct {
		err  error
		text string
	}{
		{r.SetVoltage(ctx, 12.01), "12.01 V is outside 0 V to 12 V, the ceiling"},
		{r.SetCurrent(ctx, 1.501), "1.501 A is outside 0 A to 1.5 A, the ceiling"},
		{r.SetVoltageAndCurrent(ctx, 12, 2), "2 A is outside"},
		{r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage, p.Current = 13, 1 })), "13 V is outside"},
		{r.UpdateGroup(ctx, 4, edit(func(g *psu.Group) { g.Current = 2 })), "2 A is outside"},
		{r.SetConstantPower(ctx, 1), "constant power raises the current limit"},
		{r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.ConstantPowerOn = true })), "constant power raises"},
		{r.SetOutput(ctx, true), held},
		{r.RecallGroup(ctx, 4), held},
		{r.SetOutputAtPowerOn(ctx, true), held},
		{r.UpdateGroup(ctx, 4, edit(func(g *psu.Group) { g.OutputAtPowerOn = true })), held},
		{r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage = 6 })), held},
	} {
		expect.Error(t, c.err, modbus.ErrInvalid, c.text)
	}
	r.wantWrites("")
	expect.OK(t, r.SetVoltageAndCurrent(ctx, 12, 1.5))
	expect.OK(t, r.SetOutput(ctx, true))
}

func TestRoundingNeverPassesACeiling(t *testing.T) {
	r := newRig(t, xy6020l, psu.WithCurrentCeiling(0.456))
	expect.Error(t, r.SetCurrent(t.Context(), 0.456), modbus.ErrInvalid, "ceiling")
	expect.OK(t, r.SetCurrent(t.Context(), 0.454))
	r.wantWrites("01=45")
}

func TestEitherCeilingRulesOutConstantPower(t *testing.T) {
	for _, ceiling := range []psu.Option{psu.WithVoltageCeiling(12), psu.WithCurrentCeiling(1)} {
		ctx, r := t.Context(), newRig(t, sk120, ceiling)
		expect.Error(t, r.SetConstantPower(ctx, 50), modbus.ErrInvalid, "must be off under the ceiling")
		r.poke(0x22, 1, 500)
		r.poke(0x01, 1000)
		expect.Error(t, r.SetOutput(ctx, true), modbus.ErrInvalid, "must be off under the ceiling")
		expect.OK(t, r.SetConstantPower(ctx, 0))
		expect.OK(t, r.SetOutput(ctx, true))
	}
}
