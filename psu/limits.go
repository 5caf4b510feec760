package psu

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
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

	// Unknown lists the limits above that could not be decoded.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var limitsJSON = anySupply.limitRegisters(0, TemperatureUnitCelsius).settings().table()

// MarshalJSON writes the time as text.
func (l Limits) MarshalJSON() ([]byte, error) { return limitsJSON.Marshal(l) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (l *Limits) UnmarshalJSON(data []byte) error { return limitsJSON.Unmarshal(data, l) }

func (r limitRegisters) settings() settings[Limits] {
	return settings[Limits]{
		bind(r.overVoltage, func(l *Limits) *units.Volts { return &l.OverVoltage }),
		bind(r.overCurrent, func(l *Limits) *units.Amps { return &l.OverCurrent }),
		bind(r.overPower, func(l *Limits) *units.Watts { return &l.OverPower }),
		bind(r.time, func(l *Limits) *time.Duration { return &l.Time }),
		bind(r.charge, func(l *Limits) *units.AmpHours { return &l.Charge }),
		bind(r.energy, func(l *Limits) *units.WattHours { return &l.Energy }),
		bind(r.overTemperature, func(l *Limits) *units.Celsius { return &l.OverTemperature }),
		bind(r.probeTemperature, func(l *Limits) *units.Celsius { return &l.ProbeTemperature }),
		bind(r.lowInput, func(l *Limits) *units.Volts { return &l.LowInput }),
	}.orUnknown(func(l *Limits) *modbus.UnknownKeys { return &l.Unknown })
}

// ReadLimits reads the limits of the group in force.
func (d *Device) ReadLimits(ctx context.Context) (Limits, error) {
	return read(ctx, d, "read limits", knownModel, func(s *supply) (Limits, error) {
		v, err := s.viewLimits(ctx)
		return v.held.Limits, err
	})
}

// UpdateLimits changes the limits of the group in force, and never its set
// points. It validates all that edit changes, writes only that, and reads it
// back. A limit that the output already exceeds trips the supply at once.
//
// A lower low-input limit can end [TripLowInput], and so switch the output back
// on. The set points are therefore held at zero until the output is off for good,
// and the load gets no voltage. Under constant power that would not help, so the
// change is refused. The same goes for easing a temperature limit during its trip.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateLimits(ctx context.Context, edit func(*Limits) error) error {
	return d.change(ctx, "update limits", knownModel, func(ctx context.Context, s *supply) error {
		v, err := s.viewLimits(ctx)
		if err != nil {
			return err
		}
		v, want, err := editView(ctx, s, v, v.held.Limits, edit)
		if err == nil {
			_, err = s.storeLimits(ctx, new(regmap.Progress), v, want)
		}
		return err
	})
}

func (s *supply) storeLimits(ctx context.Context, progress *regmap.Progress, v view, limits Limits) (panel, error) {
	want := v.held
	want.Limits = limits
	p, err := v.plan(want)
	if err != nil {
		return panel{}, err
	}
	return s.carryOut(ctx, progress, p)
}

// setLimit changes one limit. A bad value is refused before any request.
func setLimit[V any](ctx context.Context, d *Device, op string, v V, pick func(limitRegisters, *Limits) (regmap.Register[V], *V)) error {
	return d.change(ctx, op, knownModel, func(ctx context.Context, s *supply) error {
		registers := s.limitRegisters(0, TemperatureUnitCelsius)
		r, _ := pick(registers, new(Limits))
		if _, err := r.Encode(v); err != nil {
			return err
		}
		before, err := s.viewLimits(ctx)
		if err != nil {
			return err
		}
		want := before.held.Limits
		_, field := pick(registers, &want)
		*field = v
		_, err = s.storeLimits(ctx, new(regmap.Progress), before, want)
		return err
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
//
// On some supplies OnTime adds up over switch-ons, and may be past limit already.
// [Device.SwitchOnFor] counts from now on any.
func (d *Device) SetTimeLimit(ctx context.Context, limit time.Duration) error {
	return setLimit(ctx, d, "set time limit", limit, func(r limitRegisters, l *Limits) (regmap.Register[time.Duration], *time.Duration) {
		return r.time, &l.Time
	})
}
