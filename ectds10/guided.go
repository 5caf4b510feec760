package ectds10

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// Why [Device.CalibrateGuided] refused, for [errors.Is]. The points and settings
// are as they were, unless the error is also a [*modbus.PartialError].
var (
	// ErrUnsteady means that the reading was still moving when time ran out.
	ErrUnsteady = errors.New("the reading did not settle")

	// ErrDry means that the probe reads a conductivity of 0.
	ErrDry = errors.New("the probe seems dry")

	// ErrWrongConductivity means that the reading is more than 20 % from the
	// standard.
	ErrWrongConductivity = errors.New("wrong conductivity")

	// ErrWrongTemperature means that the liquid is more than 3 °C from 25 °C, or
	// further than the probe's compensation makes up for: about 1 °C, unless that
	// is external and near 2 % a degree.
	ErrWrongTemperature = errors.New("wrong temperature")

	// ErrNotCalibrated means that the probe ignored the command, or did not read
	// the standard afterwards.
	ErrNotCalibrated = errors.New("the calibration did not take")
)

const (
	standardTemperature  units.Celsius = 25
	temperatureTolerance units.Celsius = 3
	tolerancePercent                   = 20

	// Errors, as shares of the standard. Drift and compensation together get less
	// than the probe's accuracy, since its steps take the rest.
	accuracy       = 0.03
	errorBudget    = 0.025
	mostDrift      = 0.02
	leastDrift     = 0.004 // what a wait can be asked to reach
	leastTolerance = 0.015 // of the reading afterwards, for its steps and noise

	// standardsPerDegree is how much more both standards conduct for each degree.
	standardsPerDegree = 0.02

	defaultInterval  = time.Second
	defaultSteadyFor = 10 * time.Second
	defaultMaxWait   = 5 * time.Minute
)

// CalibrationOptions adjust [Device.CalibrateGuided]. The zero value is the
// careful choice. Fields may be added, so name them in literals.
type CalibrationOptions struct {
	// Progress, if set, is called after each reading until one is steady, on the
	// caller's goroutine.
	Progress func(CalibrationProgress)

	// Interval is the pause between readings. Zero means one second.
	Interval time.Duration

	// SteadyFor is how long the conductivity must stay within 1 % and the
	// temperature within 0.2 °C, at the least: a reading that is still creeping
	// is waited for, and a noisy or coarse one takes about seven times as long. The
	// result is watched for SteadyFor too. Zero means ten seconds.
	SteadyFor time.Duration

	// MaxWait is how long to wait for a steady reading. One that shows no trend by
	// then passes, so a short wait can miss a slow drift. Zero means five minutes.
	MaxWait time.Duration

	// AnyConductivity accepts a reading far from the standard, such as that of
	// a probe whose last calibration was bad. A reading of 0 is still refused.
	AnyConductivity bool

	// AnyTemperature accepts a liquid far from 25 °C, if the probe compensates for it.
	AnyTemperature bool
}

// CalibrationProgress is the state of the wait for a steady reading.
type CalibrationProgress struct {
	Reading Reading       `json:"reading"` // the latest
	Elapsed time.Duration `json:"elapsed"` // since the call began
	Steady  time.Duration `json:"steady"`  // since the reading last moved
	Needed  time.Duration `json:"needed"`  // what Steady must reach; it grows while a trend may remain
}

// MarshalJSON returns the durations as text.
func (p CalibrationProgress) MarshalJSON() ([]byte, error) { return textjson.Marshal(p) }

// UnmarshalJSON accepts the JSON of MarshalJSON.
func (p *CalibrationProgress) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, p) }

// A CalibrationResult is the record of one guided calibration.
type CalibrationResult struct {
	Standard Standard    `json:"standard"`
	Reading  Reading     `json:"reading"` // the steady one, by the old points
	Old      Calibration `json:"old"`     // give it to SetCalibration to undo
	New      Calibration `json:"new"`
}

// MarshalJSON returns every field.
func (r CalibrationResult) MarshalJSON() ([]byte, error) { return textjson.Marshal(r) }

// UnmarshalJSON accepts the JSON of MarshalJSON. An unknown key is an error.
func (r *CalibrationResult) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, r) }

// CalibrateGuided calibrates a probe that has been put in the standard s, and
// succeeds if it then reads within 3 % of s. A full calibration is one call for
// each standard, and each takes twenty seconds or more.
//
// It waits until the reading has settled, and refuses one that suggests a
// mistake: see [ErrUnsteady], [ErrDry], [ErrWrongConductivity] and
// [ErrWrongTemperature]. It then sends the command, waits for the new point, and
// checks the reading. If that is wrong it puts the old points back, and fails
// with [ErrNotCalibrated].
//
// If it fails and may have left a new point behind, the error is
// [modbus.ErrOutcomeUnknown] or a [*modbus.PartialError], and the result has
// all but New, so that the old points are not lost.
func (d *Device) CalibrateGuided(ctx context.Context, s Standard, opts CalibrationOptions) (CalibrationResult, error) {
	const op = "calibrate"
	opts, optsErr := opts.withDefaults()
	command, standardErr := s.command()
	if err := cmp.Or(standardErr, optsErr); err != nil {
		return CalibrationResult{}, d.base.Wrap(op, err)
	}
	config, err := configTable.Read(ctx, d.base.Client, configSpan)
	if err != nil {
		return CalibrationResult{}, d.base.Wrap(op, err)
	}
	reading, drift, err := d.awaitSteady(ctx, s, config, opts)
	if err != nil {
		return CalibrationResult{}, d.base.Wrap(op, err)
	}
	tolerance := max(accuracy-drift-config.uncompensated(reading.Temperature), leastTolerance)
	t := trial{device: d, opts: opts, command: command, tolerance: tolerance}
	var result CalibrationResult
	err = d.base.Exclusive(ctx, op, func(ctx context.Context) (err error) {
		result, err = t.run(ctx, s, reading)
		return err
	})
	return result, err
}

func (o CalibrationOptions) withDefaults() (CalibrationOptions, error) {
	o.Interval = cmp.Or(o.Interval, defaultInterval)
	o.SteadyFor = cmp.Or(o.SteadyFor, defaultSteadyFor)
	o.MaxWait = cmp.Or(o.MaxWait, defaultMaxWait)
	switch {
	case o.Interval < 0:
		return o, errs.Invalidf("Interval %v is negative", o.Interval)
	case o.SteadyFor < 0:
		return o, errs.Invalidf("SteadyFor %v is negative", o.SteadyFor)
	case o.MaxWait < o.SteadyFor:
		return o, errs.Invalidf("MaxWait %v is less than SteadyFor %v", o.MaxWait, o.SteadyFor)
	}
	return o, nil
}

func (o CalibrationOptions) judge(r Reading, s Standard, c Config) error {
	want := s.Conductivity()
	switch {
	case r.Conductivity == 0:
		return fmt.Errorf("%w: it reads %v; put it in the %v standard", ErrDry, r.Conductivity, want)
	case !o.AnyConductivity && 100*math.Abs(float64(r.Conductivity-want)) > tolerancePercent*float64(want):
		return fmt.Errorf("%w: %v is more than %d %% from %v; check the liquid",
			ErrWrongConductivity, r.Conductivity, tolerancePercent, want)
	case !o.AnyTemperature && math.Abs(float64(r.Temperature-standardTemperature)) > float64(temperatureTolerance):
		return fmt.Errorf("%w: %v is more than %v from %v; warm or cool the liquid",
			ErrWrongTemperature, r.Temperature, temperatureTolerance, standardTemperature)
	case c.uncompensated(r.Temperature) > errorBudget-leastDrift:
		return fmt.Errorf("%w: at %v, with compensation %v at %v %% a degree, the probe would end up %.1f %% off; "+
			"bring the liquid to %v, or set compensation to %v at %v %%",
			ErrWrongTemperature, r.Temperature, c.Compensation, c.TemperatureCoefficient, 100*c.uncompensated(r.Temperature),
			standardTemperature, CompensationExternal, 100*standardsPerDegree)
	}
	return nil
}

// uncompensated returns the share by which a standard at t reads wrong with c.
// Only the external sensor is in the liquid, and it serves from 0 °C to 50 °C.
func (c Config) uncompensated(t units.Celsius) float64 {
	perDegree := standardsPerDegree
	if c.Compensation == CompensationExternal && t >= 0 && t <= 50 {
		perDegree -= c.TemperatureCoefficient / 100
	}
	return math.Abs(perDegree * float64(t-standardTemperature))
}

// awaitSteady returns a settled reading, and the share by which it may still drift.
func (d *Device) awaitSteady(ctx context.Context, s Standard, c Config, opts CalibrationOptions) (Reading, float64, error) {
	start, watch := time.Now(), settling{standard: s.Conductivity(), steadyFor: opts.SteadyFor}
	for {
		r, err := d.read(ctx)
		if err != nil {
			return Reading{}, 0, err
		}
		elapsed := time.Since(start)
		watch.add(r, elapsed)
		allowed := min(max(errorBudget-c.uncompensated(r.Temperature), leastDrift), mostDrift)
		drift, settled := watch.isSettled(allowed, elapsed >= opts.MaxWait)

		p := CalibrationProgress{Reading: r, Elapsed: elapsed, Steady: elapsed - watch.run.since, Needed: opts.SteadyFor}
		if !settled && p.Steady >= p.Needed {
			p.Needed = p.Steady.Truncate(opts.SteadyFor) + opts.SteadyFor
		}
		if opts.Progress != nil {
			opts.Progress(p)
		}
		switch {
		case settled:
			return r, drift, nil
		case elapsed >= opts.MaxWait:
			return Reading{}, 0, fmt.Errorf("%w within %v: the last was %v at %v", ErrUnsteady, opts.MaxWait, r.Conductivity, r.Temperature)
		}
		if err := driver.Sleep(ctx, opts.Interval); err != nil {
			return Reading{}, 0, err
		}
	}
}
