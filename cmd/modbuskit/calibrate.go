package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/units"
)

var probeCalibration = section[probe, ectds10.Calibration]{
	name: "calibration", short: "Save or restore the two calibration points",
	read:     probe.ReadCalibration,
	update:   updateWith(probe.ReadCalibration, probe.SetCalibration),
	cautions: []caution{{"", "affects every later reading; points suit only the electrode that they came from"}},
}

func calibrateCommand(f *family[probe]) *cobra.Command {
	var steadyFor, maxWait option[time.Duration]
	var opts ectds10.CalibrationOptions
	cmd := action("calibrate 1413|12880", "Calibrate in a standard solution, once the reading is steady", func(ctx context.Context, args []string) error {
		standard, err := argument("standard", args[0], parseStandard)
		if err != nil {
			return err
		}
		opts.SteadyFor, opts.MaxWait = steadyFor.or(10*time.Second), maxWait.or(5*time.Minute)
		if opts.MaxWait < opts.SteadyFor {
			return fmt.Errorf("--max-wait %v is less than --steady-for %v", opts.MaxWait, opts.SteadyFor)
		}
		opts.Interval = min(time.Second, opts.SteadyFor/4)
		return f.with(ctx, func(c conn[probe]) error { return calibrate(ctx, f.session, c.device, standard, opts) })
	})
	steadyFor.define(cmd, "steady-for", "`TIME` for which the reading must be steady (default 10s)", duration)
	maxWait.define(cmd, "max-wait", "`TIME` to wait for that (default 5m)", duration)
	cmd.Flags().BoolVar(&opts.AnyConductivity, "any-conductivity", false, "accept a reading more than 20 % from the standard")
	cmd.Flags().BoolVar(&opts.AnyTemperature, "any-temperature", false, "accept a liquid more than 3 °C from 25 °C")
	return cmd
}

// parseStandard also reads a bottle's label, such as "12.88 mS/cm".
func parseStandard(text string) (ectds10.Standard, error) {
	if n, err := value.Number(text, value.Microsiemens); err == nil {
		text = fmt.Sprint(n)
	}
	return named[ectds10.Standard](text)
}

func calibrate(ctx context.Context, s *session, d probe, standard ectds10.Standard, opts ectds10.CalibrationOptions) error {
	err := s.confirm(ctx, fmt.Sprintf("The probe must be in the %v standard: any other liquid spoils every later reading.", standard.Conductivity()))
	if err != nil {
		return err
	}
	progress := s.con.Begin("calibrating")
	var latest ectds10.Reading
	opts.Progress = func(p ectds10.CalibrationProgress) {
		latest = p.Reading
		progress.Update(fmt.Sprintf("calibrating: %v at %v, steady for %v of %v",
			p.Reading.Conductivity, p.Reading.Temperature, p.Steady.Truncate(time.Second), p.Needed))
	}
	result, err := d.CalibrateGuided(ctx, standard, opts)
	progress.End()
	if errors.Is(err, ectds10.ErrWrongTemperature) {
		return hinted{err, temperatureCure(latest.Temperature, opts)}
	}

	old := result.Old
	undo := fmt.Sprintf(`To undo it, run "ectds10 calibration set point_1413=%d point_12880=%d".`, old.Point1413, old.Point12880)
	if err != nil {
		if old != (ectds10.Calibration{}) {
			s.con.Notes("The probe may have been calibrated. " + undo)
		}
		return err
	}
	return console.Result(s.con, result,
		fmt.Sprintf("Calibrated at %v, where it read %v at %v.", standard.Conductivity(), result.Reading.Conductivity, result.Reading.Temperature),
		fmt.Sprintf("The points are now %d and %d.", result.New.Point1413, result.New.Point12880), undo)
}

// temperatureCure offers --any-temperature only where that is what is lacking.
func temperatureCure(liquid units.Celsius, opts ectds10.CalibrationOptions) string {
	if !opts.AnyTemperature && math.Abs(float64(liquid-25)) > 3 {
		return "To rely on the probe's compensation instead, give --any-temperature."
	}
	return `The compensation is set with "ectds10 config set". It serves from 0 °C to 50 °C.`
}
