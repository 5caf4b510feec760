package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/scan"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func (f *family[D]) setUnitCommand() *cobra.Command {
	var force bool
	cmd := action("set-unit UNIT", "Give the device another Modbus address", func(ctx context.Context, args []string) error {
		unit, err := argument("unit", args[0], integer(1, f.lastUnit))
		if err != nil {
			return err
		}
		if f.hasRadioAt(unit) && (!f.isRadio || unit != f.via.value) {
			return fmt.Errorf("unit %d belongs to one of the two radios", unit)
		}
		if !f.via.given && !f.linkURL().keys.Has("retries") {
			f.linkOptions = append(f.linkOptions, transport.WithRetries(0)) // silence is what it hopes for
		}
		f.takeCensus()
		return f.with(ctx, func(c conn[D]) error {
			if !force && unit != c.unit {
				if err := f.checkVacant(ctx, c, unit); err != nil {
					return err
				}
				if err := f.checkAlone(ctx, c); err != nil {
					return err
				}
			}
			err := f.confirm(ctx, fmt.Sprintf("The device will answer only as unit %d, which no other device on its line may have.", unit))
			if err != nil {
				return err
			}
			return f.done(c.device.SetUnit(ctx, unit), fmt.Sprintf("Unit %d is stored, and applies %s.", unit, f.applies))
		})
	})
	cmd.Flags().BoolVar(&force, "force", false, "do not check that the new unit is silent, and the old one a single device")
	return cmd
}

// checkVacant refuses a unit that answers, since two devices at one unit can
// only be told apart by unplugging one.
func (f *family[D]) checkVacant(ctx context.Context, c conn[D], unit uint8) error {
	defer f.con.Begin(fmt.Sprintf("checking that unit %d is free", unit)).End()
	patience, err := f.vacancyPatience(ctx, c.device)
	if err != nil {
		return err
	}
	switch answers, err := scan.Answers(ctx, c.transport, f.census, unit, patience); {
	case err != nil:
		return fmt.Errorf("check that unit %d is free: %w", unit, err)
	case answers:
		return hinted{
			refusef("unit %d is taken: something answers there, and two devices cannot share a unit", unit),
			`"modbuskit scan" shows which units are taken. If it is this device itself that answers, give --force.`,
		}
	}
	return nil
}

// checkAlone refuses a unit that several devices share: all would get the write.
func (f *family[D]) checkAlone(ctx context.Context, c conn[D]) error {
	read := func(t modbus.Transport) { _, _ = f.newDriver(t, c.unit).ReadUnit(ctx) } // a refusal is an answer too
	if scan.Shared(ctx, c.transport, f.census, c.unit, read) {
		return refusef("several devices share unit %d, and all would get the write: connect one at a time", c.unit)
	}
	return ctx.Err()
}

// vacancyPatience is how long the slowest device may take to answer.
func (f *family[D]) vacancyPatience(ctx context.Context, device driver) (time.Duration, error) {
	if timeout, given := f.givenTimeout(); given {
		return timeout, nil
	}
	patience := ectds10.MaxResponseDelay + 500*time.Millisecond
	host, isRadio := device.(*e90dtu.Device)
	if !isRadio || f.via.given {
		return patience, nil
	}
	// A host passes the question on to its remotes, which may be asleep.
	tuning, err := host.ReadTuning(ctx)
	if tuning.LowPower {
		patience += tuning.WORPeriod
	}
	if errors.Is(err, modbus.ErrBadReply) {
		return patience, nil
	}
	return patience, err
}
