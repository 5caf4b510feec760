package psu

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

func (s *supply) readConfig(ctx context.Context) (Config, regmap.Image, error) {
	last := regLocked.Addr
	for _, span := range s.configSettings(TemperatureUnitCelsius).table().Spans() {
		if span.Len > 0 {
			last = max(last, span.Addr)
		}
	}
	image := regmap.Image{}
	err := s.readInto(ctx, image, regmap.Between(regLocked.Addr, last))
	if isRefusal(err) && last > regDeviceStatus.Addr {
		// A supply without these registers may have taken the place of the last.
		if code, failure := regModelCode.Read(ctx, s.client); failure == nil {
			err = cmp.Or(s.checkCode(code), err)
		}
	}
	switch {
	case err != nil:
		return Config{}, nil, err
	case errors.Is(s.noModel, ErrWrongModel):
		return Config{}, nil, s.noModel
	}
	c, err := s.configSettings(selectedUnit(image)).table().Decode(image)
	return c, image, err
}

// A configPlan is the validated writes that change the settings.
type configPlan struct {
	held, result Config
	state        switchState
	writes       []write
}

func (p configPlan) leavesConstantPower() bool {
	return p.held.ConstantPowerOn && !p.result.ConstantPowerOn
}

// asksForConstantPower reports whether p switches the mode on, or changes it while on.
func (p configPlan) asksForConstantPower() bool {
	switched := slices.ContainsFunc(p.writes, func(w write) bool { return w.Addr == regConstantPowerOn.Addr })
	return p.result.ConstantPowerOn && (switched || p.result.ConstantPower != p.held.ConstantPower)
}

func (s *supply) updateConfig(ctx context.Context, edit func(*Config) error) error {
	p, err := s.planConfig(ctx, edit)
	var progress regmap.Progress
	switch {
	case err != nil:
	case p.leavesConstantPower():
		// It goes off before its value changes, which could be upward.
		last := len(p.writes) - 1
		err = s.leaveConstantPower(ctx, &progress, p.held.ConstantPower, p.writes[last])
		p.writes = p.writes[:last]
	case p.result.ConstantPowerOn && !p.held.ConstantPowerOn:
		err = s.noteCurrentLimit(ctx)
	}
	if err == nil {
		err = s.store(ctx, &progress, p.writes...)
	}
	if err == nil && p.asksForConstantPower() {
		s.intent.setPoints = false
	}
	return err
}

func (s *supply) planConfig(ctx context.Context, edit func(*Config) error) (p configPlan, err error) {
	if p.held, _, err = s.readConfig(ctx); err != nil {
		return p, err
	}
	want, err := regmap.Edit(p.held, edit)
	if err != nil {
		return p, err
	}
	// The caller's edit function may have waited for a person.
	now, image, err := s.readConfig(ctx)
	if err != nil {
		return p, err
	}
	if now != p.held {
		return p, errors.New("the settings changed during the call: try again")
	}
	p.state = switchStateIn(image)
	if p.writes, err = s.configWrites(ctx, p.held, want); err != nil {
		return p, err
	}
	if p.result, err = s.configSettings(want.TemperatureUnit).table().Decode(written(image, p.writes)); err != nil {
		return p, err
	}
	return p, s.admitConfig(ctx, p)
}

func (s *supply) configWrites(ctx context.Context, held, want Config) ([]write, error) {
	switch {
	case held.Buzzer == want.Buzzer:
	case held.Buzzer == BuzzerAbsent:
		return nil, errs.Invalidf("%s: %w: none is fitted", regBuzzer.Name, errors.ErrUnsupported)
	case want.Buzzer == BuzzerAbsent:
		return nil, errs.Invalidf("%s: %v is not one of %v, %v", regBuzzer.Name, want.Buzzer, BuzzerOff, BuzzerOn)
	}
	if held.TemperatureUnit == want.TemperatureUnit {
		return s.configSettings(want.TemperatureUnit).changes(held, want)
	}
	if s.noModel != nil { // the limits' scale is needed to convert them
		return nil, errs.Invalidf("%s: %w", regTemperatureUnit.Name, s.noModel)
	}
	// Whether the supply converts its offsets is not known, so write both.
	before, unknown := held, units.CelsiusDelta(math.NaN())
	before.TemperatureOffset, before.ProbeOffset = unknown, unknown
	writes, err := s.configSettings(want.TemperatureUnit).changes(before, want)
	if err != nil {
		return nil, err
	}
	return s.withConvertedLimits(ctx, writes, held.TemperatureUnit, want.TemperatureUnit)
}

// admitConfig refuses what would trip the output, switch it on or raise it.
func (s *supply) admitConfig(ctx context.Context, p configPlan) error {
	held, result, trip := p.held, p.result, p.state.trip
	switch {
	case result.TemperatureUnit == held.TemperatureUnit:
	case p.state.outputOn:
		return errs.Invalidf("%s: changing it can trip the supply: switch the output off first", regTemperatureUnit.Name)
	case trip.endsByItself():
		return errs.Invalidf("%s: the output may come back on while it changes: clear the %v trip first", regTemperatureUnit.Name, trip)
	}
	if trip == TripOverTemperature && result.TemperatureOffset < held.TemperatureOffset || trip == TripProbeTemperature && result.ProbeOffset < held.ProbeOffset {
		return errs.Invalidf("a lower offset may switch the output back on: clear the %v trip first", trip)
	}
	if p.asksForConstantPower() {
		if err := s.ceilings.admitConstantPower(); err != nil {
			return err
		}
	}
	// A mode that was holding the output down may let it rise to the set points.
	if (p.state.outputOn || trip.endsByItself()) && (result.MPPTOn != held.MPPTOn || result.MPPTRatio != held.MPPTRatio || p.leavesConstantPower()) {
		return s.admitLiveSetPoints(ctx)
	}
	return nil
}
