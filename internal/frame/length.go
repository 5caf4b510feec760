package frame

import "github.com/modbuskit/modbuskit/modbus"

// What RequestLen and ReplyLen return in place of a length.
const (
	TooShort = -1 // more data would tell
	Unknown  = -2 // the function does not say
)

// RequestLen returns how many bytes of data a request has, given their start.
func RequestLen(fn modbus.Function, data []byte) int {
	switch {
	case fn.IsRead(), fn == modbus.FuncWriteCoil, fn == modbus.FuncWriteRegister:
		return 4
	case fn == modbus.FuncWriteCoils, fn == modbus.FuncWriteRegisters:
		return counted(data, 4)
	}
	return Unknown
}

// ReplyLen returns how many bytes of data a reply has, given their start.
func ReplyLen(fn modbus.Function, data []byte) int {
	if fn.IsException() {
		return 1
	}
	switch fn {
	case modbus.FuncReadCoils, modbus.FuncReadDiscreteInputs,
		modbus.FuncReadHoldingRegisters, modbus.FuncReadInputRegisters,
		0x0C, 0x11, 0x14, 0x15, 0x17: // event log, server id, file records, read and write
		return counted(data, 0)
	case modbus.FuncWriteCoil, modbus.FuncWriteRegister,
		modbus.FuncWriteCoils, modbus.FuncWriteRegisters,
		0x0B: // event counter
		return 4
	case 0x07: // exception status
		return 1
	case 0x16: // mask write
		return 6
	case 0x18: // FIFO queue: a count of two bytes, of which the first is zero
		return counted(data, 1)
	}
	return Unknown
}

// counted is the length of data whose byte at index counts those after it.
func counted(data []byte, index int) int {
	if len(data) <= index {
		return TooShort
	}
	return index + 1 + int(data[index])
}
