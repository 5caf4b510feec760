package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/modbus"
)

// serialCommand returns the "serial" section of a device whose port has only a format.
func (f *family[D]) serialCommand() *cobra.Command {
	set := func(d D, ctx context.Context, line modbus.Serial) error { return setSerial(ctx, d, line) }
	return serialSection(f, D.ReadSerial, updateWith(D.ReadSerial, set)).command(f)
}

func serialSection[D driver, C comparable](f *family[D], read func(D, context.Context) (C, error), update func(D, context.Context, func(*C) error) error) section[D, C] {
	return section[D, C]{
		name: "serial", short: "Show or change the settings of the serial port", read: read, update: update,
		cautions:   []caution{{"", "cuts the device off from whatever keeps the old setting"}},
		afterwards: func(settings.Changes) string { return "That applies " + f.applies + "." },
	}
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
