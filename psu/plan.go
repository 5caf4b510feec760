package psu

import (
	"context"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// A plan is the validated writes that change a group, in three stages.
//
// What falls is written first, then the limits, then what rises. In the middle
// each set point is the lower of old and new, so the output is within both sets
// of limits while they are exchanged, and no set point rises until the new
// limits are known to hold.
type plan struct {
	view
	result                  Group // as rounded
	falling, middle, rising []write
}

func (v view) plan(want Group) (plan, error) {
	p := plan{view: v}
	moves, err := v.own.changes(v.held, want)
	if err != nil {
		return p, err
	}
	if p.middle, err = v.limits.changes(v.held.Limits, want.Limits); err != nil {
		return p, err
	}
	for _, w := range moves {
		if w.Regs[0] < v.image[w.Addr] {
			p.falling = append(p.falling, w)
		} else {
			p.rising = append(p.rising, w)
		}
	}
	p.result, err = v.decode(written(v.image, slices.Concat(moves, p.middle)))
	return p, err
}

// checkOverVoltage refuses a result that would trip as soon as it is on.
func (p plan) checkOverVoltage() error {
	if r := p.result; r.Voltage > r.Limits.OverVoltage && r.Voltage != unknownNumber {
		return errs.Invalidf("a voltage of %v is above the over-voltage limit of %v, and would trip the supply", r.Voltage, r.Limits.OverVoltage)
	}
	return nil
}

// carryOut writes p, reading each stage back before the next, and returns the
// panel as it is afterwards.
func (s *supply) carryOut(ctx context.Context, progress *regmap.Progress, p plan) (panel, error) {
	if err := s.admitEndOfTrip(ctx, p); err != nil {
		return panel{}, err
	}
	now := p.view
	stage := func(writes []write, spans []regmap.Span) error {
		return storeTogether(ctx, s.client, progress, writes, func() (_ regmap.Image, err error) {
			now, err = s.reread(ctx, now, spans...)
			return now.image, err
		})
	}
	afterFalling, afterMiddle, afterRising := p.readBacks()
	if err := stage(p.falling, afterFalling); err != nil {
		return panel{}, err
	}
	if now.outputOn && p.inForce() && p.result.Voltage < p.held.Voltage && p.result.Limits.OverVoltage < p.held.Limits.OverVoltage {
		if err := s.awaitVoltage(ctx, now.image, p.result.Limits.OverVoltage); err != nil {
			return panel{}, progress.Check("wait for the voltage to fall", err)
		}
	}
	var err error
	if p.mayEndTrip() {
		now, err = s.endTrip(ctx, progress, now, p.middle)
	} else {
		err = stage(p.middle, afterMiddle)
	}
	if err == nil {
		err = stage(p.rising, afterRising)
	}
	if err == nil && now.held != p.result {
		err = progress.Check("read back", fmt.Errorf("%w: it holds %+v, not %+v", ErrNotHeld, now.held, p.result))
	}
	return now.panel, err
}

// readBacks returns what to read after each stage: its own registers, and after
// the last stage everything.
func (p plan) readBacks() (falling, middle, rising []regmap.Span) {
	all, setPoints, limits := []regmap.Span{p.panelSpan, p.groupSpan}, []regmap.Span{p.setPointsSpan}, []regmap.Span{p.groupSpan}
	switch {
	case len(p.middle)+len(p.rising) == 0:
		return all, nil, nil
	case len(p.rising) == 0:
		return setPoints, all, nil
	case len(p.falling) > 0 && len(p.middle) > 0 && p.setPointsSpan == p.panelSpan:
		return setPoints, limits, setPoints // only one write has come since the limits were read
	}
	return setPoints, limits, all
}

// awaitVoltage gives the output's capacitors time to fall to limit, if image does
// not show them there. A battery never will, and must then trip the supply, so
// running out of time is no error.
func (s *supply) awaitVoltage(ctx context.Context, image regmap.Image, limit units.Volts) error {
	v, err := regOutputVoltage.From(image)
	for n := 0; n < maxPolls && err == nil && v > limit; n++ {
		if err = driver.Sleep(ctx, pollInterval); err == nil {
			v, err = regOutputVoltage.Read(ctx, s.client)
		}
	}
	return err
}
