package psu

import (
	"math"
	"net/netip"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

const (
	perVolt              = 100
	maxRegisterVolts     = math.MaxUint16 / float64(perVolt)
	constantPowerPerWatt = 10
	noProbe              = 8888
	erasedWord           = 0xFFFF
	groupCount           = 10
	maxTimeLimit         = 99*time.Hour + 59*time.Minute

	addrSetPoints = 0x00 // the live ones: the voltage, and then the current
	addrVoltage   = addrSetPoints
	addrCurrent   = addrSetPoints + 1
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
	spanLive        = regmap.Between(0x00, 0x1D) // the status and the panel
	spanWiFi        = regmap.Between(0x30, 0x34)
)

// The registers that are the same on every model. Nothing from 0x24 to 0x2F is
// ever declared: 0x25 is a factory reset.
var (
	regOutputVoltage   = erasable(regmap.At(0x02, "voltage_v", regmap.Scaled[units.Volts](perVolt, 0, units.Volts(maxRegisterVolts))))
	regInputVoltage    = erasable(regmap.At(0x05, "input_voltage_v", regOutputVoltage.Codec))
	regCharge          = erasable(regmap.At(0x06, "charge_ah", counter[units.AmpHours](1000)))
	regEnergy          = erasable(regmap.At(0x08, "energy_wh", counter[units.WattHours](1000)))
	regOnTime          = erasableTime(regmap.At(0x0A, "on_time", clock(math.MaxUint16*time.Hour, time.Hour, time.Minute, time.Second)))
	regLocked          = regmap.At(0x0F, "locked", regmap.Bool())
	regTrip            = regmap.At(0x10, "trip", regmap.Enum(trips))
	regRegulation      = regmap.At(0x11, "regulation", regmap.Enum(regulations))
	regOutputOn        = regmap.At(0x12, "output_on", regmap.Bool())
	regTemperatureUnit = regmap.At(0x13, "temperature_unit", regmap.Enum(temperatureUnits))
	regBacklight       = erasable(regmap.At(0x14, "backlight", regmap.Int(0, 5)))
	regScreenSleep     = erasableTime(regmap.At(0x15, "screen_sleep", regmap.DurationOrOff(time.Minute, time.Minute, 9*time.Minute)))
	regModelCode       = regmap.At(0x16, "model_code", rawWord) // the firmware version follows it
	regUnit            = regmap.At(0x18, "unit", regmap.Int[uint8](1, 247))
	regBaud            = regmap.At(0x19, "baud", regmap.OneOf(9600, 14400, 19200, 38400, 56000, 57600, 115200, 2400, 4800))
	regBuzzer          = regmap.At(0x1C, "buzzer", regmap.Enum(buzzers))
	regGroup           = regmap.At(0x1D, "group", regmap.Int(0, groupCount-1))
	regDeviceStatus    = regmap.At(0x1E, "device_status", rawWord)
	regMPPTOn          = regmap.At(0x1F, "mppt_on", regmap.Bool())
	regMPPTRatio       = erasable(regmap.At(0x20, "mppt_ratio", regmap.Scaled(100, 0.75, 0.85)))
	regConstantPowerOn = regmap.At(0x22, "constant_power_on", regmap.Bool())

	timeLimit = clock(maxTimeLimit, time.Hour, time.Minute)
	rawWord   = regmap.Int[uint16](0, math.MaxUint16)
)

var wifiTable = regmap.Table[WiFi]{
	regmap.Bind(regmap.At(0x30, "host", regmap.Enum(wifiHosts)), func(w *WiFi) *WiFiHost { return &w.Host }),
	regmap.Bind(regmap.At(0x31, "pairing", regmap.Enum(wifiPairings)), func(w *WiFi) *WiFiPairing { return &w.Pairing }),
	regmap.Bind(regmap.At(0x32, "state", regmap.Enum(wifiStates)), func(w *WiFi) *WiFiState { return &w.State }),
	regmap.Bind(regmap.At(0x33, "ip", ipv4()).StandIn(netip.IPv6Unspecified()), func(w *WiFi) *netip.Addr { return &w.IP }),
}.OrUnknown(func(w *WiFi) *modbus.UnknownKeys { return &w.Unknown })

// anySupply lends its tables to JSON, which needs only their keys and stand-ins.
var anySupply = &supply{model: sk120}

func (s *supply) perAmp() float64 { return 1 / float64(s.model.CurrentStep) }

// regVoltage and regCurrent are the set points at addrSetPoints, or those of a group.
func (s *supply) regVoltage(base uint16) regmap.Register[units.Volts] {
	return erasable(regmap.At(base, "voltage_v", setPoint(perVolt, s.model.MaxVoltage, s.ceilings.voltage)))
}

func (s *supply) regCurrent(base uint16) regmap.Register[units.Amps] {
	return erasable(regmap.At(base+1, "current_a", setPoint(s.perAmp(), s.model.MaxCurrent, s.ceilings.current)))
}

// regRestoredCurrent is regCurrent that also takes what the supply ships with.
func (s *supply) regRestoredCurrent(base uint16) regmap.Register[units.Amps] {
	r := s.regCurrent(base)
	rated, shipped := r.Encode, setPoint(s.perAmp(), s.model.shippedCurrent(), s.ceilings.current).Encode
	r.Encode = func(a units.Amps) ([]uint16, error) {
		if regs, err := shipped(a); err == nil {
			return regs, nil
		}
		return rated(a) // for an error that names the rating
	}
	return r
}

func (s *supply) regOutputCurrent() regmap.Register[units.Amps] {
	return erasable(regmap.At(0x03, "current_a", regmap.Scaled(s.perAmp(), 0, s.model.MaxCurrent)))
}

func (s *supply) regOutputPower() regmap.Register[units.Watts] {
	return erasable(regmap.At(0x04, "power_w", regmap.Scaled(1/float64(s.model.PowerStep), 0, s.model.MaxPower)))
}

func regTemperatures(unit TemperatureUnit) (internal regmap.Register[units.Celsius], probe regmap.Register[*units.Celsius]) {
	return regmap.At(0x0D, "temperature_c", reading(unit)).StandIn(unknownNumber), regmap.At(0x0E, "probe_temperature_c", probeReading(unit))
}

func regOffsets(unit TemperatureUnit) (internal, probe regmap.Register[units.CelsiusDelta]) {
	return regmap.At(0x1A, "temperature_offset_c", offset(unit)), regmap.At(0x1B, "probe_offset_c", offset(unit))
}

func (s *supply) regFullBatteryCurrent() regmap.Register[units.Amps] {
	codec := orOff(positive(1000, min(s.model.MaxCurrent, math.MaxUint16/1000.0)))
	return feature(s, s.model.HasFullBatteryCutoff, erasable(regmap.At(0x21, "full_battery_current_a", codec)))
}

func (s *supply) regConstantPower() regmap.Register[units.Watts] {
	codec := orOff(positive(constantPowerPerWatt, s.model.MaxPower))
	return feature(s, s.model.HasConstantPower, erasable(regmap.At(0x23, "constant_power_w", codec)))
}

func groupAddr(n int) uint16 { return addrGroups + groupStride*uint16(n) }

func (s *supply) groupSpan(n int) regmap.Span {
	if s.model.HasProbeLimit {
		return regmap.Span{Addr: groupAddr(n), Len: 15}
	}
	return regmap.Span{Addr: groupAddr(n), Len: 14}
}

const keyOutputAtPowerOn = "output_at_power_on"

func regOutputAtPowerOn(group int) regmap.Register[bool] {
	return regmap.At(groupAddr(group)+13, keyOutputAtPowerOn, regmap.Bool())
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

func (s *supply) limitRegisters(group int, unit TemperatureUnit) limitRegisters {
	base, m := groupAddr(group), s.model
	return limitRegisters{
		lowInput:         erasable(regmap.At(base+2, "low_input_v", orOff(positive(perVolt, units.Volts(maxRegisterVolts))))),
		overVoltage:      erasable(regmap.At(base+3, "over_voltage_v", positive(perVolt, m.MaxOverVoltage))),
		overCurrent:      erasable(regmap.At(base+4, "over_current_a", positive(s.perAmp(), m.MaxOverCurrent))),
		overPower:        erasable(regmap.At(base+5, "over_power_w", positive(1/float64(m.OverPowerStep), m.MaxOverPower))),
		time:             erasableTime(regmap.At(base+6, "time", orOff(timeLimit))),
		charge:           erasable(regmap.At(base+8, "charge_ah", orOff(counter[units.AmpHours](1000)))),
		energy:           erasable(regmap.At(base+10, "energy_wh", orOff(counter[units.WattHours](100)))),
		overTemperature:  erasable(regmap.At(base+12, "over_temperature_c", s.temperatureLimit(unit))),
		probeTemperature: feature(s, m.HasProbeLimit, erasable(regmap.At(base+14, "probe_temperature_c", s.probeLimit(unit)))),
	}
}
