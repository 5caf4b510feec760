package psu

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// An intent is what the caller has asked of the output, which the supply's
// registers do not tell. Only a call that has the turn may touch it.
type intent struct {
	setPoints bool // one has been set, and constant power not asked for since

	// The latest current limit in counts, and what one was worth: 0 if there is none.
	current uint16
	step    units.Amps
}

// noteSetPoints records that the caller relies on the set points. current is nil
// if it was not among them.
func (i *intent) noteSetPoints(m Model, current *units.Amps) {
	i.setPoints = true
	if current != nil {
		i.current, i.step = uint16(min(math.Round(float64(*current/m.CurrentStep)), math.MaxUint16)), m.CurrentStep
	}
}

// SetVoltage sets the voltage, in steps of 0.01 V up to the model's rating or
// the caller's ceiling. It is one plain write: a voltage above the over-voltage
// limit trips the supply, and the current set point is not looked at.
// [Device.UpdateOperatingPoint] checks both, and reads back.
func (d *Device) SetVoltage(ctx context.Context, v units.Volts) error {
	return d.change(ctx, "set voltage", knownModel, func(ctx context.Context, s *supply) error {
		regs, err := s.regVoltage(addrSetPoints).Encode(v)
		if err != nil {
			return err
		}
		return s.writeSetPoints(ctx, addrSetPoints, regs, nil)
	})
}

// SetCurrent sets the current at which the supply starts to lower its voltage,
// in the model's steps up to its rating or the caller's ceiling. It is one
// plain write.
func (d *Device) SetCurrent(ctx context.Context, a units.Amps) error {
	return d.change(ctx, "set current", knownModel, func(ctx context.Context, s *supply) error {
		r := s.regCurrent(addrSetPoints)
		regs, err := r.Encode(a)
		if err != nil {
			return err
		}
		return s.writeSetPoints(ctx, r.Addr, regs, &a)
	})
}

// SetVoltageAndCurrent is [Device.SetVoltage] and [Device.SetCurrent] in one
// frame. If either value is refused, neither is written.
func (d *Device) SetVoltageAndCurrent(ctx context.Context, v units.Volts, a units.Amps) error {
	return d.change(ctx, "set voltage and current", knownModel, func(ctx context.Context, s *supply) error {
		voltage, err := s.regVoltage(addrSetPoints).Encode(v)
		if err != nil {
			return err
		}
		current, err := s.regCurrent(addrSetPoints).Encode(a)
		if err != nil {
			return err
		}
		return s.writeSetPoints(ctx, addrSetPoints, slices.Concat(voltage, current), &a)
	})
}

func (s *supply) writeSetPoints(ctx context.Context, addr uint16, regs []uint16, current *units.Amps) error {
	s.intent.noteSetPoints(s.model, current)
	return regmap.Write{Addr: addr, Regs: regs}.Send(ctx, s.client)
}

// SetOutput switches the output. Only it and [Device.SwitchOnFor] switch it on.
//
// Switching off is one urgent write that needs no model and waits for no other
// call, unless that call's write has already left. An earlier call to switch on
// never undoes it, and fails with [ErrSwitchedOff]. [Device.SwitchOff] also makes
// sure that the output is off and stays off.
//
// Switching on is refused if the supply holds set points above the caller's
// ceilings. Once d has set a set point it is also refused under constant power,
// which ignores them, unless d has asked for that mode since.
//
// It is read back, because a supply that has tripped ignores it: the error is then
// a [*TripError]. After any other error that is not modbus.ErrInvalid, take it
// that the output may be on.
func (d *Device) SetOutput(ctx context.Context, on bool) error {
	if !on {
		return d.base.Wrap("switch output off", d.interlock.switchOff(ctx))
	}
	mark := d.interlock.mark()
	return d.change(ctx, "switch output on", knownModel, func(ctx context.Context, s *supply) error {
		if err := s.admitSwitchOn(ctx); err != nil {
			return err
		}
		if err := s.interlock.switchOn(ctx, mark); err != nil {
			return err
		}
		state, err := readSwitch(ctx, s.client)
		if err != nil {
			return &modbus.PartialError{Applied: []string{regOutputOn.Name}, Failed: "read back", Err: err}
		}
		return s.confirmOn(state, mark)
	})
}

// admitSwitchOn refuses if the load would get more than the caller has asked for.
func (s *supply) admitSwitchOn(ctx context.Context) error {
	if s.ceilings == (ceilings{}) && !s.intent.setPoints {
		return nil
	}
	live, err := s.readPanel(ctx, spanLive)
	if err != nil {
		return err
	}
	switch on, err := s.readConstantPowerOn(ctx); {
	case err != nil:
		return err
	case on && s.ceilings != ceilings{}:
		return s.ceilings.admitConstantPower()
	case on:
		return errs.Invalidf("constant power is on, and overrides the set points: switch it off first, or keep it with SetConstantPower")
	}
	if err := s.admitSetPoints(live.image, addrSetPoints); err != nil {
		return err
	}
	// A plain write cannot tell that another supply has taken the place of the last.
	if i := s.intent; i.current != 0 && i.current == live.image[addrCurrent] && i.step != s.model.CurrentStep {
		return errs.Invalidf("the current was set for another model, and is %s on this %v: set it again",
			rawWrite(s.regCurrent(addrSetPoints)).text([]uint16{i.current}), s.model)
	}
	return nil
}

func (s *supply) confirmOn(state switchState, mark uint64) error {
	switch {
	case s.interlock.mark() != mark:
		return ErrSwitchedOff
	case state.trip != TripNone && !state.outputOn:
		return &TripError{Trip: state.trip}
	case !state.outputOn:
		return fmt.Errorf("%w: the output is still off", ErrNotHeld)
	case !state.surelyOn:
		return fmt.Errorf("%w: the state of the output is unknown", ErrNotHeld)
	}
	return nil
}
