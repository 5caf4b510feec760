package psu

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// A Model describes a product: its ranges, its scales and what it can do. To
// describe one that this package lacks, copy the nearest and change what
// differs. Fields may be added, so name them in literals.
type Model struct {
	Name string `json:"name"`

	// The ratings, which are the highest set points.
	MaxVoltage units.Volts `json:"max_voltage_v"`
	MaxCurrent units.Amps  `json:"max_current_a"`
	MaxPower   units.Watts `json:"max_power_w"`

	// The highest protection limits.
	MaxOverVoltage units.Volts `json:"max_over_voltage_v"`
	MaxOverCurrent units.Amps  `json:"max_over_current_a"`
	MaxOverPower   units.Watts `json:"max_over_power_w"`

	// What one count is worth in the registers for current, measured power and
	// the over-power limit. A wrong CurrentStep turns 1.5 A into 15 A. Voltage
	// is in steps of 0.01 V on every model.
	CurrentStep   units.Amps  `json:"current_step_a"`
	PowerStep     units.Watts `json:"power_step_w"`
	OverPowerStep units.Watts `json:"over_power_step_w"`

	// TemperatureLimitsInTenths is for a supply that counts its temperature
	// limits in tenths of a degree, not in whole degrees.
	TemperatureLimitsInTenths bool `json:"temperature_limits_in_tenths"`

	// RecallCopies means that a recall copies a group into group 0, which is
	// always in force. Otherwise the group last recalled is in force.
	RecallCopies bool `json:"recall_copies"`

	// The features that only some models have. Claim none that is in doubt:
	// on the look-alike Wuzhi ZK-SK150C, the registers of the first three are
	// factory reset and calibration.
	HasMPPT              bool `json:"has_mppt"`
	HasFullBatteryCutoff bool `json:"has_full_battery_cutoff"`
	HasConstantPower     bool `json:"has_constant_power"`
	HasProbeLimit        bool `json:"has_probe_limit"`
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
)

// The package uses these, which no other package can assign to.
var (
	sk60    = skModel("SK60", 5, 60, 5.2, 80)
	sk120   = skModel("SK120", 6, 120, 6.2, 150)
	sk150   = skModel("SK150", 7.1, 150, 7.2, 150)
	xy6015  = xyModel("XY6015", 15, 900, 16.5, 990)
	xy6020l = xyModel("XY6020L", 20, 1200, 22, 1320)

	// A unit sold as an SK150 has reported 0x5960 and held an SK60's presets.
	modelsByCode = map[uint16]Model{0x5959: sk120, 0x5960: sk60, 0x6100: xy6020l, 0x6101: xy6015, 0x6502: xy6020l}
)

func skModel(name string, current units.Amps, power units.Watts, overCurrent units.Amps, overPower units.Watts) Model {
	return Model{
		Name: name, MaxVoltage: 36, MaxCurrent: current, MaxPower: power,
		MaxOverVoltage: 38, MaxOverCurrent: overCurrent, MaxOverPower: overPower,
		CurrentStep: 0.001, PowerStep: 0.01, OverPowerStep: 0.1,
		HasMPPT: true, HasFullBatteryCutoff: true, HasConstantPower: true, HasProbeLimit: true,
	}
}

func xyModel(name string, current units.Amps, power units.Watts, overCurrent units.Amps, overPower units.Watts) Model {
	return Model{
		Name: name, MaxVoltage: 60, MaxCurrent: current, MaxPower: power,
		MaxOverVoltage: 66, MaxOverCurrent: overCurrent, MaxOverPower: overPower,
		CurrentStep: 0.01, PowerStep: 0.1, OverPowerStep: 1, RecallCopies: true,
	}
}

// Models returns the known products.
func Models() []Model { return []Model{sk60, sk120, sk150, xy6015, xy6020l} }

// ParseModel returns the known product of a name such as "SK120" or "xy-sk120".
// Letter case, spaces and hyphens do not matter. Its error lists the names.
func ParseModel(name string) (Model, error) {
	word := strings.ToUpper(strings.Join(strings.Fields(strings.ReplaceAll(name, "-", " ")), ""))
	var names []string
	for _, m := range Models() {
		if word == m.Name || word == "XY"+m.Name {
			return m, nil
		}
		names = append(names, m.Name)
	}
	return Model{}, errs.Invalidf("psu: model %q is not one of %s", name, strings.Join(names, ", "))
}

// String returns the model's name.
func (m Model) String() string { return m.Name }

// check refuses a description under which a valid value would not fit its register.
func (m Model) check() error {
	const anyStep = math.MaxFloat32
	var powerRegister float64 = anyStep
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

// Info identifies a supply.
type Info struct {
	// Model is the name that [WithModel] gave, or else that of ModelCode. It is
	// empty if the code is unknown.
	Model     string `json:"model"`
	ModelCode uint16 `json:"model_code"`
	Firmware  string `json:"firmware"` // such as "1.3.6"
}

// ReadInfo reads the model code and firmware version. It works on any model,
// known or not.
func (d *Device) ReadInfo(ctx context.Context) (Info, error) {
	regs, err := d.base.Client.ReadHoldingRegisters(ctx, regModelCode.Addr, 2)
	if err != nil {
		return Info{}, d.base.Wrap("read info", err)
	}
	code, version := regs[0], regs[1]
	d.code.Store(&code)
	model := modelsByCode[code]
	if d.model != nil {
		model = *d.model
	}
	return Info{
		Model: model.Name, ModelCode: code,
		Firmware: fmt.Sprintf("%d.%d.%d", version/100, version/10%10, version%10),
	}, nil
}

// ReadModel returns the model whose ranges and scales d uses. It does no I/O
// once the model is known.
func (d *Device) ReadModel(ctx context.Context) (Model, error) {
	return read(ctx, d, "read model", func(s supply) (Model, error) { return s.model, nil })
}

func (d *Device) identify(ctx context.Context) (Model, error) {
	if d.model != nil {
		return *d.model, d.model.check()
	}
	code, err := d.modelCode(ctx)
	if err != nil {
		return Model{}, fmt.Errorf("read model: %w", err)
	}
	model, ok := modelsByCode[code]
	if !ok {
		return Model{}, fmt.Errorf("%w code 0x%04X: name or describe the supply with WithModel", ErrUnknownModel, code)
	}
	return model, nil
}

// modelCode asks the supply once, however many calls want to know.
func (d *Device) modelCode(ctx context.Context) (uint16, error) {
	if code := d.code.Load(); code != nil {
		return *code, nil
	}
	select {
	case d.identifying <- struct{}{}:
		defer func() { <-d.identifying }()
	case <-ctx.Done():
		return 0, errs.NotSent(ctx.Err())
	}
	if code := d.code.Load(); code != nil {
		return *code, nil
	}
	code, err := regModelCode.Read(ctx, d.base.Client)
	if err == nil {
		d.code.Store(&code)
	}
	return code, err
}
