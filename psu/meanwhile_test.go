package psu_test

import (
	"context"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

func wantTryAgain(t *testing.T, err error) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), "during the call: try again") {
		t.Errorf("got %v; want a refusal of the stale plan", err)
	}
}

// An XY's recall changes every value and leaves group 0 in force.
func TestRecallDuringAnEditStopsIt(t *testing.T) {
	ctx := t.Context()
	for name, call := range map[string]func(rig){
		"operating point": func(r rig) {
			wantTryAgain(r.t, r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage, p.Current = 5, 1; r.poke(0x1D, 1) })))
		},
		"group": func(r rig) {
			wantTryAgain(r.t, r.UpdateGroup(ctx, 0, edit(func(g *psu.Group) { g.Current, g.OutputAtPowerOn = 1, true; r.poke(0x1D, 1) })))
		},
		"limit that was already held": func(r rig) {
			wantTryAgain(r.t, r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.OverVoltage = 6; r.poke(0x1D, 1) })))
		},
	} {
		for _, p := range []product{sk120, xy6020l} {
			t.Run(name+"/"+p.model.Name, func(t *testing.T) {
				r := newRig(t, p, psu.WithVoltageCeiling(12))
				r.poke(0x53, 600)
				r.poke(0x60, 3000)
				call(r)
				r.wantWrites("")
			})
		}
	}
}

func TestOperatingPointIsReadBackWhole(t *testing.T) {
	r := newRig(t, sk120)
	r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		r.poke(0x00, 3000)
		return device.RoundTrip(ctx, req)
	}, writeTo(0x54))
	err := r.UpdateOperatingPoint(t.Context(), edit(func(p *psu.OperatingPoint) { p.Voltage, p.Limits.OverCurrent = 3, 1 }))
	expect.Error(t, err, psu.ErrNotHeld, "Voltage:30 V")
}

func TestTheKnobDoesNotStopALimit(t *testing.T) {
	r := newRig(t, sk120)
	expect.OK(t, r.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { l.OverVoltage = 13; r.poke(0x00, 600, 100) })))
	r.wantWrites("53=1300")
}

func TestPanelChangesDuringAConfigEditStopIt(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	// 203 °F taken for 203 °C would be stored as 397 °F.
	wantTryAgain(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) {
		c.TemperatureUnit = psu.TemperatureUnitFahrenheit
		r.poke(0x13, 1)
		r.poke(0x5C, 203)
	})))
	r.wantRegisters(0x5C, 203)

	r = newRig(t, sk120)
	err := r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.TemperatureUnit = psu.TemperatureUnitFahrenheit; r.poke(0x12, 1) }))
	expect.Error(t, err, modbus.ErrInvalid, "switch the output off first")
	r.wantWrites("")
}

func TestConfigTakesALowInputTripForAnOutputThatIsOn(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120, psu.WithVoltageCeiling(12))
	r.poke(0x00, 3000)
	r.poke(0x22, 1, 25) // holds the output down to 5 V
	r.tripOnLowInput()
	expect.Error(t, r.SetConstantPower(ctx, 0), modbus.ErrInvalid, "30 V is above the ceiling")
	expect.Error(t, r.UpdateConfig(ctx, inUnit(psu.TemperatureUnitFahrenheit)), modbus.ErrInvalid, "clear the low-input trip first")
	r.supply.SetInputVoltage(24)
	r.wantRegisters(0x02, 500)
}

func TestConstantPowerThatIsAlreadyOnIsStillRefused(t *testing.T) {
	r := newRig(t, sk120, psu.WithCurrentCeiling(1))
	r.poke(0x22, 1, 500)
	expect.Error(t, r.SetConstantPower(t.Context(), 50), modbus.ErrInvalid, "must be off under the ceiling")
}
