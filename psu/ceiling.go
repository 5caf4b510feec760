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
	switch {
	case ceiling == nil:
	case setPoint == unknownNumber:
		return errs.Invalidf("the %s set point is unknown, and may be above the ceiling of %v: set it first", name, *ceiling)
	case setPoint > *ceiling+slack:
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

// admitSetPoints judges the set points at base, in registers that have been read.
func (s *supply) admitSetPoints(image regmap.Image, base uint16) error {
	held, err := s.setPointSettings(base).table().Decode(image)
	if err != nil {
		return err
	}
	return s.ceilings.admit(held.Voltage, held.Current)
}

func (s *supply) admitLiveSetPoints(ctx context.Context) error {
	if s.ceilings == (ceilings{}) {
		return nil
	}
	image := regmap.Image{}
	if err := image.Read(ctx, s.client, spanSetPoints); err != nil {
		return err
	}
	return s.admitSetPoints(image, addrSetPoints)
}

// setPoint is the codec for a value up to its rating, or to a lower ceiling.
func setPoint[V ~float64](perUnit float64, rating V, ceiling *V) regmap.Codec[V] {
	if ceiling == nil || *ceiling >= rating {
		return regmap.Scaled(perUnit, 0, rating)
	}
	return explained(regmap.Scaled(perUnit, 0, *ceiling), "the ceiling that was given")
}
