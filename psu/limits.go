package psu

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/units"
)

// Limits are the protections of one group. The supply itself trips on those of
// the group in force, so they hold when the link or the program has died.
//
// Where zero means off, a value that would round to zero is refused.
type Limits struct {
	// LowInput is the input voltage below which the supply trips, or zero for
	// none. Beware: that trip clears itself when the input recovers, and
	// switches the output back on.
	LowInput units.Volts `json:"low_input_v"`

	// These three run from one step up to the model's highest, and cannot be off.
	OverVoltage units.Volts `json:"over_voltage_v"`
	OverCurrent units.Amps  `json:"over_current_a"`
	OverPower   units.Watts `json:"over_power_w"`

	// Time is how long the output may stay on, to the nearest minute: 1m to
	// 99h59m, or zero for no limit.
	Time time.Duration `json:"time"`

	// Charge and Energy are how much the output may deliver, in steps of 1 mAh
	// and 10 mWh, or zero for no limit. Both scales are unconfirmed.
	Charge units.AmpHours  `json:"charge_ah"`
	Energy units.WattHours `json:"energy_wh"`

	// OverTemperature is the limit inside the supply: 1 °C to 150 °C, to the
	// nearest degree of the unit on its display.
	OverTemperature units.Celsius `json:"over_temperature_c"`

	// ProbeTemperature is the same for the external probe, or zero for no limit.
	// It is always zero on a model without [Model.HasProbeLimit]. A limit of
	// 32 °F set on the panel reads as 0.01 °C, to tell it from none.
	ProbeTemperature units.Celsius `json:"probe_temperature_c"`
}

// MarshalJSON writes the time as text.
func (l Limits) MarshalJSON() ([]byte, error) { return textjson.Marshal(l) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (l *Limits) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, l) }

func (r limitRegisters) settings() settings[Group] {
	return settings[Group]{
		bind(r.overVoltage, func(g *Group) *units.Volts { return &g.Limits.OverVoltage }),
		bind(r.overCurrent, func(g *Group) *units.Amps { return &g.Limits.OverCurrent }),
		bind(r.overPower, func(g *Group) *units.Watts { return &g.Limits.OverPower }),
		bind(r.time, func(g *Group) *time.Duration { return &g.Limits.Time }),
		bind(r.charge, func(g *Group) *units.AmpHours { return &g.Limits.Charge }),
		bind(r.energy, func(g *Group) *units.WattHours { return &g.Limits.Energy }),
		bind(r.overTemperature, func(g *Group) *units.Celsius { return &g.Limits.OverTemperature }),
		bind(r.probeTemperature, func(g *Group) *units.Celsius { return &g.Limits.ProbeTemperature }),
		bind(r.lowInput, func(g *Group) *units.Volts { return &g.Limits.LowInput }),
	}
}

// ReadLimits reads the limits of the group in force.
func (d *Device) ReadLimits(ctx context.Context) (Limits, error) {
	return read(ctx, d, "read limits", func(s supply) (Limits, error) {
		v, err := s.viewInForce(ctx)
		return v.held.Limits, err
	})
}

// UpdateLimits changes the limits of the group in force, and never its set
// points. It validates all that edit changes, writes only that, and reads it
// back. A limit that the output already exceeds trips the supply at once.
//
// During [TripLowInput] it refuses to lower the low-input limit, which would
// switch the output back on.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateLimits(ctx context.Context, edit func(*Limits) error) error {
	return d.change(ctx, "update limits", func(ctx context.Context, s supply) error { return s.updateLimits(ctx, edit) })
}

func (s supply) updateLimits(ctx context.Context, edit func(*Limits) error) error {
	v, err := s.viewInForce(ctx)
	if err != nil {
		return err
	}
	want := v.held
	if want.Limits, err = regmap.Edit(want.Limits, edit); err != nil {
		return err
	}
	p, err := v.plan(want)
	if err != nil {
		return err
	}
	_, err = s.carryOut(ctx, p)
	return err
}

// setLimit changes one limit. A bad value is refused before any request.
func setLimit[V any](ctx context.Context, d *Device, op string, v V, pick func(limitRegisters, *Limits) (regmap.Register[V], *V)) error {
	return d.change(ctx, op, func(ctx context.Context, s supply) error {
		registers := s.limitRegisters(0, TemperatureUnitCelsius)
		r, _ := pick(registers, new(Limits))
		if _, err := r.Encode(v); err != nil {
			return err
		}
		return s.updateLimits(ctx, func(l *Limits) error {
			_, field := pick(registers, l)
			*field = v
			return nil
		})
	})
}

// SetOverVoltageLimit makes the supply trip above v. Like every limit, it goes
// to the group in force and is read back: see [Device.UpdateLimits].
func (d *Device) SetOverVoltageLimit(ctx context.Context, v units.Volts) error {
	return setLimit(ctx, d, "set over-voltage limit", v, func(r limitRegisters, l *Limits) (regmap.Register[units.Volts], *units.Volts) {
		return r.overVoltage, &l.OverVoltage
	})
}

// SetOverCurrentLimit makes the supply trip above a, where [Device.SetCurrent]
// would have it lower its voltage and carry on.
func (d *Device) SetOverCurrentLimit(ctx context.Context, a units.Amps) error {
	return setLimit(ctx, d, "set over-current limit", a, func(r limitRegisters, l *Limits) (regmap.Register[units.Amps], *units.Amps) {
		return r.overCurrent, &l.OverCurrent
	})
}

// SetOverPowerLimit makes the supply trip above w.
func (d *Device) SetOverPowerLimit(ctx context.Context, w units.Watts) error {
	return setLimit(ctx, d, "set over-power limit", w, func(r limitRegisters, l *Limits) (regmap.Register[units.Watts], *units.Watts) {
		return r.overPower, &l.OverPower
	})
}

// SetTimeLimit makes the supply trip once [Status.OnTime] reaches limit, even if
// the link has died. limit is 1m to 99h59m, to the nearest minute, or zero for
// an output that stays on.
func (d *Device) SetTimeLimit(ctx context.Context, limit time.Duration) error {
	return setLimit(ctx, d, "set time limit", limit, func(r limitRegisters, l *Limits) (regmap.Register[time.Duration], *time.Duration) {
		return r.time, &l.Time
	})
}
