package ectds10

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// Compensation says which temperature the probe corrects the conductivity by.
type Compensation int32

// The sources of compensation.
const (
	CompensationExternal Compensation = iota + 1 // the external sensor; the factory setting
	CompensationOnboard                          // the sensor on the transmitter's board
	CompensationOff                              // the conductivity as it is
)

var compensations = enum.Table[Compensation]{
	{Value: CompensationExternal, Text: "external", Code: 0},
	{Value: CompensationOnboard, Text: "onboard", Code: 1},
	{Value: CompensationOff, Text: "off", Code: 2},
}

// String returns "external", "onboard" or "off".
func (c Compensation) String() string { return compensations.String(c) }

// MarshalText returns the text of String.
func (c Compensation) MarshalText() ([]byte, error) { return compensations.Marshal(c) }

// UnmarshalText accepts the text of String, in any case.
func (c *Compensation) UnmarshalText(text []byte) error { return compensations.Unmarshal(c, text) }

// Config is how the probe turns what it senses into a [Reading]. The probe
// keeps it without power. Numbers are rounded to the nearest step, but one that
// would round to zero is refused.
type Config struct {
	Compensation Compensation `json:"compensation"`

	// TemperatureCoefficient is how much more the liquid conducts for each
	// degree, in percent: 0 to 10 in steps of 0.1, and 2 from the factory.
	TemperatureCoefficient float64 `json:"temperature_coefficient_percent"`

	// SalinityCoefficient is the salinity in mg/L for each µS/cm: 0 to 1 in
	// steps of 0.01, and 0.55 from the factory.
	SalinityCoefficient float64 `json:"salinity_coefficient"`

	// TDSCoefficient is the TDS in mg/L for each µS/cm: 0 to 1 in steps of
	// 0.01, and 0.5 from the factory.
	TDSCoefficient float64 `json:"tds_coefficient"`

	// ElectrodeConstant is the figure that the electrode's maker gives: 0.5 to
	// 1.5 in steps of 0.001, and 1 from the factory.
	ElectrodeConstant float64 `json:"electrode_constant"`

	// Unknown lists the numbers above whose registers are erased. Each then holds
	// 65535 steps, such as 655.35.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

// MarshalJSON returns every setting that Unknown does not list.
func (c Config) MarshalJSON() ([]byte, error) { return configTable.Marshal(c) }

// UnmarshalJSON changes the settings that data names and leaves the others, so
// that a partial file can be applied inside [Device.UpdateConfig]. An unknown
// key is an error.
func (c *Config) UnmarshalJSON(data []byte) error { return configTable.Unmarshal(data, c) }

var (
	configSpan  = regmap.Between(regCompensation.Addr, regElectrodeConstant.Addr)
	configTable = regmap.Table[Config]{
		regmap.Bind(regCompensation, func(c *Config) *Compensation { return &c.Compensation }),
		regmap.Bind(regTemperatureCoefficient, func(c *Config) *float64 { return &c.TemperatureCoefficient }),
		regmap.Bind(regSalinityCoefficient, func(c *Config) *float64 { return &c.SalinityCoefficient }),
		regmap.Bind(regTDSCoefficient, func(c *Config) *float64 { return &c.TDSCoefficient }),
		regmap.Bind(regElectrodeConstant, func(c *Config) *float64 { return &c.ElectrodeConstant }),
	}.OrUnknown(func(c *Config) *modbus.UnknownKeys { return &c.Unknown })
)

// ReadConfig returns the settings, in one request.
func (d *Device) ReadConfig(ctx context.Context) (Config, error) {
	c, err := configTable.Read(ctx, d.base.Client, configSpan)
	return c, d.base.Wrap("read config", err)
}

// UpdateConfig reads the settings, lets edit change them, checks every change
// and then writes only those. If edit fails, nothing is written. A failure
// after the first write is a [*modbus.PartialError].
//
// Other calls that change the probe wait meanwhile, so edit must not make any.
func (d *Device) UpdateConfig(ctx context.Context, edit func(*Config) error) error {
	return d.base.Exclusive(ctx, "update config", func(ctx context.Context) error {
		_, writes, err := d.planConfig(ctx, edit)
		if err != nil {
			return err
		}
		return regmap.Apply(ctx, d.base.Client, writes...)
	})
}

// CheckConfig is [Device.UpdateConfig] without the writes. It returns the
// settings as the probe would then hold them.
func (d *Device) CheckConfig(ctx context.Context, edit func(*Config) error) (Config, error) {
	c, _, err := d.planConfig(ctx, edit)
	return c, d.base.Wrap("check config", err)
}

// ReadCompensation returns the source of the temperature compensation.
func (d *Device) ReadCompensation(ctx context.Context) (Compensation, error) {
	return get(ctx, d, "read compensation", regCompensation)
}

// SetCompensation chooses the source of the temperature compensation.
func (d *Device) SetCompensation(ctx context.Context, c Compensation) error {
	return set(ctx, d, "set compensation", regCompensation, c)
}

// planConfig returns the writes that edit calls for, and their result.
func (d *Device) planConfig(ctx context.Context, edit func(*Config) error) (Config, []regmap.Write, error) {
	image := regmap.Image{}
	if err := image.Read(ctx, d.base.Client, configSpan); err != nil {
		return Config{}, nil, err
	}
	before, err := configTable.Decode(image)
	if err != nil {
		return Config{}, nil, err
	}
	after, err := regmap.Edit(before, edit)
	if err != nil {
		return Config{}, nil, err
	}
	writes, err := configTable.Changes(before, after)
	if err != nil {
		return Config{}, nil, err
	}
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
	}
	after, err = configTable.Decode(image)
	return after, writes, err
}
