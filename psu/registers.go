package psu

import (
	"math"
	"net/netip"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/units"
)

const (
	perVolt              = 100
	maxRegisterVolts     = math.MaxUint16 / float64(perVolt)
	constantPowerPerWatt = 10
	noProbe              = 8888
	groupCount           = 10

	addrSetPoints = 0x00
	addrGroups    = 0x50
	groupStride   = 0x10
)

// The blocks that are read in one request. A supply serves at most 32 registers.
var (
	spanSetPoints   = regmap.Between(0x00, 0x01)
	spanMeasurement = regmap.Between(0x02, 0x03)
	spanStatus      = regmap.Between(0x00, 0x13)
	spanSwitch      = regmap.Between(0x10, 0x12)
	spanPanel       = regmap.Between(0x10, 0x1D)
	spanWiFi        = regmap.Between(0x30, 0x34)
)

// The registers that are the same on every model. Nothing from 0x24 to 0x2F is
// ever declared: 0x25 is a factory reset.
var (
	regOutputVoltage   = regmap.At(0x02, "voltage_v", regmap.Scaled[units.Volts](perVolt, 0, units.Volts(maxRegisterVolts)))
	regInputVoltage    = regmap.At(0x05, "input_voltage_v", regOutputVoltage.Codec)
	regCharge          = regmap.At(0x06, "charge_ah", counter[units.AmpHours](1000))
	regEnergy          = regmap.At(0x08, "energy_wh", counter[units.WattHours](1000))
	regOnTime          = regmap.At(0x0A, "on_time", clock(math.MaxUint16*time.Hour, time.Hour, time.Minute, time.Second))
	regTemperature     = regmap.At(0x0D, "temperature_c", rawWord)
	regProbe           = regmap.At(0x0E, "probe_temperature_c", rawWord)
	regLocked          = regmap.At(0x0F, "locked", regmap.Bool())
	regTrip            = regmap.At(0x10, "trip", regmap.Enum(trips))
	regRegulation      = regmap.At(0x11, "regulation", regmap.Enum(regulations))
	regOutputOn        = regmap.At(0x12, "output_on", regmap.Bool())
	regTemperatureUnit = regmap.At(0x13, "temperature_unit", regmap.Enum(temperatureUnits))
	regBacklight       = regmap.At(0x14, "backlight", regmap.Int(0, 5))
	regScreenSleep     = regmap.At(0x15, "screen_sleep", regmap.DurationOrOff(time.Minute, time.Minute, 9*time.Minute))
	regModelCode       = regmap.At(0x16, "model_code", rawWord) // the firmware version follows it
	regUnit            = regmap.At(0x18, "unit", regmap.Int[uint8](1, 247))
	regBaud            = regmap.At(0x19, "baud", regmap.OneOf(9600, 14400, 19200, 38400, 56000, 57600, 115200, 2400, 4800))
	regBuzzer          = regmap.At(0x1C, "buzzer", regmap.Enum(buzzers))
	regGroup           = regmap.At(0x1D, "group", regmap.Int(0, groupCount-1))
	regDeviceStatus    = regmap.At(0x1E, "device_status", rawWord)
	regMPPTOn          = regmap.At(0x1F, "mppt_on", regmap.Bool())
	regMPPTRatio       = regmap.At(0x20, "mppt_ratio", regmap.Scaled(100, 0.75, 0.85))
	regConstantPowerOn = regmap.At(0x22, "constant_power_on", regmap.Bool())

	rawWord = regmap.Int[uint16](0, math.MaxUint16)
)

var wifiSettings = settings[WiFi]{
	bind(regmap.At(0x30, "host", regmap.Enum(wifiHosts)), func(w *WiFi) *WiFiHost { return &w.Host }),
	bind(regmap.At(0x31, "pairing", regmap.Enum(wifiPairings)), func(w *WiFi) *WiFiPairing { return &w.Pairing }),
	bind(regmap.At(0x32, "state", regmap.Enum(wifiStates)), func(w *WiFi) *WiFiState { return &w.State }),
	bind(regmap.At(0x33, "ip", ipv4()), func(w *WiFi) *netip.Addr { return &w.IP }),
}

func (s supply) perAmp() float64 { return 1 / float64(s.model.CurrentStep) }

// regVoltage and regCurrent are the set points at addrSetPoints, or those of a group.
func (s supply) regVoltage(base uint16) regmap.Register[units.Volts] {
	return regmap.At(base, "voltage_v", setPoint(perVolt, s.model.MaxVoltage, s.ceilings.voltage))
}

func (s supply) regCurrent(base uint16) regmap.Register[units.Amps] {
	return regmap.At(base+1, "current_a", setPoint(s.perAmp(), s.model.MaxCurrent, s.ceilings.current))
}

func (s supply) regOutputCurrent() regmap.Register[units.Amps] {
	return regmap.At(0x03, "current_a", regmap.Scaled(s.perAmp(), 0, s.model.MaxCurrent))
}

func (s supply) regOutputPower() regmap.Register[units.Watts] {
	return regmap.At(0x04, "power_w", regmap.Scaled(1/float64(s.model.PowerStep), 0, s.model.MaxPower))
}

func regOffsets(unit TemperatureUnit) (internal, probe regmap.Register[units.CelsiusDelta]) {
	return regmap.At(0x1A, "temperature_offset_c", offset(unit)), regmap.At(0x1B, "probe_offset_c", offset(unit))
}

func (s supply) regFullBatteryCurrent() regmap.Register[units.Amps] {
	codec := orOff(positive(1000, min(s.model.MaxCurrent, math.MaxUint16/1000.0)))
	return feature(s.model, s.model.HasFullBatteryCutoff, regmap.At(0x21, "full_battery_current_a", codec))
}

func (s supply) regConstantPower() regmap.Register[units.Watts] {
	codec := orOff(positive(constantPowerPerWatt, s.model.MaxPower))
	return feature(s.model, s.model.HasConstantPower, regmap.At(0x23, "constant_power_w", codec))
}

func groupAddr(n int) uint16 { return addrGroups + groupStride*uint16(n) }

func (s supply) groupSpan(n int) regmap.Span {
	if s.model.HasProbeLimit {
		return regmap.Span{Addr: groupAddr(n), Len: 15}
	}
	return regmap.Span{Addr: groupAddr(n), Len: 14}
}

func regOutputAtPowerOn(group int) regmap.Register[bool] {
	return regmap.At(groupAddr(group)+13, "output_at_power_on", regmap.Bool())
}

type limitRegisters struct {
	lowInput, overVoltage             regmap.Register[units.Volts]
	overCurrent                       regmap.Register[units.Amps]
	overPower                         regmap.Register[units.Watts]
	time                              regmap.Register[time.Duration]
	charge                            regmap.Register[units.AmpHours]
	energy                            regmap.Register[units.WattHours]
	overTemperature, probeTemperature regmap.Register[units.Celsius]
}

func (s supply) limitRegisters(group int, unit TemperatureUnit) limitRegisters {
	base, m := groupAddr(group), s.model
	return limitRegisters{
		lowInput:         regmap.At(base+2, "low_input_v", orOff(positive(perVolt, units.Volts(maxRegisterVolts)))),
		overVoltage:      regmap.At(base+3, "over_voltage_v", positive(perVolt, m.MaxOverVoltage)),
		overCurrent:      regmap.At(base+4, "over_current_a", positive(s.perAmp(), m.MaxOverCurrent)),
		overPower:        regmap.At(base+5, "over_power_w", positive(1/float64(m.OverPowerStep), m.MaxOverPower)),
		time:             regmap.At(base+6, "time", orOff(clock(99*time.Hour+59*time.Minute, time.Hour, time.Minute))),
		charge:           regmap.At(base+8, "charge_ah", orOff(counter[units.AmpHours](1000))),
		energy:           regmap.At(base+10, "energy_wh", orOff(counter[units.WattHours](100))),
		overTemperature:  regmap.At(base+12, "over_temperature_c", s.temperatureLimit(unit)),
		probeTemperature: feature(m, m.HasProbeLimit, regmap.At(base+14, "probe_temperature_c", s.probeLimit(unit))),
	}
}
