package psu

import (
	"math"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// A Model describes a product: its ranges, its scales and what it can do. To
// describe one that this package lacks, copy the nearest and change what
// differs. Fields may be added, so name them in literals.
type Model struct {
	Name string

	// The ratings, which are the highest set points.
	MaxVoltage units.Volts
	MaxCurrent units.Amps
	MaxPower   units.Watts

	// The highest protection limits.
	MaxOverVoltage units.Volts
	MaxOverCurrent units.Amps
	MaxOverPower   units.Watts

	// What one count is worth in the registers for current, measured power and
	// the over-power limit. A wrong CurrentStep turns 1.5 A into 15 A. Voltage
	// is in steps of 0.01 V on every model.
	CurrentStep   units.Amps
	PowerStep     units.Watts
	OverPowerStep units.Watts

	// TemperatureLimitsInTenths is for a supply that counts its temperature
	// limits in tenths of a degree, not in whole degrees.
	TemperatureLimitsInTenths bool

	// RecallCopies means that a recall copies a group into group 0, which is
	// always in force. Otherwise the group last recalled is in force.
	RecallCopies bool

	// The features that only some models have. Claim none that is in doubt:
	// on the look-alike Wuzhi ZK-SK150C, the registers of the first three are
	// factory reset and calibration.
	HasMPPT              bool
	HasFullBatteryCutoff bool
	HasConstantPower     bool
	HasProbeLimit        bool
}

// The known products, for [WithModel].
var (
	// SK60 is the XY-SK60: 36 V, 5 A, 60 W.
	SK60 = sk60

	// SK120 is the XY-SK120: 36 V, 6 A, 120 W.
	SK120 = sk120

	// SK150 is the XY-SK150: 36 V, 7.1 A, 150 W. It may report the same code as
	// an SK60, so it has to be named. Reports differ on its power scale and its
	// highest limits.
	SK150 = sk150

	// XY6015 is the XY6015: 60 V, 15 A, 900 W. It is assumed to behave as the
	// XY6020L does.
	XY6015 = xy6015

	// XY6020L is the XY6020L: 60 V, 20 A, 1200 W. Its highest limits are not
	// known, and are taken as 10% above the ratings.
	XY6020L = xy6020l

	// XY7025 is the XY7025: 70 V, 25 A, 1750 W. Reports differ on its power
	// scale. Its constant-power registers are unverified, and are left alone.
	XY7025 = xy7025
)

// The package uses these, which no other package can assign to.
var (
	sk60    = skModel("SK60", 5, 60, 5.2, 80)
	sk120   = skModel("SK120", 6, 120, 6.2, 150)
	sk150   = skModel("SK150", 7.1, 150, 7.2, 150)
	xy6015  = xyModel("XY6015", 60, 15, 900, 66, 16.5, 990)
	xy6020l = xyModel("XY6020L", 60, 20, 1200, 66, 22, 1320)
	xy7025  = xyModel("XY7025", 70, 25, 1750, 72, 27, 2000)

	// A unit sold as an SK150 has reported 0x5960 and held an SK60's presets.
	modelsByCode = map[uint16]Model{0x5959: sk120, 0x5960: sk60, 0x6100: xy6020l, 0x6101: xy6015, 0x6500: xy7025, 0x6502: xy6020l}
)

func skModel(name string, current units.Amps, power units.Watts, overCurrent units.Amps, overPower units.Watts) Model {
	return Model{
		Name: name, MaxVoltage: 36, MaxCurrent: current, MaxPower: power,
		MaxOverVoltage: 38, MaxOverCurrent: overCurrent, MaxOverPower: overPower,
		CurrentStep: 0.001, PowerStep: 0.01, OverPowerStep: 0.1,
		HasMPPT: true, HasFullBatteryCutoff: true, HasConstantPower: true, HasProbeLimit: true,
	}
}

func xyModel(name string, voltage units.Volts, current units.Amps, power units.Watts, overVoltage units.Volts, overCurrent units.Amps, overPower units.Watts) Model {
	return Model{
		Name: name, MaxVoltage: voltage, MaxCurrent: current, MaxPower: power,
		MaxOverVoltage: overVoltage, MaxOverCurrent: overCurrent, MaxOverPower: overPower,
		CurrentStep: 0.01, PowerStep: 0.1, OverPowerStep: 1, RecallCopies: true,
	}
}

// Models returns the known products.
func Models() []Model { return []Model{sk60, sk120, sk150, xy6015, xy6020l, xy7025} }

// String returns the model's name.
func (m Model) String() string { return m.Name }

// MarshalText returns the name of a known product. A model of the caller's own
// is an error, since its name would not bring its scales back.
func (m Model) MarshalText() ([]byte, error) {
	if !slices.Contains(Models(), m) {
		return nil, errs.Invalidf("model %q is not one of the known products as they are, so it has no text", m.Name)
	}
	return []byte(m.Name), nil
}

// UnmarshalText accepts the name of a known product, such as "SK120" or
// "xy-sk120". Letter case, spaces, hyphens and underscores do not matter.
func (m *Model) UnmarshalText(text []byte) error {
	word := strings.NewReplacer(" ", "", "-", "", "_", "").Replace(strings.ToUpper(strings.TrimSpace(string(text))))
	var names []string
	for _, known := range Models() {
		if word == known.Name || strings.HasPrefix(known.Name, "SK") && word == "XY"+known.Name {
			*m = known
			return nil
		}
		names = append(names, known.Name)
	}
	return errs.Invalidf("model %q is not one of %s", text, strings.Join(names, ", "))
}

// contradicts reports whether a supply that reports m's code cannot be the named
// model. A copy from m's own family with another step is the caller's correction.
func (m Model) contradicts(named Model) bool {
	return named.CurrentStep != m.CurrentStep && named.isXY() != m.isXY()
}

// isXY tells the family of a product, or of the one that m was copied from: by
// its name, and failing that by its way of recalling.
func (m Model) isXY() bool {
	for _, product := range Models() {
		if m.Name == product.Name {
			return product.RecallCopies
		}
	}
	return m.RecallCopies
}

// shippedCurrent is the current set point that a new supply holds. It is above
// the rating on some products, but never above a rating of the caller's own.
func (m Model) shippedCurrent() units.Amps {
	for _, product := range []Model{sk60, sk120, xy6015, xy6020l, xy7025} {
		if m.MaxCurrent == product.MaxCurrent && m.MaxOverCurrent == product.MaxOverCurrent {
			return m.MaxCurrent + 0.1
		}
	}
	return m.MaxCurrent
}

// check refuses a description under which a valid value would not fit its register.
func (m Model) check() error {
	const anyStep float64 = math.MaxFloat32
	powerRegister := anyStep
	if m.HasConstantPower {
		powerRegister = math.MaxUint16 / constantPowerPerWatt
	}
	for _, field := range []struct {
		name        string
		value, most float64
	}{
		{"CurrentStep", float64(m.CurrentStep), anyStep},
		{"PowerStep", float64(m.PowerStep), anyStep},
		{"OverPowerStep", float64(m.OverPowerStep), anyStep},
		{"MaxVoltage", float64(m.MaxVoltage), maxRegisterVolts},
		{"MaxCurrent", float64(m.MaxCurrent), math.MaxUint16 * float64(m.CurrentStep)},
		{"MaxPower", float64(m.MaxPower), powerRegister},
		{"MaxOverVoltage", float64(m.MaxOverVoltage), maxRegisterVolts},
		{"MaxOverCurrent", float64(m.MaxOverCurrent), math.MaxUint16 * float64(m.CurrentStep)},
		{"MaxOverPower", float64(m.MaxOverPower), math.MaxUint16 * float64(m.OverPowerStep)},
	} {
		switch {
		case math.IsNaN(field.value) || field.value <= 0:
			return errs.Invalidf("model %q: %s is %v, and must be above 0", m.Name, field.name, field.value)
		case field.value > field.most:
			return errs.Invalidf("model %q: %s is %v, and its register ends at %.7g", m.Name, field.name, field.value, field.most)
		}
	}
	return nil
}
