package psu

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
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
	// come back on after a [Trip].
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

	// Unknown lists the settings above that could not be decoded. On an unknown
	// model, those include MPPT and all that follows it.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var configJSON = anySupply.configSettings(TemperatureUnitCelsius).table()

// MarshalJSON writes the screen's sleep time as text.
func (c Config) MarshalJSON() ([]byte, error) { return configJSON.Marshal(c) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (c *Config) UnmarshalJSON(data []byte) error { return configJSON.Unmarshal(data, c) }

// Adopt sets c, the settings that a supply of model m holds, to those saved from
// another supply. It keeps each setting that only one of the two has, and returns
// the JSON keys of those that it has skipped for that reason.
//
//	supply.UpdateConfig(ctx, func(c *psu.Config) error {
//		skipped = c.Adopt(saved, model)
//		return nil
//	})
func (c *Config) Adopt(saved Config, m Model) (skipped []string) {
	held := *c
	*c = saved
	for _, kept := range []string{
		keep("buzzer", &c.Buzzer, held.Buzzer, held.Buzzer == BuzzerAbsent || saved.Buzzer == BuzzerAbsent),
		keep("mppt_on", &c.MPPTOn, held.MPPTOn, !m.HasMPPT),
		keep("mppt_ratio", &c.MPPTRatio, held.MPPTRatio, !m.HasMPPT || saved.MPPTRatio == 0),
		keep("full_battery_current_a", &c.FullBatteryCurrent, held.FullBatteryCurrent, !m.HasFullBatteryCutoff),
		keep("constant_power_on", &c.ConstantPowerOn, held.ConstantPowerOn, !m.HasConstantPower),
		keep("constant_power_w", &c.ConstantPower, held.ConstantPower, !m.HasConstantPower),
	} {
		if kept != "" {
			skipped, c.Unknown = append(skipped, kept), c.Unknown.With(kept, held.Unknown.Has(kept))
		}
	}
	return skipped
}

// keep puts held back in a field that cannot be adopted, and returns its key if
// that made a difference.
func keep[V comparable](key string, field *V, held V, lacking bool) string {
	if !lacking || *field == held {
		return ""
	}
	*field = held
	return key
}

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
	return read(ctx, d, "read config", anyModel, func(s *supply) (Config, error) {
		c, _, err := s.readConfig(ctx)
		return c, err
	})
}

// UpdateConfig reads the settings, lets edit change them, validates all the
// changes, and writes only those, reading each back. A failure half way is a
// modbus.PartialError that says what was applied. It leaves constant power as
// [Device.SetConstantPower] does.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateConfig(ctx context.Context, edit func(*Config) error) error {
	return d.change(ctx, "update config", anyModel, func(ctx context.Context, s *supply) error { return s.updateConfig(ctx, edit) })
}

// CheckConfig is [Device.UpdateConfig] without the writes. It returns the
// settings as the supply would then hold them, rounded to its steps.
func (d *Device) CheckConfig(ctx context.Context, edit func(*Config) error) (Config, error) {
	return read(ctx, d, "check config", anyModel, func(s *supply) (Config, error) {
		p, err := s.planConfig(ctx, edit)
		return p.result, err
	})
}

// SetLocked locks or unlocks the front panel's keys.
func (d *Device) SetLocked(ctx context.Context, locked bool) error {
	return d.change(ctx, "set lock", anyModel, func(ctx context.Context, s *supply) error {
		return set(ctx, s, new(regmap.Progress), regLocked, locked)
	})
}

// configSettings has the unit ahead of the offsets that count in it, and each
// mode's switch behind its value. That of constant power must stay last.
func (s *supply) configSettings(unit TemperatureUnit) settings[Config] {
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
		bind(feature(s, m.HasMPPT, regMPPTRatio), func(c *Config) *float64 { return &c.MPPTRatio }),
		bind(feature(s, m.HasMPPT, regMPPTOn), func(c *Config) *bool { return &c.MPPTOn }),
		bind(s.regConstantPower(), func(c *Config) *units.Watts { return &c.ConstantPower }),
		bind(feature(s, m.HasConstantPower, regConstantPowerOn), func(c *Config) *bool { return &c.ConstantPowerOn }),
	}.orUnknown(func(c *Config) *modbus.UnknownKeys { return &c.Unknown })
}
