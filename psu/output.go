package psu

import (
	"context"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/units"
)

// SetVoltage sets the voltage, in steps of 0.01 V up to the model's rating or
// the caller's ceiling. It is one plain write: a voltage above the over-voltage
// limit trips the supply, and the current set point is not looked at.
// [Device.UpdateOperatingPoint] checks both, and reads back.
func (d *Device) SetVoltage(ctx context.Context, v units.Volts) error {
	return d.change(ctx, "set voltage", func(ctx context.Context, s supply) error {
		return s.regVoltage(addrSetPoints).Write(ctx, s.client, v)
	})
}

// SetCurrent sets the current at which the supply starts to lower its voltage,
// in the model's steps up to its rating or the caller's ceiling. It is one
// plain write.
func (d *Device) SetCurrent(ctx context.Context, a units.Amps) error {
	return d.change(ctx, "set current", func(ctx context.Context, s supply) error {
		return s.regCurrent(addrSetPoints).Write(ctx, s.client, a)
	})
}

// SetVoltageAndCurrent is [Device.SetVoltage] and [Device.SetCurrent] in one
// frame. If either value is refused, neither is written.
func (d *Device) SetVoltageAndCurrent(ctx context.Context, v units.Volts, a units.Amps) error {
	return d.change(ctx, "set voltage and current", func(ctx context.Context, s supply) error {
		voltage, err := s.regVoltage(addrSetPoints).Encode(v)
		if err != nil {
			return err
		}
		current, err := s.regCurrent(addrSetPoints).Encode(a)
		if err != nil {
			return err
		}
		return s.client.WriteRegisters(ctx, addrSetPoints, slices.Concat(voltage, current))
	})
}

// SetOutput switches the output. No other call switches it on.
//
// Switching off is one urgent write that needs no model and waits for no other
// call, unless that call's write has already left. An earlier call to switch on
// never undoes it, and fails with [ErrSwitchedOff]. [Device.SwitchOff] also makes
// sure that the output is off and stays off.
//
// Switching on is refused if the supply holds set points above the caller's
// ceilings. It is read back, because a supply that has tripped ignores it: the
// error is then a [*TripError]. After any other error that is not
// modbus.ErrInvalid, take it that the output may be on.
func (d *Device) SetOutput(ctx context.Context, on bool) error {
	if !on {
		return d.base.Wrap("switch output off", d.interlock.switchOff(ctx))
	}
	mark := d.interlock.mark()
	return d.change(ctx, "switch output on", func(ctx context.Context, s supply) error {
		if err := s.admitSwitchOn(ctx); err != nil {
			return err
		}
		if err := d.interlock.switchOn(ctx, mark); err != nil {
			return err
		}
		var progress regmap.Progress
		confirm(&progress, regOutputOn.Name)
		state, err := switchTable.Read(ctx, s.client, spanSwitch)
		switch {
		case err != nil:
			return progress.Check("read back", err)
		case d.interlock.mark() != mark:
			return ErrSwitchedOff
		case state.outputOn:
			return nil
		case state.trip != TripNone:
			return &TripError{Trip: state.trip}
		}
		return fmt.Errorf("%w: the output is still off", ErrNotHeld)
	})
}
