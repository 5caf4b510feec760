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
	read := func(d D, ctx context.Context) (format, error) { return readFormat(ctx, d, &f.history) }
	set := func(d D, ctx context.Context, wanted format) error { return setFormat(ctx, d, wanted) }
	sec := serialSection(f, read, updateWith(read, set))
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
func (f *family[D]) vetFormat(ctx context.Context, before, after format) error {
	line := after.line()
	if !f.isBehindRadio() || before == after || line == nil {
		return nil
	}
	if err := e90dtu.New(readonly.Nowhere, f.via.value).SetSerial(ctx, *line); errors.Is(err, modbus.ErrInvalid) {
		return refusef("the remote radio at unit %d cannot speak %v, so the device would be out of reach: %w", f.via.value, *line, errors.Unwrap(err))
	}
	return nil
}
