package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

// serialCommand returns the "serial" section of a device whose port has only a format.
func (f *family[D]) serialCommand() *cobra.Command {
	set := func(d D, ctx context.Context, line modbus.Serial) error { return setSerial(ctx, d, line) }
	sec := serialSection(f, D.ReadSerial, updateWith(D.ReadSerial, set))
	sec.vet = f.vetFormat
	return sec.command(f)
}

func serialSection[D driver, C comparable](f *family[D], read func(D, context.Context) (C, error), update func(D, context.Context, func(*C) error) error) section[D, C] {
	return section[D, C]{
		name: "serial", short: "Show or change the settings of the serial port", read: read, update: update,
		cautions: []caution{{"", "cuts the device off from whatever keeps the old setting"}},
		afterwards: func(settings.Changes) string {
			if f.isBehindRadio() {
				return fmt.Sprintf(`That applies %s. The radio needs the same format: see "e90dtu serial set --via %d".`, f.applies, f.via.value)
			}
			return "That applies " + f.applies + "."
		},
	}
}

func (f *family[D]) isBehindRadio() bool { return f.via.given && !f.isRadio }

// vetFormat refuses a new format that would put a device behind a remote radio
// out of its reach. The radio's driver knows which those are.
func (f *family[D]) vetFormat(ctx context.Context, before, after modbus.Serial) error {
	if !f.isBehindRadio() || before == after {
		return nil
	}
	if err := e90dtu.New(readonly.Nowhere, f.via.value).SetSerial(ctx, after); errors.Is(err, modbus.ErrInvalid) {
		return refusef("the remote radio at unit %d cannot speak %v, so the device would be out of reach: %w", f.via.value, after, errors.Unwrap(err))
	}
	return nil
}

// setSerial refuses the zeros that the drivers take for 8 and 1, and the 7 data
// bits that no RTU frame survives.
func setSerial(ctx context.Context, d driver, line modbus.Serial) error {
	switch {
	case line.DataBits != 8:
		return refusef("data_bits: Modbus RTU needs 8, not %d", line.DataBits)
	case line.StopBits == 0:
		return refusef("stop_bits: 0 is not 1 or 2")
	}
	return d.SetSerial(ctx, line)
}
