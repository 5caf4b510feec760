package psu

import (
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// mayEndTrip reports whether p eases the limit behind a trip that ends by itself,
// which switches the output back on.
func (p plan) mayEndTrip() bool {
	before, after := p.held.Limits, p.result.Limits
	switch {
	case !p.inForce():
		return false
	case p.trip == TripLowInput:
		return after.LowInput < before.LowInput
	case p.trip == TripOverTemperature:
		return easesTemperature(before.OverTemperature, after.OverTemperature)
	case p.trip == TripProbeTemperature:
		return easesTemperature(before.ProbeTemperature, after.ProbeTemperature)
	}
	return false
}

func easesTemperature(before, after units.Celsius) bool {
	return after != before && (after > before || after == 0 || before == unknownNumber)
}

func (s *supply) admitEndOfTrip(ctx context.Context, p plan) error {
	if !p.mayEndTrip() {
		return nil
	}
	on, err := s.readConstantPowerOn(ctx)
	if err == nil && on {
		err = errs.Invalidf("the new limit would end the %v trip and switch the output on under constant power: clear the trip or switch that mode off first", p.trip)
	}
	return err
}

// endTrip writes limits that may end a trip, and returns v as it is afterwards.
// Some supplies cannot clear the trip beforehand, so the output may come on. It
// then has set points of zero, until it is off for good.
func (s *supply) endTrip(ctx context.Context, progress *regmap.Progress, v view, limits []write) (view, error) {
	image := regmap.Image{}
	if err := image.Read(ctx, s.client, spanSetPoints); err != nil {
		return v, progress.Check("read the set points", err)
	}
	zero := s.setPointsWrite("set points at zero", 0, 0)
	back := s.setPointsWrite("set points back", image[addrVoltage], image[addrCurrent])

	sent := false
	err := storeTogether(ctx, s.client, progress, []write{zero}, func() (regmap.Image, error) {
		sent = true
		return image, image.Read(ctx, s.client, spanSetPoints)
	})
	if !sent && !errors.Is(err, modbus.ErrOutcomeUnknown) {
		return v, err
	}
	if err == nil {
		_ = s.interlock.tryKeepOff(ctx) // where the trip can be cleared now, the output never comes on
		err = s.store(ctx, progress, limits...)
	}
	if failure := s.putBack(ctx, back); failure != nil {
		failure = fmt.Errorf("they may still be zero, and were %s: %w", back.text(back.Regs), failure)
		return v, errors.Join(err, progress.Check(back.Name, failure))
	}
	if err != nil {
		return v, err
	}
	v, err = s.reread(ctx, v, v.panelSpan, v.groupSpan)
	return v, progress.Check("read back", err)
}

// putBack restores the set points, unless they could reach the load. It outlives
// ctx, whose end may be what stopped the call.
func (s *supply) putBack(ctx context.Context, setPoints write) error {
	err := s.interlock.keepOff(ctx)
	ctx, cancel := s.interlock.detach(ctx)
	defer cancel()
	if tripped := (*TripError)(nil); err != nil && (!errors.As(err, &tripped) || !s.causeLasts(ctx)) {
		return err
	}
	for range 3 {
		if err = s.store(ctx, new(regmap.Progress), setPoints); err == nil {
			break
		}
	}
	return err
}

// causeLasts reports whether the trip is sure to stand, as it did before the call.
func (s *supply) causeLasts(ctx context.Context) bool {
	v, err := s.viewLive(ctx)
	if err != nil {
		return false
	}
	now, err := s.statusIn(v.image)
	switch limits := v.held.Limits; {
	case err != nil:
	case now.Trip == TripLowInput:
		return now.InputVoltage < limits.LowInput
	case now.Trip == TripOverTemperature:
		return now.Temperature > limits.OverTemperature
	case now.Trip == TripProbeTemperature:
		return now.ProbeTemperature != nil && limits.ProbeTemperature != 0 && *now.ProbeTemperature > limits.ProbeTemperature
	}
	return false
}
