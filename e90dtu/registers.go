package e90dtu

import (
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// The addresses outside the holding registers.
const (
	addrInput         = 0x0000 // discrete input
	addrOutput        = 0x0000 // coil
	addrOutputPowerOn = 0x0064 // coil
	addrBattery       = 0x00C8 // two input registers
)

// The holding registers that have no codec.
const (
	addrModel = 0x07D0
	modelLen  = 7

	// Writing 1 to one of these, by itself, carries it out.
	addrFactoryReset   = 0x07E9
	addrReboot         = 0x07EA
	addrClearPollTable = 0x1B5B
	addrClearAlarm     = 0x1B61

	addrPollTable = 0x1838
)

const (
	erased       = 0xFFFF
	maxUnit      = 247
	longestWait  = 65535 * time.Millisecond
	longestCycle = 65535 * time.Minute
	worStep      = 500 * time.Millisecond
	longestWOR   = 8 * worStep
	slowestBaud  = 1200
	factoryBaud  = 9600
)

var (
	anyWord = regmap.Int[uint16](0, 65535)
	millis  = regmap.Duration(time.Millisecond, 0, longestWait)

	regFirmware = regmap.At(0x07DC, "firmware", anyWord)
	regUnit     = regmap.At(0x07E8, "unit", regmap.Int[uint8](1, maxUnit))
	regBaud     = regmap.At(0x0834, "baud", regmap.OneOf(slowestBaud, 2400, 4800, factoryBaud))
	regDataBits = regmap.At(0x0835, "data_bits", regmap.OneOf(8, 7))
	regParity   = regmap.At(0x0836, "parity", regmap.OneOf(modbus.ParityNone, modbus.ParityOdd, modbus.ParityEven))
	regStopBits = regmap.At(0x0837, "stop_bits", regmap.Word(decodeStopBits, encodeStopBits))

	regAddress      = regmap.At(0x0B6F, "tuning.address", anyWord)
	regNetwork      = regmap.At(0x0B71, "tuning.network", regmap.Int[uint8](0, 255))
	regAirspeed     = regmap.At(0x0B74, "tuning.airspeed", regmap.Enum(airspeeds))
	regChannel      = regmap.At(0x0B75, "tuning.channel", channelCodec()).StandIn(-1)
	regPower        = regmap.At(0x0B77, "power", regmap.Enum(powers))
	regSendMode     = regmap.At(0x0B78, "send_mode", regmap.Enum(sendModes))
	regWORPeriod    = regmap.At(0x0B79, "tuning.wor_period", regmap.OneOf(worStep, 2*worStep, 3*worStep, 4*worStep, 5*worStep, 6*worStep, 7*worStep, longestWOR))
	regRole         = regmap.At(0x0B80, "role", regmap.Enum(roles))
	regPacketLength = regmap.At(0x0B81, "tuning.packet_length", regmap.OneOf(240, 128, 64, 32))
	regRSSI         = regmap.At(0x0B88, "rssi", regmap.Word(decodeRSSI, nil))

	regPolling          = regmap.At(0x1B58, "polling.enabled", regmap.Bool())
	regPollCycle        = regmap.At(0x1B59, "polling.cycle", regmap.Duration(time.Minute, time.Minute, longestCycle))
	regPollCRC          = regmap.At(0x1B5A, "polling.append_crc", regmap.Bool())
	regBatteryCycle     = regmap.At(0x1B5C, "battery_cycle", regmap.DurationOrOff(time.Minute, time.Minute, longestCycle))
	regSensorSupply     = regmap.At(0x1B5D, "sensor.supply", regmap.Enum(supplies))
	regEarlyWakeUp      = regmap.At(0x1B5E, "sensor.early_wake_up", millis)
	regSensorTimeout    = regmap.At(0x1B5F, "sensor.timeout", millis)
	regAlarmLevel       = regmap.At(0x1B60, "alarms.level", regmap.Enum(alarmLevels))
	regInputAlarm       = regmap.At(0x1B62, "alarms.input", regmap.Bool())
	regInputTrigger     = regmap.At(0x1B63, "alarms.input_trigger", regmap.Enum(triggers))
	regBatteryAlarm     = regmap.At(0x1B64, "alarms.battery", regmap.Bool())
	regBatteryThreshold = regmap.At(0x1B65, "alarms.battery_threshold_v", regmap.Word(decodeThreshold, encodeThreshold))
	regLowPower         = regmap.At(0x1B66, "tuning.low_power", regmap.Bool())
)

func regPollEntry(index int) regmap.Register[PollEntry] {
	codec := regmap.Codec[PollEntry]{Len: entryLen, Decode: decodePollEntry, Encode: encodePollEntry}
	return regmap.At(addrPollTable+uint16(index)*entryLen, fmt.Sprintf("polling.entries[%d]", index), codec).StandIn(unknownEntry)
}

// isPolling reports whether the register at addr decides what a remote polls.
func isPolling(addr uint16) bool { return addr >= addrPollTable && addr <= addrClearPollTable }

// holds reports whether image has all the registers of the spans.
func holds(image regmap.Image, spans ...regmap.Span) bool {
	for _, span := range spans {
		for i := range span.Len {
			if _, ok := image[span.Addr+i]; !ok {
				return false
			}
		}
	}
	return true
}

// A block is runs of registers, in order, with holes between them.
type block []regmap.Span

func (b block) whole() regmap.Span {
	last := b[len(b)-1]
	return regmap.Between(b[0].Addr, last.Addr+last.Len-1)
}

var (
	radioBlock = block{
		regAddress.Span(),
		regNetwork.Span(),
		regmap.Between(regAirspeed.Addr, regChannel.Addr),
		regmap.Between(regPower.Addr, regWORPeriod.Addr),
		regmap.Between(regRole.Addr, regPacketLength.Addr),
	}
	featureBlock = block{
		pollSwitchSpan,
		regmap.Between(regBatteryCycle.Addr, regAlarmLevel.Addr),
		regmap.Between(regInputAlarm.Addr, regLowPower.Addr),
	}

	// pathSpans is what a path reads of each of its radios.
	pathSpans = slices.Concat(radioBlock, featureBlock, block{regBaud.Span()})

	serialSpan     = regmap.Between(regBaud.Addr, regStopBits.Addr)
	pollSwitchSpan = regmap.Between(regPolling.Addr, regPollCRC.Addr)

	// Nine entries are the most that fit in the longest packet.
	pollTableSpans = []regmap.Span{{Addr: addrPollTable, Len: 9 * entryLen}, regPollEntry(9).Span()}
	pollingSpans   = append([]regmap.Span{pollSwitchSpan}, pollTableSpans...)
)

var serialTable = regmap.Table[modbus.Serial]{
	regmap.Bind(regBaud, func(s *modbus.Serial) *int { return &s.Baud }),
	regmap.Bind(regDataBits, func(s *modbus.Serial) *int { return &s.DataBits }),
	regmap.Bind(regParity, func(s *modbus.Serial) *modbus.Parity { return &s.Parity }),
	regmap.Bind(regStopBits, func(s *modbus.Serial) *int { return &s.StopBits }),
}

// The parts of a Config. Each has a switch after the values that it puts to use.
var (
	tuningTable = regmap.Table[Config]{
		regmap.Bind(regAddress, func(c *Config) *uint16 { return &c.Tuning.Address }),
		regmap.Bind(regNetwork, func(c *Config) *uint8 { return &c.Tuning.Network }),
		regmap.Bind(regAirspeed, func(c *Config) *Airspeed { return &c.Tuning.Airspeed }),
		regmap.Bind(regChannel, func(c *Config) *Channel { return &c.Tuning.Channel }),
		regmap.Bind(regPacketLength, func(c *Config) *int { return &c.Tuning.PacketLength }),
		regmap.Bind(regWORPeriod, func(c *Config) *time.Duration { return &c.Tuning.WORPeriod }),
		regmap.Bind(regLowPower, func(c *Config) *bool { return &c.Tuning.LowPower }),
	}
	generalTable = regmap.Table[Config]{
		regmap.Bind(regPower, func(c *Config) *Power { return &c.Power }),
		regmap.Bind(regSendMode, func(c *Config) *SendMode { return &c.SendMode }),
		regmap.Bind(regBatteryCycle, func(c *Config) *time.Duration { return &c.BatteryCycle }),
		regmap.Bind(regSensorSupply, func(c *Config) *Supply { return &c.Sensor.Supply }),
		regmap.Bind(regEarlyWakeUp, func(c *Config) *time.Duration { return &c.Sensor.EarlyWakeUp }),
		regmap.Bind(regSensorTimeout, func(c *Config) *time.Duration { return &c.Sensor.Timeout }),
	}
	alarmTable = regmap.Table[Config]{
		regmap.Bind(regInputTrigger, func(c *Config) *Trigger { return &c.Alarms.InputTrigger }),
		regmap.Bind(regInputAlarm, func(c *Config) *bool { return &c.Alarms.Input }),
		regmap.Bind(regBatteryThreshold, func(c *Config) *units.Volts { return &c.Alarms.BatteryThreshold }),
		regmap.Bind(regBatteryAlarm, func(c *Config) *bool { return &c.Alarms.Battery }),
		regmap.Bind(regAlarmLevel, func(c *Config) *AlarmLevel { return &c.Alarms.Level }),
	}
	pollingTable = append(pollEntryFields(),
		regmap.Bind(regPollCycle, func(c *Config) *time.Duration { return &c.Polling.Cycle }),
		regmap.Bind(regPollCRC, func(c *Config) *bool { return &c.Polling.AppendCRC }),
		regmap.Bind(regPolling, func(c *Config) *bool { return &c.Polling.Enabled }),
	)
	configTable = slices.Concat(generalTable, alarmTable, pollingTable, tuningTable).OrUnknown(unknownKeys)
)

func unknownKeys(c *Config) *modbus.UnknownKeys { return &c.Unknown }

func pollEntryFields() regmap.Table[Config] {
	table := make(regmap.Table[Config], numPollEntries)
	for i := range table {
		table[i] = regmap.Bind(regPollEntry(i), func(c *Config) *PollEntry { return &c.Polling.Entries[i] })
	}
	return table
}

// inRegisterMap reports whether op starts in a part of the map that the radio uses.
func inRegisterMap(op pdu.Op) bool {
	switch {
	case op.Function == modbus.FuncReadDiscreteInputs:
		return op.Addr == addrInput
	case op.Function == modbus.FuncReadInputRegisters:
		return op.Addr == addrBattery || op.Addr == addrBattery+1
	case pdu.OnBits(op.Function):
		return op.Addr == addrOutput || op.Addr == addrOutputPowerOn
	}
	return op.Addr >= addrModel && op.Addr <= regLowPower.Addr
}
