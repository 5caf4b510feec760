package psu

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// An OperatingPoint is the live set points with the limits that protect them.
type OperatingPoint struct {
	Voltage units.Volts `json:"voltage_v"`
	Current units.Amps  `json:"current_a"`
	Limits  Limits      `json:"limits"`

	// Unknown lists the set points that could not be decoded. Limits has its own list.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var pointJSON = regmap.Table[OperatingPoint]{
	regmap.Bind(anySupply.regVoltage(addrSetPoints), func(p *OperatingPoint) *units.Volts { return &p.Voltage }),
	regmap.Bind(anySupply.regCurrent(addrSetPoints), func(p *OperatingPoint) *units.Amps { return &p.Current }),
}.OrUnknown(func(p *OperatingPoint) *modbus.UnknownKeys { return &p.Unknown })

// MarshalJSON writes the time limit as text.
func (p OperatingPoint) MarshalJSON() ([]byte, error) { return pointJSON.Marshal(p) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (p *OperatingPoint) UnmarshalJSON(data []byte) error { return pointJSON.Unmarshal(data, p) }

func (g Group) operatingPoint() OperatingPoint {
	return OperatingPoint{Voltage: g.Voltage, Current: g.Current, Limits: g.Limits, Unknown: g.Unknown.With(keyOutputAtPowerOn, false)}
}

// ReadOperatingPoint reads the live set points and the limits in force.
func (d *Device) ReadOperatingPoint(ctx context.Context) (OperatingPoint, error) {
	return read(ctx, d, "read operating point", knownModel, func(s *supply) (OperatingPoint, error) {
		v, err := s.viewLive(ctx)
		return v.held.operatingPoint(), err
	})
}

// UpdateOperatingPoint moves the supply to the point that edit leaves, with the
// output on or off, and does not switch it.
//
// The order is such that no step trips or overshoots: a set point that falls,
// then the limits, then a set point that rises. Each of the three is read back
// before the next: a value that the supply does not hold ends the call with
// [ErrNotHeld]. If the load exceeds the new limits, the error is a [*TripError].
// A limit that would end a trip is written as [Device.UpdateLimits] does.
//
// It refuses a voltage above the over-voltage limit, set points above the
// caller's ceilings, and any point while constant power overrides the current.
// It takes the current that a new supply holds, 0.1 A above its rating.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateOperatingPoint(ctx context.Context, edit func(*OperatingPoint) error) error {
	return d.change(ctx, "update operating point", knownModel, func(ctx context.Context, s *supply) error {
		p, err := s.planOperatingPoint(ctx, edit)
		if err != nil {
			return err
		}
		s.intent.noteSetPoints(s.model, &p.result.Current)
		var progress regmap.Progress
		after, err := s.carryOut(ctx, &progress, p)
		if err != nil || after.trip == TripNone || after.trip == p.trip {
			return err
		}
		return progress.Check("read back", &TripError{Trip: after.trip})
	})
}

func (s *supply) planOperatingPoint(ctx context.Context, edit func(*OperatingPoint) error) (plan, error) {
	v, err := s.viewLive(ctx)
	if err != nil {
		return plan{}, err
	}
	overridden, err := s.readConstantPowerOn(ctx)
	if err != nil {
		return plan{}, err
	}
	if overridden {
		return plan{}, errs.Invalidf("constant power is on, and overrides the current set point: switch it off first")
	}
	v, point, err := editView(ctx, s, v, v.held.operatingPoint(), edit)
	if err != nil {
		return plan{}, err
	}
	want := v.held
	want.Voltage, want.Current, want.Limits = point.Voltage, point.Current, point.Limits
	want.Unknown = point.Unknown.With(keyOutputAtPowerOn, v.held.Unknown.Has(keyOutputAtPowerOn))
	p, err := v.plan(want)
	if err != nil {
		return plan{}, err
	}
	if err := s.ceilings.admit(p.result.Voltage, p.result.Current); err != nil {
		return plan{}, err
	}
	return p, p.checkOverVoltage()
}
