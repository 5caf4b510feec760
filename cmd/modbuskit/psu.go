package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

type supply = *psu.Device

type supplyInfo struct {
	psu.Info
	address
}

var (
	volts = quantity[units.Volts](value.Volts)
	amps  = quantity[units.Amps](value.Amps)
)

func psuCommand(s *session) *cobra.Command {
	var model option[psu.Model]
	var voltageCeiling option[units.Volts]
	var currentCeiling option[units.Amps]
	f := &family[supply]{
		session: s, name: "psu", lastUnit: 247, applies: "after a power cycle",
		newDriver: func(t modbus.Transport, unit uint8) supply {
			opts := []psu.Option{psu.WithTimeout(s.timeout.value)}
			if model.given {
				opts = append(opts, psu.WithModel(model.value))
			}
			if voltageCeiling.given {
				opts = append(opts, psu.WithVoltageCeiling(voltageCeiling.value))
			}
			if currentCeiling.given {
				opts = append(opts, psu.WithCurrentCeiling(currentCeiling.value))
			}
			return psu.New(t, unit, opts...)
		},
		admit: func(ctx context.Context, t modbus.Transport, unit uint8) error {
			if !model.given {
				return nil
			}
			return checkModel(ctx, psu.New(t, unit, psu.WithTimeout(s.timeout.value)), model.value)
		},
	}
	cmd := f.command("The XY-SK power supplies, which leave the factory at 115200 baud",
		statusCommand(f, "Show the set points, the output and any trip", supply.ReadStatus),
		infoCommand(f, func(ctx context.Context, d supply, a address) (supplyInfo, error) {
			info, err := d.ReadInfo(ctx)
			return supplyInfo{info, a}, err
		}),
		setPointsCommand(f), supplyOutputCommand(f),
		f.order("clear-trip", "Clear a trip, and leave the output off", supply.ClearTrip, "The trip is cleared."),
		supplyConfig.command(f), supplyLimits.command(f), groupCommand(f), f.serialCommand(), f.reportCommand(s.supplyReport(&model)))
	model.define(cmd, "model", fmt.Sprintf("the supply's `MODEL`, one of %v, for one that reports no known code or an SK150 (default what it reports)", psu.Models()), named[psu.Model])
	voltageCeiling.define(cmd, "voltage-ceiling", "refuse to set, switch on or recall more than these `VOLTS`", volts)
	currentCeiling.define(cmd, "current-ceiling", "refuse to set, switch on or recall more than these `AMPS`", amps)
	return cmd
}

var supplyConfig = section[supply, psu.Config]{
	name: "config", short: "Show or change the display, buzzer, MPPT and constant power",
	read: supply.ReadConfig, check: supply.CheckConfig, update: supply.UpdateConfig, unfit: unfitConfig,
	cautions: []caution{
		{"constant_power_on", "changes what the load gets: constant power lifts the current limit"},
		{"constant_power_w", "may deliver ten times as much, because its scale is unconfirmed"},
	},
}

var supplyLimits = section[supply, psu.Limits]{
	name: "limits", short: "Show or change the protections in force",
	read: supply.ReadLimits, update: supply.UpdateLimits, rounds: true, unfit: unfitLimits,
	afterwards: func(settings.Changes) string { return "A limit that the output already exceeds trips the supply." },
}

func groupCommand(f *family[supply]) *cobra.Command {
	var n int
	groups := section[supply, psu.Group]{
		name: "group", short: "Show, change or recall the stored presets, 0 to 9",
		read: func(d supply, ctx context.Context) (psu.Group, error) { return d.ReadGroup(ctx, n) },
		update: func(d supply, ctx context.Context, edit func(*psu.Group) error) error {
			return d.UpdateGroup(ctx, n, edit)
		},
		cautions: []caution{{"output_at_power_on", "decides whether the output comes on by itself"}},
		rounds:   true, unfit: unfitGroup,
		selector: "GROUP",
		choose: func(text string) (err error) {
			n, err = argument("group", text, integer(0, 9))
			return err
		},
	}
	recall := groups.action("recall", "", "Switch the output off, and put a group in force", func(ctx context.Context, _ []string) error {
		return f.do(ctx, func(d supply, ctx context.Context) error { return d.RecallGroup(ctx, n) },
			fmt.Sprintf("Recalled group %d. The output is off.", n))
	})
	return groups.command(f, recall)
}

func setPointsCommand(f *family[supply]) *cobra.Command {
	var voltage, overVoltage option[units.Volts]
	var current, overCurrent option[units.Amps]
	edit := func(p *psu.OperatingPoint) error {
		p.Voltage, p.Limits.OverVoltage = voltage.or(p.Voltage), overVoltage.or(p.Limits.OverVoltage)
		p.Current, p.Limits.OverCurrent = current.or(p.Current), overCurrent.or(p.Limits.OverCurrent)
		return nil
	}
	cmd := action("set", "Move the set points and their limits, without switching the output", func(ctx context.Context, _ []string) error {
		if !voltage.given && !current.given && !overVoltage.given && !overCurrent.given {
			return errors.New("give --voltage, --current, --over-voltage or --over-current")
		}
		return f.with(ctx, func(c conn[supply]) error {
			if err := c.device.UpdateOperatingPoint(ctx, edit); err != nil {
				return withConstantPowerHint(ctx, c.device, err)
			}
			p, err := c.device.ReadOperatingPoint(ctx)
			if err != nil {
				return unshown(err)
			}
			return console.Result(f.con, p, fmt.Sprintf("Set to %v and %v. The supply trips above %v or %v.",
				p.Voltage, p.Current, p.Limits.OverVoltage, p.Limits.OverCurrent))
		})
	})
	voltage.define(cmd, "voltage", "the voltage, in `VOLTS` such as 12, 3.3V or 800mV", volts)
	current.define(cmd, "current", "the most current, in `AMPS` such as 0.5, 2A or 500mA", amps)
	overVoltage.define(cmd, "over-voltage", "trip above these `VOLTS`", volts)
	overCurrent.define(cmd, "over-current", "trip above these `AMPS`", amps)
	return cmd
}

func supplyOutputCommand(f *family[supply]) *cobra.Command {
	return action("output on|off", "Switch the output", func(ctx context.Context, args []string) error {
		switch on, err := onOff(args[0]); {
		case err != nil:
			return err
		case on:
			return f.do(ctx, func(d supply, ctx context.Context) error {
				return withConstantPowerHint(ctx, d, d.SetOutput(ctx, true))
			}, "The output is on.")
		}
		return f.withAny(ctx, func(c conn[supply]) error { return f.done(c.device.SwitchOff(ctx), "The output is off.") })
	})
}

// withConstantPowerHint adds the way out of that mode to a refusal under it.
func withConstantPowerHint(ctx context.Context, d supply, err error) error {
	if errors.Is(err, modbus.ErrInvalid) {
		if config, _ := d.ReadConfig(ctx); config.ConstantPowerOn && !config.Unknown.Has("constant_power_on") {
			return hinted{err, `To leave constant power, run "psu config set constant_power_on=off".`}
		}
	}
	return err
}
