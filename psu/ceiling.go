package psu

import (
	"context"
	"math"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// ceilings are the caller's own highest set points; nil where there is none.
type ceilings struct {
	voltage *units.Volts
	current *units.Amps
}

func (c ceilings) validate() error {
	if err := validateCeiling("voltage", c.voltage); err != nil {
		return err
	}
	return validateCeiling("current", c.current)
}

func validateCeiling[V ~float64](name string, ceiling *V) error {
	if ceiling != nil && (*ceiling < 0 || math.IsNaN(float64(*ceiling)) || math.IsInf(float64(*ceiling), 0)) {
		return errs.Invalidf("the %s ceiling is %v, and must be finite and not negative", name, *ceiling)
	}
	return nil
}

// admit judges set points that the supply holds, or will hold. Those a little
// above the model's rating pass: units come that way.
func (c ceilings) admit(voltage units.Volts, current units.Amps) error {
	if err := admit("voltage", voltage, c.voltage); err != nil {
		return err
	}
	return admit("current", current, c.current)
}

func admit[V ~float64](name string, setPoint V, ceiling *V) error {
	const slack = 1e-9 // for a ceiling that arithmetic left just under a step
	if ceiling != nil && setPoint > *ceiling+slack {
		return errs.Invalidf("the %s set point of %v is above the ceiling of %v: lower it first", name, setPoint, *ceiling)
	}
	return nil
}

// admitConstantPower is the verdict on running with constant power on.
func (c ceilings) admitConstantPower() error {
	switch {
	case c.current != nil:
		return errs.Invalidf("constant power raises the current limit to its maximum, so it must be off under the ceiling of %v", *c.current)
	case c.voltage != nil:
		return errs.Invalidf("constant power chooses its own voltage, so it must be off under the ceiling of %v", *c.voltage)
	}
	return nil
}

// admitSwitchOn refuses if the output would pass a ceiling were it to come on now.
func (s supply) admitSwitchOn(ctx context.Context) error {
	if err := s.admitLiveSetPoints(ctx); err != nil {
		return err
	}
	return s.admitLiveMode(ctx)
}

func (s supply) admitLiveSetPoints(ctx context.Context) error {
	if s.ceilings == (ceilings{}) {
		return nil
	}
	live, err := s.setPointSettings(addrSetPoints).table().Read(ctx, s.client, spanSetPoints)
	if err != nil {
		return err
	}
	return s.ceilings.admit(live.Voltage, live.Current)
}

func (s supply) admitLiveMode(ctx context.Context) error {
	if s.ceilings == (ceilings{}) {
		return nil
	}
	on, err := s.readConstantPowerOn(ctx)
	if err != nil || !on {
		return err
	}
	return s.ceilings.admitConstantPower()
}

func (s supply) readConstantPowerOn(ctx context.Context) (bool, error) {
	if !s.model.HasConstantPower {
		return false, nil
	}
	return regConstantPowerOn.Read(ctx, s.client)
}

// setPoint is the codec for a value up to its rating, or to a lower ceiling.
func setPoint[V ~float64](perUnit float64, rating V, ceiling *V) regmap.Codec[V] {
	if ceiling == nil || *ceiling >= rating {
		return regmap.Scaled(perUnit, 0, rating)
	}
	return explained(regmap.Scaled(perUnit, 0, *ceiling), "the ceiling that was given")
}
