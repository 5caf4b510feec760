package sim

import (
	"maps"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	e90dtuOutputCoil  = 0x0000
	e90dtuPowerOnCoil = 0x0064
	e90dtuBattery     = 0x00C8

	e90dtuModel        = 0x07D0
	e90dtuFirmware     = 0x07DC
	e90dtuUnit         = 0x07E8
	e90dtuFactoryReset = 0x07E9
	e90dtuReboot       = 0x07EA
	e90dtuBaud         = 0x0834
	e90dtuDataBits     = 0x0835
	e90dtuParity       = 0x0836
	e90dtuStopBits     = 0x0837

	e90dtuAddress  = 0x0B6F
	e90dtuNetwork  = 0x0B71
	e90dtuAirspeed = 0x0B74
	e90dtuChannel  = 0x0B75
	e90dtuPower    = 0x0B77
	e90dtuFixed    = 0x0B78
	e90dtuWOR      = 0x0B79
	e90dtuRole     = 0x0B80
	e90dtuPacket   = 0x0B81
	e90dtuStrength = 0x0B88

	e90dtuPollTable     = 0x1838
	e90dtuPolling       = 0x1B58
	e90dtuPollCycle     = 0x1B59
	e90dtuPollCRC       = 0x1B5A
	e90dtuPollClear     = 0x1B5B
	e90dtuBatteryCycle  = 0x1B5C
	e90dtuSupply        = 0x1B5D
	e90dtuEarlyWakeUp   = 0x1B5E
	e90dtuSensorTimeout = 0x1B5F
	e90dtuAlarmLevel    = 0x1B60
	e90dtuAlarmClear    = 0x1B61
	e90dtuInputAlarm    = 0x1B62
	e90dtuInputTrigger  = 0x1B63
	e90dtuBatteryAlarm  = 0x1B64
	e90dtuThreshold     = 0x1B65
	e90dtuLowPower      = 0x1B66

	e90dtuEntries   = 10
	e90dtuEntrySize = 13
	e90dtuWORStep   = 500 * time.Millisecond
	e90dtuModelText = "E90-400SL30L\x00\x00"
)

type e90dtuRange struct{ low, high, factory uint16 }

// e90dtuWritable is every setting. The manual gives no factory value for the
// polling cycle, the wake-up times or the threshold.
var e90dtuWritable = func() map[uint16]e90dtuRange {
	table := map[uint16]e90dtuRange{
		e90dtuUnit: {1, 247, 1}, e90dtuBaud: {0, 3, 3}, e90dtuDataBits: {0, 1, 0},
		e90dtuParity: {0, 2, 0}, e90dtuStopBits: {0, 2, 0},
		e90dtuAddress: {0, 0xFFFF, 0}, e90dtuNetwork: {0, 255, 0}, e90dtuAirspeed: {0, 7, 2},
		e90dtuChannel: {0, 83, 23}, e90dtuPower: {0, 3, 0}, e90dtuFixed: {0, 1, 0},
		e90dtuWOR: {0, 7, 3}, e90dtuPacket: {0, 3, 0},
		e90dtuPolling: {0, 1, 0}, e90dtuPollCycle: {1, 0xFFFF, 1}, e90dtuPollCRC: {0, 1, 0},
		e90dtuBatteryCycle: {0, 0xFFFF, 10}, e90dtuSupply: {0, 1, 0},
		e90dtuEarlyWakeUp: {0, 0xFFFF, 5000}, e90dtuSensorTimeout: {0, 0xFFFF, 5000},
		e90dtuAlarmLevel: {0, 2, 0}, e90dtuInputAlarm: {0, 1, 0}, e90dtuInputTrigger: {0, 1, 0},
		e90dtuBatteryAlarm: {0, 1, 0}, e90dtuThreshold: {0, 15, 0}, e90dtuLowPower: {0, 1, 0},
	}
	for i := range uint16(e90dtuEntries * e90dtuEntrySize) {
		switch i % e90dtuEntrySize {
		case 0:
			table[e90dtuPollTable+i] = e90dtuRange{low: 1, high: 20}
		case 2:
			table[e90dtuPollTable+i] = e90dtuRange{high: 255}
		default:
			table[e90dtuPollTable+i] = e90dtuRange{high: 0xFFFF}
		}
	}
	return table
}()

func e90dtuCheck(addr, value uint16) modbus.Exception {
	allowed, ok := e90dtuWritable[addr]
	switch {
	case !ok:
		return modbus.ExceptionIllegalAddress
	case value < allowed.low, value > allowed.high, addr == e90dtuStopBits && value == 1:
		return modbus.ExceptionIllegalValue
	}
	return 0
}

// e90dtuSettings holds the writable holding registers.
type e90dtuSettings map[uint16]uint16

func e90dtuFactory() e90dtuSettings {
	s := e90dtuSettings{}
	for addr, allowed := range e90dtuWritable {
		s[addr] = allowed.factory
	}
	return s
}

func (s e90dtuSettings) on(addr uint16) bool { return s[addr] != 0 }

func (s e90dtuSettings) baud() int { return 1200 << s[e90dtuBaud] }

func (s e90dtuSettings) millis(addr uint16) time.Duration {
	return time.Duration(s[addr]) * time.Millisecond
}

func (s e90dtuSettings) batteryCycle() time.Duration {
	if s.on(e90dtuLowPower) {
		return time.Duration(s[e90dtuBatteryCycle]) * time.Minute
	}
	return 10 * time.Second
}

func (s e90dtuSettings) signal() airSignal {
	signal := airSignal{
		channel: s[e90dtuChannel], network: s[e90dtuNetwork], airspeed: max(s[e90dtuAirspeed], 2),
		packetLength: [...]int{240, 128, 64, 32}[s[e90dtuPacket]],
	}
	if s.on(e90dtuLowPower) {
		signal.worPeriod = time.Duration(1+s[e90dtuWOR]) * e90dtuWORStep
	}
	return signal
}

// handle carries out a request to the radio itself. A restart is left to the
// caller, which has a reply to send first.
func (r *E90DTU) handle(op pdu.Op) (values []uint16, restart bool, refusal modbus.Exception) {
	switch {
	case op.Function.IsRead():
		values, refusal = r.read(op)
	case pdu.OnBits(op.Function):
		refusal = r.writeCoil(op)
	default:
		restart, refusal = r.writeRegisters(op)
	}
	return values, restart, refusal
}

func (r *E90DTU) read(op pdu.Op) ([]uint16, modbus.Exception) {
	values := make([]uint16, op.Count)
	found := false
	for i := range op.Count {
		addr := op.Addr + i
		v, ok := r.cell(op.Function, addr)
		inBlock := addr > e90dtuAddress && addr < e90dtuStrength || addr > e90dtuPolling && addr < e90dtuLowPower
		if !ok && (r.strictReads || !inBlock) {
			return nil, modbus.ExceptionIllegalAddress
		}
		values[i], found = v, found || ok
	}
	if !found {
		return nil, modbus.ExceptionIllegalAddress
	}
	return values, 0
}

func (r *E90DTU) cell(table modbus.Function, addr uint16) (uint16, bool) {
	switch table {
	case modbus.FuncReadDiscreteInputs:
		return pdu.Bit(r.input), addr == 0
	case modbus.FuncReadCoils:
		if coil := r.coil(addr); coil != nil {
			return pdu.Bit(*coil), true
		}
		return 0, false
	case modbus.FuncReadInputRegisters:
		bits := math.Float32bits(float32(r.battery))
		if addr == e90dtuBattery {
			return uint16(bits >> 16), true
		}
		return uint16(bits), addr == e90dtuBattery+1
	}
	switch at := 2 * (int(addr) - e90dtuModel); {
	case at >= 0 && at < len(e90dtuModelText):
		return uint16(e90dtuModelText[at])<<8 | uint16(e90dtuModelText[at+1]), true
	case addr == e90dtuFirmware:
		return 0x0100, true
	case addr == e90dtuRole:
		return pdu.Bit(r.mode != E90DTURemote), true
	case addr == e90dtuStrength:
		return r.lastStrength, true
	}
	v, ok := r.stored[addr]
	if r.readsRunning && r.mode == E90DTURemote {
		v = r.running[addr]
	}
	return v, ok
}

func (r *E90DTU) coil(addr uint16) *bool {
	switch addr {
	case e90dtuOutputCoil:
		return &r.output
	case e90dtuPowerOnCoil:
		return &r.outputAtPowerOn
	}
	return nil
}

func (r *E90DTU) writeCoil(op pdu.Op) modbus.Exception {
	coil := r.coil(op.Addr)
	if coil == nil || op.Count != 1 {
		return modbus.ExceptionIllegalAddress
	}
	*coil = op.Values[0] != 0
	return 0
}

func (r *E90DTU) writeRegisters(op pdu.Op) (restart bool, refusal modbus.Exception) {
	switch op.Addr {
	case e90dtuFactoryReset, e90dtuReboot, e90dtuPollClear, e90dtuAlarmClear:
		return r.command(op)
	}
	for i, v := range op.Values {
		if refusal := e90dtuCheck(op.Addr+uint16(i), v); refusal != 0 {
			return false, refusal
		}
	}
	for i, v := range op.Values {
		r.stored[op.Addr+uint16(i)] = v
	}
	if r.mode == E90DTUHost {
		r.running = maps.Clone(r.stored)
	}
	return false, 0
}

func (r *E90DTU) command(op pdu.Op) (restart bool, refusal modbus.Exception) {
	switch {
	case op.Count != 1:
		return false, modbus.ExceptionIllegalAddress
	case op.Values[0] != 1:
		return false, modbus.ExceptionIllegalValue
	}
	switch op.Addr {
	case e90dtuFactoryReset:
		r.stored, r.outputAtPowerOn = e90dtuFactory(), false
	case e90dtuPollClear:
		for i := range uint16(e90dtuEntries * e90dtuEntrySize) {
			r.stored[e90dtuPollTable+i] = 0
		}
	case e90dtuAlarmClear:
		r.clearings++
	}
	return op.Addr == e90dtuFactoryReset || op.Addr == e90dtuReboot, 0
}
