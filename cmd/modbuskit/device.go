package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/modbus"
)

// A driver is what the four devices have in common.
type driver interface {
	ReadUnit(context.Context) (uint8, error)
	SetUnit(context.Context, uint8) error
	ReadSerial(context.Context) (modbus.Serial, error)
	SetSerial(context.Context, modbus.Serial) error
}

// A family builds the commands for one kind of device.
type family[D driver] struct {
	*session
	name string
	unit option[uint8]

	newDriver func(t modbus.Transport, unit uint8) D

	// admit, if set, can refuse the device ahead of a command.
	admit func(ctx context.Context, t modbus.Transport, unit uint8) error

	isRadio  bool
	lastUnit uint8  // the highest that it can be given
	applies  string // when a new unit or serial format does, such as "at once"
}

// A conn is a device that has been reached.
type conn[D driver] struct {
	device    D
	transport modbus.Transport
	unit      uint8
}

// command returns the family's group, with the given commands and set-unit.
func (f *family[D]) command(short string, commands ...*cobra.Command) *cobra.Command {
	cmd := group(f.name, short, append(commands, f.setUnitCommand())...)
	f.defineLinkFlags(cmd)
	usage := "the device's Modbus `UNIT` (default 1)"
	if f.isRadio {
		usage = "the radio's Modbus `UNIT` (default 1, or with --via the remote)"
	}
	f.unit.define(cmd, "unit", usage, integer[uint8](1, 255)) // every device on a line obeys unit 0
	return cmd
}

// target returns the unit that the flags name.
func (f *family[D]) target() (uint8, error) {
	if _, err := f.url(); err != nil {
		return 0, err
	}
	if f.isRadio && f.via.given {
		if f.unit.or(f.via.value) != f.via.value {
			return 0, fmt.Errorf("--via %d means the remote radio itself, so --unit cannot be %d; the host's unit is --via-host", f.via.value, f.unit.value)
		}
		return f.via.value, nil
	}
	unit := f.unit.or(1)
	if f.hasRadioAt(unit) {
		return 0, fmt.Errorf("unit %d is one of the two radios: give --unit for the device behind radio %d", unit, f.via.value)
	}
	return unit, nil
}

// with reaches the device and, if that is admitted, runs use on it.
func (f *family[D]) with(ctx context.Context, use func(conn[D]) error) error {
	return f.withAny(ctx, func(c conn[D]) error {
		if f.admit != nil {
			if err := f.admit(ctx, c.transport, c.unit); err != nil {
				return err
			}
		}
		return use(c)
	})
}

func (f *family[D]) withAny(ctx context.Context, use func(conn[D]) error) error {
	unit, err := f.target()
	if err != nil {
		return err
	}
	return f.connect(ctx, func(t modbus.Transport) error { return use(conn[D]{f.newDriver(t, unit), t, unit}) })
}

// do makes one call that changes the device, after any warnings have been
// confirmed, and then prints the result.
func (f *family[D]) do(ctx context.Context, call func(D, context.Context) error, result string, warnings ...string) error {
	return f.with(ctx, func(c conn[D]) error {
		if err := f.confirm(ctx, warnings...); err != nil {
			return err
		}
		return f.done(call(c.device, ctx), result)
	})
}

// order returns a command with no arguments, which is one such call.
func (f *family[D]) order(name, short string, call func(D, context.Context) error, result string, warnings ...string) *cobra.Command {
	return action(name, short, func(ctx context.Context, _ []string) error {
		return f.do(ctx, call, result, warnings...)
	})
}

// outputCommand returns "output on|off".
func (f *family[D]) outputCommand(short string, set func(D, context.Context, bool) error) *cobra.Command {
	return action("output on|off", short, func(ctx context.Context, args []string) error {
		on, err := onOff(args[0])
		if err != nil {
			return err
		}
		return f.do(ctx, func(d D, ctx context.Context) error { return set(d, ctx, on) }, "The output is "+onOffWord(on)+".")
	})
}

// An address is the part of "info" that every device has.
type address struct {
	Unit   uint8  `json:"unit"`
	Serial format `json:"serial"`
}

// infoCommand returns "info". read adds what is particular to the device.
func infoCommand[D driver, V any](f *family[D], read func(context.Context, D, address) (V, error)) *cobra.Command {
	return withCSV(action("info", "Show what the device is, and its stored unit and serial format", func(ctx context.Context, _ []string) error {
		return f.with(ctx, func(c conn[D]) (err error) {
			var a address
			if a.Unit, err = c.device.ReadUnit(ctx); err != nil {
				return err
			}
			if a.Serial, err = readFormat(ctx, c.device, &f.history); err != nil {
				return err
			}
			info, err := read(ctx, c.device, a)
			if err != nil {
				return err
			}
			return console.Table(f.con, info)
		})
	}))
}
