package e831

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// Config is the module's settings, apart from its unit and serial format.
type Config struct {
	Role         Role          `json:"role"`
	InputReports Reports       `json:"input_reports"`
	PulseTime    time.Duration `json:"pulse_time"` // see [Device.SetPulseTime]
	PowerOn      PowerOn       `json:"power_on"`   // KeepLast stands in while it is unknown

	// Network is what the module has stored. It may still be running on older
	// values: see [Device.RestartNetwork].
	Network Network `json:"network"`

	// Unknown lists the settings above that could not be decoded.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

// MarshalJSON writes durations as text, and leaves out what Unknown lists.
func (c Config) MarshalJSON() ([]byte, error) { return configTable.Marshal(c) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (c *Config) UnmarshalJSON(data []byte) error { return configTable.Unmarshal(data, c) }

// ReadConfig reads all settings, in 15 requests. One that cannot be decoded, as
// in erased memory, does not fail it: see Config.Unknown and [Content].
func (d *Device) ReadConfig(ctx context.Context) (Config, error) {
	c, err := configTable.Read(ctx, d.base.Client, configSpans...)
	return c, d.base.Wrap("read config", err)
}

// UpdateConfig reads the settings, lets edit change them, checks every change,
// and then writes only those. If edit fails or a change is refused, nothing is
// written. A failure half way is a [*modbus.PartialError]. edit must not change
// settings through d itself.
//
// Changes to Network are stored, and apply after [Device.RestartNetwork].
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
// settings as the module would then hold them, with times rounded.
func (d *Device) CheckConfig(ctx context.Context, edit func(*Config) error) (Config, error) {
	c, _, err := d.planConfig(ctx, edit)
	return c, d.base.Wrap("check config", err)
}

// planConfig returns the writes that edit calls for, and what they lead to.
func (d *Device) planConfig(ctx context.Context, edit func(*Config) error) (Config, []regmap.Write, error) {
	image := regmap.Image{}
	if err := image.Read(ctx, d.base.Client, configSpans...); err != nil {
		return Config{}, nil, err
	}
	before, err := configTable.Decode(image)
	if err != nil {
		return Config{}, nil, err
	}
	edited, err := regmap.Edit(before, edit)
	if err != nil {
		return Config{}, nil, err
	}
	writes, err := configTable.Changes(before, edited)
	if err != nil {
		return Config{}, nil, err
	}
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
	}
	after, err := configTable.Decode(image)
	if err == nil {
		err = checkPackets(before.Network, after.Network)
	}
	if err != nil {
		return Config{}, nil, err
	}
	return after, writes, nil
}
