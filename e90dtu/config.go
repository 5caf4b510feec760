package e90dtu

import (
	"cmp"
	"context"
	"maps"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Config is the radio's settings, apart from its unit and serial format. A
// host stores Sensor, Polling and Alarms, and does not act on them.
type Config struct {
	Tuning   Tuning   `json:"tuning"`
	Power    Power    `json:"power"`
	SendMode SendMode `json:"send_mode"` // a remote must be transparent for its replies to arrive
	Sensor   Sensor   `json:"sensor"`

	// BatteryCycle is how often the battery is measured in low-power mode: up
	// to 65535 minutes, or zero, whose effect is not documented. Outside that
	// mode it is measured every 10 s.
	BatteryCycle time.Duration `json:"battery_cycle"`

	// OutputAtPowerOn is the state of DO after a restart.
	OutputAtPowerOn bool `json:"output_at_power_on"`

	Polling Polling     `json:"polling"`
	Alarms  AlarmConfig `json:"alarms"`

	// Unknown lists the settings that the radio holds no known value for.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

// MarshalJSON writes durations as text, and leaves out what is unknown.
func (c Config) MarshalJSON() ([]byte, error) { return configTable.Marshal(c) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (c *Config) UnmarshalJSON(data []byte) error { return configTable.Unmarshal(data, c) }

// Sensor is how a remote treats the devices on its serial port. The two times
// are 0 to 65.535 s, and count in low-power mode only.
type Sensor struct {
	Supply Supply `json:"supply"`

	// EarlyWakeUp is how long VOUT is on before a request is passed on.
	EarlyWakeUp time.Duration `json:"early_wake_up"`

	// Timeout is how long the remote stays awake for the reply.
	Timeout time.Duration `json:"timeout"`
}

// MarshalJSON writes durations as text.
func (s Sensor) MarshalJSON() ([]byte, error) { return textjson.Marshal(s) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (s *Sensor) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, s) }

// ReadConfig reads all stored settings, which a remote that has not restarted
// may not be running on yet. It takes one request for a coil and 4 for the
// holding registers, or 10 from a radio that allows no reads across the holes in
// its map. A [Path] with short packets splits them further.
func (d *Device) ReadConfig(ctx context.Context) (Config, error) {
	c, err := d.readConfig(ctx, regmap.Image{}, nil)
	return c, d.base.Wrap("read config", err)
}

// UpdateConfig reads the settings, lets edit change them, checks every change,
// and then writes only those. If edit fails or a change is refused, nothing is
// written. A failure half way is a [*modbus.PartialError]. edit must not change
// settings through d itself.
//
// A host applies the changes at once, and a remote after [Device.Reboot]. A
// change to Tuning cuts this radio off from the other end: see [Device.Retune].
// Fixed-point mode would silence a remote, and is refused over the air.
func (d *Device) UpdateConfig(ctx context.Context, edit func(*Config) error) error {
	return d.base.Exclusive(ctx, "update config", func(ctx context.Context) error {
		plan, err := d.planConfig(ctx, edit)
		if err != nil {
			return err
		}
		var progress regmap.Progress
		for _, w := range plan.writes {
			if err := d.write(ctx, &progress, w); err != nil {
				return err
			}
		}
		if on := plan.after.OutputAtPowerOn; on != plan.before.OutputAtPowerOn {
			return progress.Step("output_at_power_on", d.base.Client.WriteCoil(ctx, addrOutputPowerOn, on))
		}
		return nil
	})
}

// CheckConfig is [Device.UpdateConfig] without the writes. It returns the
// settings as the radio would then hold them, with times and voltages rounded.
func (d *Device) CheckConfig(ctx context.Context, edit func(*Config) error) (Config, error) {
	plan, err := d.planConfig(ctx, edit)
	return plan.after, d.base.Wrap("check config", err)
}

// readConfig fills image, where newer takes the place of what the radio says.
func (d *Device) readConfig(ctx context.Context, image, newer regmap.Image) (Config, error) {
	if err := d.readBlocks(ctx, image, radioBlock, featureBlock); err != nil {
		return Config{}, err
	}
	if err := image.Read(ctx, d.base.Client, pollTableSpans...); err != nil {
		return Config{}, err
	}
	maps.Copy(image, newer)
	c, err := configTable.Decode(image)
	if err != nil {
		return Config{}, err
	}
	if c.OutputAtPowerOn, err = readBit(ctx, d.base.Client.ReadCoils, addrOutputPowerOn); err != nil {
		return Config{}, err
	}
	return c, nil
}

// A configPlan is the register writes that an edit calls for, and what they
// lead to.
type configPlan struct {
	before, after Config
	writes        []regmap.Write
}

func (d *Device) planConfig(ctx context.Context, edit func(*Config) error) (configPlan, error) {
	var unapplied regmap.Image // which a remote may not read back until it restarts
	if p := d.ownPath(); p != nil {
		unapplied = p.unapplied()
	}
	image := regmap.Image{}
	before, err := d.readConfig(ctx, image, unapplied)
	if err != nil {
		return configPlan{}, err
	}
	edited, err := regmap.Edit(before, edit)
	if err != nil {
		return configPlan{}, err
	}
	writes, err := configTable.Changes(before, edited)
	if err != nil {
		return configPlan{}, err
	}
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
	}
	after, err := configTable.Decode(image)
	if err := cmp.Or(err, d.checkChange(before, after, image)); err != nil {
		return configPlan{}, err
	}
	after.OutputAtPowerOn = edited.OutputAtPowerOn
	return configPlan{before: before, after: after, writes: writes}, nil
}

// checkChange refuses settings that are sound one by one, and do not work
// together or on this radio. What the radio holds already is not judged.
func (d *Device) checkChange(before, after Config, image regmap.Image) error {
	// In configuration mode a radio answers as unit 1, whatever role it shows.
	overTheAir := d.ownPath() != nil || surveyOf(image).role == RoleRemote && d.Unit() != 1
	if overTheAir && after.SendMode == SendFixedPoint && before.SendMode != SendFixedPoint {
		return errs.Invalidf("send_mode: fixed-point would strand the remote, since replies come back only from a transparent one")
	}
	length := after.Tuning.PacketLength
	for i, e := range after.Polling.Entries {
		if e == before.Polling.Entries[i] && length == before.Tuning.PacketLength {
			continue
		}
		if err := checkFit(cmp.Or(length, longestPacket), e); err != nil {
			return err
		}
	}
	return checkAlarmWakes(before, after)
}
