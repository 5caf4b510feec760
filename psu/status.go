package psu

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// Status is the live state of a supply.
type Status struct {
	// The set points, as held. A supply may hold a little more than its rating.
	VoltageSetPoint units.Volts `json:"voltage_set_point_v"`
	CurrentSetPoint units.Amps  `json:"current_set_point_a"`

	// What is measured at the output, and at the input.
	Voltage      units.Volts `json:"voltage_v"`
	Current      units.Amps  `json:"current_a"`
	Power        units.Watts `json:"power_w"`
	InputVoltage units.Volts `json:"input_voltage_v"`

	// The counters that the charge, energy and time limits watch.
	Charge units.AmpHours  `json:"charge_ah"`
	Energy units.WattHours `json:"energy_wh"`
	OnTime time.Duration   `json:"on_time"`

	// Temperature is that inside the supply. ProbeTemperature is nil when no
	// probe is plugged in.
	Temperature      units.Celsius  `json:"temperature_c"`
	ProbeTemperature *units.Celsius `json:"probe_temperature_c"`

	OutputOn   bool       `json:"output_on"`
	Regulation Regulation `json:"regulation"`
	Trip       Trip       `json:"trip"`
	Locked     bool       `json:"locked"` // the front panel's keys

	// Unknown lists the values above that could not be decoded.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

var statusJSON = anySupply.statusTable(TemperatureUnitCelsius)

// MarshalJSON writes the on-time as text.
func (s Status) MarshalJSON() ([]byte, error) { return statusJSON.Marshal(s) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (s *Status) UnmarshalJSON(data []byte) error { return statusJSON.Unmarshal(data, s) }

// A Regulation says which set point decides the output.
type Regulation int32

// The regulations.
const (
	RegulationConstantVoltage Regulation = iota + 1
	RegulationConstantCurrent
)

var regulations = enum.Table[Regulation]{
	{Value: RegulationConstantVoltage, Text: "constant-voltage", Code: 0},
	{Value: RegulationConstantCurrent, Text: "constant-current", Code: 1},
}

// String returns "constant-voltage" or "constant-current".
func (r Regulation) String() string { return regulations.String(r) }

// MarshalText returns the text of String.
func (r Regulation) MarshalText() ([]byte, error) { return regulations.Marshal(r) }

// UnmarshalText accepts the text of String, in any case.
func (r *Regulation) UnmarshalText(text []byte) error { return regulations.Unmarshal(r, text) }

// ReadStatus reads the live state, in one request once the model is known.
func (d *Device) ReadStatus(ctx context.Context) (Status, error) {
	return read(ctx, d, "read status", knownModel, func(s *supply) (Status, error) {
		image := regmap.Image{}
		if err := image.Read(ctx, s.client, spanStatus); err != nil {
			return Status{}, err
		}
		return s.statusIn(image)
	})
}

func (s *supply) statusIn(image regmap.Image) (Status, error) {
	return s.statusTable(selectedUnit(image)).Decode(image)
}

func (s *supply) statusTable(unit TemperatureUnit) regmap.Table[Status] {
	internal, probe := regTemperatures(unit)
	return regmap.Table[Status]{
		regmap.Bind(s.regVoltage(addrSetPoints), func(s *Status) *units.Volts { return &s.VoltageSetPoint }),
		regmap.Bind(s.regCurrent(addrSetPoints), func(s *Status) *units.Amps { return &s.CurrentSetPoint }),
		regmap.Bind(regOutputVoltage, func(s *Status) *units.Volts { return &s.Voltage }),
		regmap.Bind(s.regOutputCurrent(), func(s *Status) *units.Amps { return &s.Current }),
		regmap.Bind(s.regOutputPower(), func(s *Status) *units.Watts { return &s.Power }),
		regmap.Bind(regInputVoltage, func(s *Status) *units.Volts { return &s.InputVoltage }),
		regmap.Bind(regCharge, func(s *Status) *units.AmpHours { return &s.Charge }),
		regmap.Bind(regEnergy, func(s *Status) *units.WattHours { return &s.Energy }),
		regmap.Bind(regOnTime, func(s *Status) *time.Duration { return &s.OnTime }),
		regmap.Bind(internal, func(s *Status) *units.Celsius { return &s.Temperature }),
		regmap.Bind(probe, func(s *Status) **units.Celsius { return &s.ProbeTemperature }),
		regmap.Bind(regLocked, func(s *Status) *bool { return &s.Locked }),
		regmap.Bind(regTrip, func(s *Status) *Trip { return &s.Trip }),
		regmap.Bind(regRegulation, func(s *Status) *Regulation { return &s.Regulation }),
		regmap.Bind(regOutputOn, func(s *Status) *bool { return &s.OutputOn }),
	}.OrUnknown(func(s *Status) *modbus.UnknownKeys { return &s.Unknown })
}

// A Measurement is the voltage and current at the output.
type Measurement struct {
	Voltage units.Volts `json:"voltage_v"`
	Current units.Amps  `json:"current_a"`
}

// ReadMeasurement reads the output's voltage and current alone. Its reply is a
// fifth as long as that of [Device.ReadStatus], which tells on a slow link.
func (d *Device) ReadMeasurement(ctx context.Context) (Measurement, error) {
	return read(ctx, d, "read measurement", knownModel, func(s *supply) (Measurement, error) {
		return regmap.Table[Measurement]{
			regmap.Bind(regOutputVoltage, func(m *Measurement) *units.Volts { return &m.Voltage }),
			regmap.Bind(s.regOutputCurrent(), func(m *Measurement) *units.Amps { return &m.Current }),
		}.Read(ctx, s.client, spanMeasurement)
	})
}

// ReadRawDeviceStatus reads the register that the manual calls DEVICE. Its
// meaning is disputed, and it has no setter: writing it has dropped an output.
func (d *Device) ReadRawDeviceStatus(ctx context.Context) (uint16, error) {
	return read(ctx, d, "read raw device status", anyModel, func(s *supply) (uint16, error) {
		return regDeviceStatus.Read(ctx, s.client)
	})
}
