package ectds10

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
)

// The manual does not say how long the probe takes to store a point. It is given
// storeFactor times SteadyFor, and at least leastStoreWait. If it has not stored
// one by then and reads wrong, it is given slowStoreFactor times SteadyFor.
const (
	storeFactor     = 3
	slowStoreFactor = 12
	leastStoreWait  = 10 * time.Second
)

// A trial is the part of a guided calibration that changes the probe: it keeps
// the new point only if that proves right.
type trial struct {
	device    *Device
	opts      CalibrationOptions
	command   regmap.Write
	tolerance float64 // of the reading afterwards, as a share of the standard
}

// run returns the zero result if it leaves the probe as it was.
func (t trial) run(ctx context.Context, s Standard, steady Reading) (CalibrationResult, error) {
	client := t.device.base.Client
	image := regmap.Image{}
	if err := image.Read(ctx, client, configSpan, calibrationSpan); err != nil {
		return CalibrationResult{}, err
	}
	config, configErr := configTable.Decode(image)
	old, err := calibrationTable.Decode(image)
	if err := errors.Join(configErr, err); err != nil {
		return CalibrationResult{}, err
	}
	if err := t.opts.judge(steady, s, config); err != nil { // as it is now, after the wait
		return CalibrationResult{}, err
	}

	result := CalibrationResult{Standard: s, Reading: steady, Old: old}
	var steps regmap.Progress
	if err := steps.Apply(ctx, client, t.command); err != nil {
		return result, err
	}
	held, err := t.awaitProof(ctx, result)
	switch {
	case err == nil:
		result.New = held
		return result, nil
	case !errors.Is(err, ErrNotCalibrated):
		return result, steps.Check("read back", err)
	case held == old:
		return CalibrationResult{}, fmt.Errorf("%w, and its points have not changed", err)
	}
	if undoErr := t.device.storePoints(ctx, old); undoErr != nil {
		return result, steps.Check("put the old points back", fmt.Errorf("%w, then %w", err, undoErr))
	}
	return CalibrationResult{}, fmt.Errorf("%w, so the old points are back", err)
}

// awaitProof returns the points once they have stood for SteadyFor with the
// right reading. It returns them with ErrNotCalibrated too.
func (t trial) awaitProof(ctx context.Context, before CalibrationResult) (Calibration, error) {
	// A probe that was right has no new point to store. For any other, the old
	// one may only mean that it stores late.
	wasRight := before.Standard.missedBy(before.Reading) <= leastDrift
	start := time.Now()
	var last Calibration
	var rightSince time.Time
	for {
		held, r, err := t.look(ctx)
		if err != nil {
			return held, err
		}
		now, fault := time.Now(), t.fault(before, held, r)
		patience := storeFactor * t.opts.SteadyFor
		if fault != nil && (held == before.Old || held.awaitsPoint(before.Standard)) {
			patience = slowStoreFactor * t.opts.SteadyFor
		}
		late := now.Sub(start) >= max(patience, leastStoreWait)
		switch {
		case fault != nil && late:
			return held, fault
		case fault != nil:
			rightSince = time.Time{}
		case rightSince.IsZero() || held != last && !late:
			rightSince = now
		case now.Sub(rightSince) >= t.opts.SteadyFor && (held != before.Old || wasRight || late):
			return held, nil
		}
		last = held
	}
}

func (t trial) look(ctx context.Context) (held Calibration, r Reading, err error) {
	if err = driver.Sleep(ctx, t.opts.Interval); err == nil {
		held, err = calibrationTable.Read(ctx, t.device.base.Client, calibrationSpan)
	}
	if err == nil {
		r, err = t.device.read(ctx)
	}
	return held, r, err
}

// fault returns what is wrong with the probe after the command, if anything.
func (t trial) fault(before CalibrationResult, held Calibration, r Reading) error {
	switch s := before.Standard; {
	case held.awaitsPoint(s):
		return fmt.Errorf("%w: %w", ErrNotCalibrated, errs.BadReplyf("the probe still holds the command in place of a point"))
	case s.missedBy(r) > t.tolerance:
		return fmt.Errorf("%w: the probe reads %v in the %v standard", ErrNotCalibrated, r.Conductivity, s.Conductivity())
	case !held.inOrder() && before.Old.inOrder():
		return fmt.Errorf("%w: the points became %d and %d, as in the wrong liquid", ErrNotCalibrated, held.Point1413, held.Point12880)
	}
	return nil
}

// awaitsPoint reports whether the register for s still holds the command.
func (c Calibration) awaitsPoint(s Standard) bool {
	return s == Standard1413 && c.Point1413 == calibrateNow || s == Standard12880 && c.Point12880 == calibrateNow
}

// missedBy returns the share by which r is off s.
func (s Standard) missedBy(r Reading) float64 {
	return math.Abs(float64(r.Conductivity/s.Conductivity()) - 1)
}
