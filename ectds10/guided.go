package ectds10

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// Why [Device.CalibrateGuided] refused, for [errors.Is]. Nothing was written.
var (
	// ErrUnsteady means that the reading was still moving when time ran out.
	ErrUnsteady = errors.New("the reading did not settle")

	// ErrDry means that the probe reads a conductivity of 0.
	ErrDry = errors.New("the probe seems dry")

	// ErrWrongConductivity means that the reading is more than 20 % from the
	// standard.
	ErrWrongConductivity = errors.New("wrong conductivity")

	// ErrWrongTemperature means that the liquid is more than 3 °C from 25 °C.
	ErrWrongTemperature = errors.New("wrong temperature")
)

const (
	standardTemperature  units.Celsius = 25
	temperatureTolerance units.Celsius = 3
	tolerancePercent                   = 20

	defaultInterval  = time.Second
	defaultSteadyFor = 10 * time.Second
	defaultMaxWait   = 5 * time.Minute
)

// CalibrationOptions adjust [Device.CalibrateGuided]. The zero value is the
// careful choice. Fields may be added, so name them in literals.
type CalibrationOptions struct {
	// Progress, if set, is called after each reading, on the caller's goroutine.
	Progress func(CalibrationProgress)

	// Interval is the pause between readings. Zero means one second.
	Interval time.Duration

	// SteadyFor is how long the conductivity must stay within 1 % and the
	// temperature within 0.2 °C. Zero means ten seconds.
	SteadyFor time.Duration

	// MaxWait is how long to wait for that. Zero means five minutes.
	MaxWait time.Duration

	// AnyConductivity accepts a reading far from the standard, such as that of
	// a probe whose last calibration was bad. A reading of 0 is still refused.
	AnyConductivity bool

	// AnyTemperature accepts a liquid far from 25 °C.
	AnyTemperature bool
}

// CalibrationProgress is the state of the wait for a steady reading.
type CalibrationProgress struct {
	Reading Reading       `json:"reading"` // the latest
	Elapsed time.Duration `json:"elapsed"` // since the call began
	Steady  time.Duration `json:"steady"`  // since the reading last moved
	Needed  time.Duration `json:"needed"`  // what Steady must reach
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

// CalibrateGuided calibrates a probe that has been put in the standard s. It
// waits for a steady reading, which takes ten seconds or more, and refuses one
// that suggests a mistake: see [ErrUnsteady], [ErrDry], [ErrWrongConductivity]
// and [ErrWrongTemperature]. A full calibration is one call for each standard.
//
// If it fails once the command may have reached the probe, the error is
// [modbus.ErrOutcomeUnknown] or a [*modbus.PartialError], and the result has
// all but New, so that the old points are not lost.
func (d *Device) CalibrateGuided(ctx context.Context, s Standard, opts CalibrationOptions) (CalibrationResult, error) {
	const op = "calibrate"
	opts, optsErr := opts.withDefaults()
	command, standardErr := s.command()
	if err := cmp.Or(standardErr, optsErr); err != nil {
		return CalibrationResult{}, d.base.Wrap(op, err)
	}
	reading, err := d.awaitSteady(ctx, s, opts)
	if err == nil {
		err = opts.judge(reading, s)
	}
	if err != nil {
		return CalibrationResult{}, d.base.Wrap(op, err)
	}
	var result CalibrationResult
	err = d.base.Exclusive(ctx, op, func(ctx context.Context) error {
		old, err := calibrationTable.Read(ctx, d.base.Client, calibrationSpan)
		if err != nil {
			return err
		}
		result = CalibrationResult{Standard: s, Reading: reading, Old: old}
		var steps regmap.Progress
		if err := steps.Apply(ctx, d.base.Client, command); err != nil {
			return err
		}
		result.New, err = d.awaitPoint(ctx, command.Addr, opts.Interval)
		return steps.Check("read back", err)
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

func (o CalibrationOptions) judge(r Reading, s Standard) error {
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
	}
	return nil
}

func (d *Device) awaitSteady(ctx context.Context, s Standard, opts CalibrationOptions) (Reading, error) {
	start := time.Now()
	var run steadyRun
	for {
		r, err := d.read(ctx)
		if err != nil {
			return Reading{}, err
		}
		now := time.Now()
		run.add(r, now, s.Conductivity())
		p := CalibrationProgress{Reading: r, Elapsed: now.Sub(start), Steady: now.Sub(run.since), Needed: opts.SteadyFor}
		if opts.Progress != nil {
			opts.Progress(p)
		}
		switch {
		case p.Steady >= p.Needed && run.readings >= minSteadyReadings:
			return r, nil
		case p.Elapsed >= opts.MaxWait:
			return Reading{}, fmt.Errorf("%w within %v: the last was %v at %v", ErrUnsteady, opts.MaxWait, r.Conductivity, r.Temperature)
		}
		if err := driver.Sleep(ctx, opts.Interval); err != nil {
			return Reading{}, err
		}
	}
}

// awaitPoint returns the calibration once the register at addr holds a point
// and no longer the command. The manual does not say how long that takes.
func (d *Device) awaitPoint(ctx context.Context, addr uint16, interval time.Duration) (Calibration, error) {
	const attempts = 5
	for range attempts {
		if err := driver.Sleep(ctx, interval); err != nil {
			return Calibration{}, err
		}
		image := regmap.Image{}
		if err := image.Read(ctx, d.base.Client, calibrationSpan); err != nil {
			return Calibration{}, err
		}
		if image[addr] != calibrateNow {
			return calibrationTable.Decode(image)
		}
	}
	return Calibration{}, errs.BadReplyf("the probe still holds the command in place of a point")
}
