package psu

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// A Group is one of the ten stored presets. They count from 0 to 9, as M0 to M9
// on the display.
type Group struct {
	Voltage units.Volts `json:"voltage_v"`
	Current units.Amps  `json:"current_a"`
	Limits  Limits      `json:"limits"`

	// OutputAtPowerOn makes the output come on by itself when the supply gets
	// power with this group in force.
	OutputAtPowerOn bool `json:"output_at_power_on"`

	// Unknown lists the values above that could not be decoded. Limits has its own list.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var groupJSON = slices.Concat(anySupply.setPointSettings(groupAddr(0)), powerOnSettings(0)).table()

// MarshalJSON writes the time limit as text.
func (g Group) MarshalJSON() ([]byte, error) { return groupJSON.Marshal(g) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (g *Group) UnmarshalJSON(data []byte) error { return groupJSON.Unmarshal(data, g) }

func (g *Group) unknown() *modbus.UnknownKeys { return &g.Unknown }

func (s *supply) setPointSettings(base uint16) settings[Group] {
	return settings[Group]{
		bind(s.regVoltage(base), func(g *Group) *units.Volts { return &g.Voltage }),
		bind(s.regRestoredCurrent(base), func(g *Group) *units.Amps { return &g.Current }),
	}.orUnknown((*Group).unknown)
}

func powerOnSettings(n int) settings[Group] {
	return settings[Group]{bind(regOutputAtPowerOn(n), func(g *Group) *bool { return &g.OutputAtPowerOn })}.orUnknown((*Group).unknown)
}

// ReadGroupInForce reads the number of the group whose limits protect the
// output: the one last recalled, or always 0 where [Model.RecallCopies].
func (d *Device) ReadGroupInForce(ctx context.Context) (int, error) {
	return read(ctx, d, "read group in force", knownModel, func(s *supply) (int, error) {
		p, err := s.readPanel(ctx, spanPanel)
		if err != nil {
			return 0, err
		}
		return p.groupInForce()
	})
}

// ReadGroup reads group n, 0 to 9.
func (d *Device) ReadGroup(ctx context.Context, n int) (Group, error) {
	return read(ctx, d, "read group", knownModel, func(s *supply) (Group, error) {
		v, err := s.viewGroup(ctx, n)
		return v.held, err
	})
}

// UpdateGroup changes group n, 0 to 9. It validates all that edit changes,
// writes only that, and reads it back. The caller's ceilings apply, and the
// voltage may not be above the over-voltage limit. The current may be what a new
// supply holds, 0.1 A above its rating, so that a saved group can be restored.
//
// The set points of the group in force are the live ones, so that group is
// refused while the output is on. It is also refused while the output may come
// back on after a [Trip], unless edit eases the limit behind that trip.
// [Device.UpdateOperatingPoint] and [Device.UpdateLimits] work then.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateGroup(ctx context.Context, n int, edit func(*Group) error) error {
	return d.change(ctx, "update group", knownModel, func(ctx context.Context, s *supply) error {
		p, err := s.planGroup(ctx, n, edit)
		if err != nil {
			return err
		}
		if p.inForce() && (p.result.Voltage != p.held.Voltage || p.result.Current != p.held.Current) {
			s.intent.noteSetPoints(s.model, &p.result.Current)
		}
		_, err = s.carryOut(ctx, new(regmap.Progress), p)
		return err
	})
}

func (s *supply) planGroup(ctx context.Context, n int, edit func(*Group) error) (plan, error) {
	v, err := s.viewGroup(ctx, n)
	if err != nil {
		return plan{}, err
	}
	if v.inForce() && v.outputOn {
		return plan{}, errs.Invalidf("group %d is in force and the output is on: switch it off first", n)
	}
	v, want, err := editView(ctx, s, v, v.held, edit)
	if err != nil {
		return plan{}, err
	}
	p, err := v.plan(want)
	switch {
	case err != nil:
		return plan{}, err
	case p.inForce() && p.trip.endsByItself() && !p.mayEndTrip():
		return plan{}, errs.Invalidf("group %d is in force and the output may come back on: clear the %v trip first", n, p.trip)
	}
	if err := p.checkOverVoltage(); err != nil || !p.result.OutputAtPowerOn {
		return p, err
	}
	return p, s.admitGroup(ctx, p.result)
}

// admitGroup refuses a group that could take the output past a ceiling.
func (s *supply) admitGroup(ctx context.Context, g Group) error {
	if err := s.ceilings.admit(g.Voltage, g.Current); err != nil || !g.OutputAtPowerOn || s.ceilings == (ceilings{}) {
		return err
	}
	if on, err := s.readConstantPowerOn(ctx); err != nil || !on {
		return err
	}
	return s.ceilings.admitConstantPower()
}

// RecallGroup puts group n, 0 to 9, in force, and leaves the output off. A bare
// recall may leave it on at the new voltage, so this one switches off first and
// checks afterwards. A group above the caller's ceilings is refused, with the
// output left as it was.
func (d *Device) RecallGroup(ctx context.Context, n int) error {
	return d.change(ctx, "recall group", knownModel, func(ctx context.Context, s *supply) error {
		v, err := s.viewGroup(ctx, n)
		if err != nil {
			return err
		}
		if err := s.admitGroup(ctx, v.held); err != nil {
			return fmt.Errorf("group %d: %w", n, err)
		}
		var progress regmap.Progress
		if err := progress.Step(regOutputOn.Name, regOutputOn.Write(ctx, s.client, false)); err != nil {
			return err
		}
		// The next group's limits could end a trip, and so switch the output on.
		if err := s.interlock.confirmOff(ctx, &progress); err != nil {
			return err
		}
		s.intent.noteSetPoints(s.model, &v.held.Current)
		err = progress.Step(regGroup.Name, regGroup.Write(ctx, s.client, n))
		if err == nil {
			err = progress.Check("read back", s.checkRecall(ctx, n, v.held))
		}
		if err != nil {
			return s.switchOffAfter(ctx, err)
		}
		return nil
	})
}

func (s *supply) checkRecall(ctx context.Context, n int, want Group) error {
	v, err := s.viewLive(ctx)
	switch {
	case err != nil:
		return err
	case v.outputOn:
		return fmt.Errorf("%w: the output came on", ErrNotHeld)
	case !s.model.RecallCopies && v.group != n:
		return fmt.Errorf("%w: group %d is in force", ErrNotHeld, v.group)
	case v.held.operatingPoint() != want.operatingPoint():
		return fmt.Errorf("%w: it holds %+v, not %+v", ErrNotHeld, v.held.operatingPoint(), want.operatingPoint())
	}
	return nil
}

// switchOffAfter ends a recall that failed with the output in doubt. It outlives
// ctx, whose end may be the failure.
func (s *supply) switchOffAfter(ctx context.Context, failure error) error {
	if err := s.interlock.keepOff(ctx); err != nil {
		return errors.Join(failure, fmt.Errorf("the output may be on, since switching it off again failed: %w", err))
	}
	return failure
}

// ReadOutputAtPowerOn reads whether the output comes on by itself when the
// supply gets power. The setting belongs to the group in force.
func (d *Device) ReadOutputAtPowerOn(ctx context.Context) (bool, error) {
	return read(ctx, d, "read output at power-on", knownModel, func(s *supply) (bool, error) {
		v, err := s.viewLimits(ctx)
		if err != nil {
			return false, err
		}
		return regOutputAtPowerOn(v.shown).From(v.image)
	})
}

// SetOutputAtPowerOn sets whether the output comes on by itself when the supply
// gets power. It changes the group in force, and not the output now. Arming it
// is refused where [Device.SetOutput] refuses to switch on, and if the stored set
// points are above the caller's ceilings.
func (d *Device) SetOutputAtPowerOn(ctx context.Context, on bool) error {
	return d.change(ctx, "set output at power-on", knownModel, func(ctx context.Context, s *supply) error {
		v, err := s.viewLimits(ctx)
		if err != nil {
			return err
		}
		if on {
			if err := s.admitSetPoints(v.image, groupAddr(v.shown)); err != nil {
				return err
			}
			if err := s.admitSwitchOn(ctx); err != nil {
				return err
			}
		}
		want := v.held
		want.OutputAtPowerOn, want.Unknown = on, want.Unknown.With(keyOutputAtPowerOn, false)
		p, err := v.plan(want)
		if err == nil {
			_, err = s.carryOut(ctx, new(regmap.Progress), p)
		}
		return err
	})
}
