package psu

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// Config is the settings that belong to no group. A feature that the model
// lacks reads as zero, and any other value for it is [errors.ErrUnsupported].
type Config struct {
	Locked    bool `json:"locked"`    // the front panel's keys
	Backlight int  `json:"backlight"` // 0, the darkest, to 5

	// ScreenSleep is the idle time until the display goes dark: 1m to 9m, to the
	// nearest minute, or zero for never.
	ScreenSleep time.Duration `json:"screen_sleep"`

	Buzzer Buzzer `json:"buzzer"`

	// TemperatureUnit is what the display shows. Changing it also rewrites the
	// offsets and every group's temperature limits, so that they mean the same.
	// Meanwhile, and after a failure half way, a limit may be lower than it was
	// but never higher. So the change is refused while the output is on, or may
	// come back on after [TripLowInput].
	TemperatureUnit TemperatureUnit `json:"temperature_unit"`

	// The corrections to the internal and the probe's temperature, up to ±10 °C.
	TemperatureOffset units.CelsiusDelta `json:"temperature_offset_c"`
	ProbeOffset       units.CelsiusDelta `json:"probe_offset_c"`

	// MPPTOn tracks the maximum power point of a solar panel at the input, with
	// the coefficient MPPTRatio: 0.75 to 0.85.
	MPPTOn    bool    `json:"mppt_on"`
	MPPTRatio float64 `json:"mppt_ratio"`

	// FullBatteryCurrent is the charging current below which the output is cut
	// off, in steps of 1 mA, or zero for never.
	FullBatteryCurrent units.Amps `json:"full_battery_current_a"`

	// ConstantPowerOn regulates the output to ConstantPower. Mind the warnings
	// of [Device.SetConstantPower].
	ConstantPowerOn bool        `json:"constant_power_on"`
	ConstantPower   units.Watts `json:"constant_power_w"`
}

// MarshalJSON writes the screen's sleep time as text.
func (c Config) MarshalJSON() ([]byte, error) { return textjson.Marshal(c) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (c *Config) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, c) }

// A Buzzer is the state of the supply's buzzer.
type Buzzer int32

// The buzzer's states. No update can change a supply to or from BuzzerAbsent.
const (
	BuzzerOff Buzzer = iota
	BuzzerOn
	BuzzerAbsent
)

var buzzers = enum.Table[Buzzer]{
	{Value: BuzzerOff, Text: "off", Code: 0},
	{Value: BuzzerOn, Text: "on", Code: 1},
	{Value: BuzzerAbsent, Text: "absent", Code: 0xFFFF},
}

// String returns "off", "on" or "absent".
func (b Buzzer) String() string { return buzzers.String(b) }

// MarshalText returns the text of String.
func (b Buzzer) MarshalText() ([]byte, error) { return buzzers.Marshal(b) }

// UnmarshalText accepts the text of String, in any case.
func (b *Buzzer) UnmarshalText(text []byte) error { return buzzers.Unmarshal(b, text) }

// ReadConfig reads the settings, in one request once the model is known.
func (d *Device) ReadConfig(ctx context.Context) (Config, error) {
	return read(ctx, d, "read config", func(s supply) (Config, error) {
		c, _, err := s.readConfig(ctx)
		return c, err
	})
}

// UpdateConfig reads the settings, lets edit change them, validates all the
// changes, and writes only those, reading each back. A failure half way is a
// modbus.PartialError that says what was applied.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateConfig(ctx context.Context, edit func(*Config) error) error {
	return d.change(ctx, "update config", func(ctx context.Context, s supply) error { return s.updateConfig(ctx, edit) })
}

// CheckConfig is [Device.UpdateConfig] without the writes. It returns the
// settings as the supply would then hold them, rounded to its steps.
func (d *Device) CheckConfig(ctx context.Context, edit func(*Config) error) (Config, error) {
	return read(ctx, d, "check config", func(s supply) (Config, error) {
		c, _, err := s.planConfig(ctx, edit)
		return c, err
	})
}

// SetLocked locks or unlocks the front panel's keys.
func (d *Device) SetLocked(ctx context.Context, locked bool) error {
	return d.change(ctx, "set lock", func(ctx context.Context, s supply) error {
		return set(ctx, s, new(regmap.Progress), regLocked, locked)
	})
}

// SetConstantPower regulates the output to w, up to the model's rating. Zero
// switches that off.
//
// The supply raises its current limit to the maximum for this, and is assumed to
// choose its own voltage, so it is refused under either of the caller's
// ceilings. Set both set points again once it is off.
//
// The register is assumed to count 0.1 W, as other drivers have it. The manual
// says whole watts, and a supply that agrees would deliver ten times w. Try a
// load that can take that first.
func (d *Device) SetConstantPower(ctx context.Context, w units.Watts) error {
	return d.change(ctx, "set constant power", func(ctx context.Context, s supply) error {
		if _, err := s.regConstantPower().Encode(w); err != nil {
			return err
		}
		if err := s.ceilings.admitConstantPower(); err != nil && w != 0 {
			return err
		}
		return s.updateConfig(ctx, func(c *Config) error {
			if c.ConstantPowerOn = w != 0; c.ConstantPowerOn {
				c.ConstantPower = w
			}
			return nil
		})
	})
}

// configSettings has the unit ahead of the offsets that count in it, and each
// mode's switch behind its value. That of constant power must stay last.
func (s supply) configSettings(unit TemperatureUnit) settings[Config] {
	m := s.model
	internal, probe := regOffsets(unit)
	return settings[Config]{
		bind(regLocked, func(c *Config) *bool { return &c.Locked }),
		bind(regBacklight, func(c *Config) *int { return &c.Backlight }),
		bind(regScreenSleep, func(c *Config) *time.Duration { return &c.ScreenSleep }),
		bind(regBuzzer, func(c *Config) *Buzzer { return &c.Buzzer }),
		bind(regTemperatureUnit, func(c *Config) *TemperatureUnit { return &c.TemperatureUnit }),
		bind(internal, func(c *Config) *units.CelsiusDelta { return &c.TemperatureOffset }),
		bind(probe, func(c *Config) *units.CelsiusDelta { return &c.ProbeOffset }),
		bind(s.regFullBatteryCurrent(), func(c *Config) *units.Amps { return &c.FullBatteryCurrent }),
		bind(feature(m, m.HasMPPT, regMPPTRatio), func(c *Config) *float64 { return &c.MPPTRatio }),
		bind(feature(m, m.HasMPPT, regMPPTOn), func(c *Config) *bool { return &c.MPPTOn }),
		bind(s.regConstantPower(), func(c *Config) *units.Watts { return &c.ConstantPower }),
		bind(feature(m, m.HasConstantPower, regConstantPowerOn), func(c *Config) *bool { return &c.ConstantPowerOn }),
	}
}

func (s supply) readConfig(ctx context.Context) (Config, regmap.Image, error) {
	last := regLocked.Addr
	for _, span := range s.configSettings(TemperatureUnitCelsius).table().Spans() {
		if span.Len > 0 {
			last = max(last, span.Addr)
		}
	}
	image := regmap.Image{}
	if err := image.Read(ctx, s.client, regmap.Between(regLocked.Addr, last)); err != nil {
		return Config{}, nil, err
	}
	unit, err := selectedUnit(image)
	if err != nil {
		return Config{}, nil, err
	}
	c, err := s.configSettings(unit).table().Decode(image)
	return c, image, err
}

func (s supply) updateConfig(ctx context.Context, edit func(*Config) error) error {
	_, writes, err := s.planConfig(ctx, edit)
	if err != nil {
		return err
	}
	return s.store(ctx, new(regmap.Progress), writes...)
}

func (s supply) planConfig(ctx context.Context, edit func(*Config) error) (Config, []write, error) {
	held, _, err := s.readConfig(ctx)
	if err != nil {
		return Config{}, nil, err
	}
	want, err := regmap.Edit(held, edit)
	if err != nil {
		return Config{}, nil, err
	}
	// The caller's edit function may have waited for a person.
	now, image, err := s.readConfig(ctx)
	if err != nil {
		return Config{}, nil, err
	}
	if now != held {
		return Config{}, nil, errors.New("the settings changed during the call: try again")
	}
	state, err := switchTable.Decode(image)
	if err != nil {
		return Config{}, nil, err
	}
	writes, err := s.configWrites(ctx, held, want)
	if err != nil {
		return Config{}, nil, err
	}
	result, err := s.configSettings(want.TemperatureUnit).outcome(image, writes)
	if err != nil {
		return Config{}, nil, err
	}
	return result, writes, s.admitConfig(ctx, held, result, state)
}

func (s supply) configWrites(ctx context.Context, held, want Config) ([]write, error) {
	switch {
	case held.Buzzer == want.Buzzer:
	case held.Buzzer == BuzzerAbsent:
		return nil, errs.Invalidf("%s: %w: none is fitted", regBuzzer.Name, errors.ErrUnsupported)
	case want.Buzzer == BuzzerAbsent:
		return nil, errs.Invalidf("%s: %v is not one of %v, %v", regBuzzer.Name, want.Buzzer, BuzzerOff, BuzzerOn)
	}
	before, newUnit := held, held.TemperatureUnit != want.TemperatureUnit
	if newUnit {
		// Whether the supply converts its offsets is not known, so write both.
		unknown := units.CelsiusDelta(math.NaN())
		before.TemperatureOffset, before.ProbeOffset = unknown, unknown
	}
	writes, err := s.configSettings(want.TemperatureUnit).changes(before, want)
	if err != nil {
		return nil, err
	}
	// Constant power goes off before its value changes, which could be upward.
	if n := len(writes) - 1; held.ConstantPowerOn && !want.ConstantPowerOn {
		writes = slices.Concat(writes[n:], writes[:n])
	}
	if newUnit {
		return s.withConvertedLimits(ctx, writes, held.TemperatureUnit, want.TemperatureUnit)
	}
	return writes, nil
}

// admitConfig refuses what would trip the output, or take it past a ceiling.
func (s supply) admitConfig(ctx context.Context, held, result Config, state panel) error {
	mayComeBack := state.trip == TripLowInput
	switch {
	case result.TemperatureUnit == held.TemperatureUnit:
	case state.outputOn:
		return errs.Invalidf("%s: changing it can trip the supply: switch the output off first", regTemperatureUnit.Name)
	case mayComeBack:
		return errs.Invalidf("%s: the output may come back on while it changes: clear the %v trip first", regTemperatureUnit.Name, TripLowInput)
	}
	if result.ConstantPowerOn && (!held.ConstantPowerOn || result.ConstantPower != held.ConstantPower) {
		if err := s.ceilings.admitConstantPower(); err != nil {
			return err
		}
	}
	// A mode that was holding the output down may let it rise to the set points.
	modes := func(c Config) Config {
		return Config{MPPTOn: c.MPPTOn, MPPTRatio: c.MPPTRatio, ConstantPowerOn: c.ConstantPowerOn, ConstantPower: c.ConstantPower}
	}
	if (state.outputOn || mayComeBack) && modes(result) != modes(held) {
		return s.admitLiveSetPoints(ctx)
	}
	return nil
}
