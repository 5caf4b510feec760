package psu

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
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
}

// MarshalJSON writes the time limit as text.
func (g Group) MarshalJSON() ([]byte, error) { return textjson.Marshal(g) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (g *Group) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, g) }

// ReadGroupInForce reads the number of the group whose limits protect the
// output: the one last recalled, or always 0 where [Model.RecallCopies].
func (d *Device) ReadGroupInForce(ctx context.Context) (int, error) {
	return read(ctx, d, "read group in force", func(s supply) (int, error) {
		p, err := s.readPanel(ctx)
		return p.group, err
	})
}

func (s supply) groupInForce(image regmap.Image) (int, error) {
	if s.model.RecallCopies {
		return 0, nil
	}
	n, err := regGroup.From(image)
	if err == nil && n >= groupCount {
		err = errs.BadReplyf("the group in force is %d, outside 0 to %d", n, groupCount-1)
	}
	return n, err
}

// ReadGroup reads group n, 0 to 9.
func (d *Device) ReadGroup(ctx context.Context, n int) (Group, error) {
	return read(ctx, d, "read group", func(s supply) (Group, error) {
		v, err := s.viewGroup(ctx, n)
		return v.held, err
	})
}

// UpdateGroup changes group n, 0 to 9. It validates all that edit changes,
// writes only that, and reads it back. The caller's ceilings apply, and the
// voltage may not be above the over-voltage limit.
//
// The set points of the group in force are the live ones, so that group is
// refused while the output is on, or may come back on after [TripLowInput].
// [Device.UpdateOperatingPoint] and [Device.UpdateLimits] work then.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateGroup(ctx context.Context, n int, edit func(*Group) error) error {
	return d.change(ctx, "update group", func(ctx context.Context, s supply) error {
		v, err := s.viewGroup(ctx, n)
		switch {
		case err != nil:
			return err
		case v.inForce() && v.panel.outputOn:
			return errs.Invalidf("group %d is in force and the output is on: switch it off first", n)
		case v.inForce() && v.panel.trip == TripLowInput:
			return errs.Invalidf("group %d is in force and the output may come back on: clear the %v trip first", n, TripLowInput)
		}
		want, err := regmap.Edit(v.held, edit)
		if err != nil {
			return err
		}
		p, err := v.plan(want)
		if err != nil {
			return err
		}
		if err := p.checkOverVoltage(); err != nil {
			return err
		}
		if p.result.OutputAtPowerOn {
			if err := s.admitGroup(ctx, p.result); err != nil {
				return err
			}
		}
		_, err = s.carryOut(ctx, p)
		return err
	})
}

// admitGroup refuses a group that could take the output past a ceiling.
func (s supply) admitGroup(ctx context.Context, g Group) error {
	if err := s.ceilings.admit(g.Voltage, g.Current); err != nil || !g.OutputAtPowerOn {
		return err
	}
	return s.admitLiveMode(ctx)
}

// RecallGroup puts group n, 0 to 9, in force, and leaves the output off. A bare
// recall may leave it on at the new voltage, so this one switches off first and
// checks afterwards. A group above the caller's ceilings is refused, with the
// output left as it was.
func (d *Device) RecallGroup(ctx context.Context, n int) error {
	return d.change(ctx, "recall group", func(ctx context.Context, s supply) error {
		v, err := s.viewGroup(ctx, n)
		if err != nil {
			return err
		}
		if err := s.admitGroup(ctx, v.held); err != nil {
			return fmt.Errorf("group %d: %w", n, err)
		}
		var progress regmap.Progress
		if err := s.switchOffForGood(ctx, &progress); err != nil {
			return err
		}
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

// switchOffForGood also clears a low-input trip, which the next group's limit
// could end, and so switch the output on.
func (s supply) switchOffForGood(ctx context.Context, progress *regmap.Progress) error {
	if err := progress.Step(regOutputOn.Name, regOutputOn.Write(ctx, s.client, false)); err != nil {
		return err
	}
	state, err := switchTable.Read(ctx, s.client, spanSwitch)
	switch {
	case err != nil:
		return progress.Check("read back", err)
	case state.outputOn:
		return fmt.Errorf("%w: the output is still on", ErrNotHeld)
	case state.trip == TripLowInput:
		return set(ctx, s, progress, regTrip, TripNone)
	}
	return nil
}

func (s supply) checkRecall(ctx context.Context, n int, want Group) error {
	v, err := s.viewLive(ctx)
	switch {
	case err != nil:
		return err
	case v.panel.outputOn:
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
func (s supply) switchOffAfter(ctx context.Context, failure error) error {
	const patience = 5 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if err := regOutputOn.Write(ctx, s.client, false); err != nil {
		return errors.Join(failure, fmt.Errorf("the output may be on, since switching it off again failed: %w", err))
	}
	return failure
}

// ReadOutputAtPowerOn reads whether the output comes on by itself when the
// supply gets power. The setting belongs to the group in force.
func (d *Device) ReadOutputAtPowerOn(ctx context.Context) (bool, error) {
	return read(ctx, d, "read output at power-on", func(s supply) (bool, error) {
		v, err := s.viewInForce(ctx)
		return v.held.OutputAtPowerOn, err
	})
}

// SetOutputAtPowerOn sets whether the output comes on by itself when the supply
// gets power. It changes the group in force, and not the output now. Arming it
// is refused if the stored or live set points are above the caller's ceilings.
func (d *Device) SetOutputAtPowerOn(ctx context.Context, on bool) error {
	return d.change(ctx, "set output at power-on", func(ctx context.Context, s supply) error {
		v, err := s.viewInForce(ctx)
		if err != nil {
			return err
		}
		want := v.held
		want.OutputAtPowerOn = on
		if on {
			if err := s.admitGroup(ctx, want); err != nil {
				return err
			}
			if err := s.admitLiveSetPoints(ctx); err != nil {
				return err
			}
		}
		p, err := v.plan(want)
		if err == nil {
			_, err = s.carryOut(ctx, p)
		}
		return err
	})
}
