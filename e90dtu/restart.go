package e90dtu

import (
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Reboot restarts the radio, which makes a remote apply what it has stored and
// sets DO to its power-on state. It does not wait for the radio to come back.
//
// The radio may restart before it answers. Its silence cannot be told from a
// lost request, so the error is then [modbus.ErrOutcomeUnknown].
func (d *Device) Reboot(ctx context.Context) error {
	return d.restart(ctx, "reboot", addrReboot)
}

// FactoryReset brings back every factory setting, unit 1 and 9600 8N1 among
// them. A remote is out of reach afterwards, unless its host has the factory
// tuning and another unit. Silence is treated as in [Device.Reboot].
func (d *Device) FactoryReset(ctx context.Context) error {
	return d.restart(ctx, "factory reset", addrFactoryReset)
}

func (d *Device) restart(ctx context.Context, op string, addr uint16) error {
	return d.base.Exclusive(ctx, op, func(ctx context.Context) error {
		err := d.command(ctx, addr)
		if errors.Is(err, modbus.ErrTimeout) && errors.Is(err, modbus.ErrOutcomeUnknown) {
			return fmt.Errorf("%w (the radio may restart before it answers)", err)
		}
		return err
	})
}

func (d *Device) command(ctx context.Context, addr uint16) error {
	return errs.Cause(d.base.Client.WriteRegister(ctx, addr, 1))
}
