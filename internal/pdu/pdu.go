// Package pdu is the device's side of the eight standard functions, for the
// fakes, the simulators and transports that take requests apart.
package pdu

import (
	"encoding/binary"

	"github.com/modbuskit/modbuskit/modbus"
)

// Two rarer functions that write registers.
const (
	FuncMaskWrite modbus.Function = 0x16
	FuncReadWrite modbus.Function = 0x17
)

// An Op is a standard request, taken apart.
type Op struct {
	Function modbus.Function
	Addr     uint16
	Count    uint16
	Values   []uint16 // of a write; a coil is 0 or 1
}

// OnBits reports whether fn concerns coils or discrete inputs.
func OnBits(fn modbus.Function) bool {
	return fn == modbus.FuncReadCoils || fn == modbus.FuncReadDiscreteInputs ||
		fn == modbus.FuncWriteCoil || fn == modbus.FuncWriteCoils
}

// ByteCount returns how many bytes n bits or registers take.
func ByteCount(fn modbus.Function, n uint16) int {
	if OnBits(fn) {
		return (int(n) + 7) / 8
	}
	return 2 * int(n)
}

// Limit returns the most bits or registers in one request, or 0 if fn is not
// a standard function.
func Limit(fn modbus.Function) uint16 {
	switch fn {
	case modbus.FuncReadCoils, modbus.FuncReadDiscreteInputs:
		return modbus.MaxReadBits
	case modbus.FuncReadHoldingRegisters, modbus.FuncReadInputRegisters:
		return modbus.MaxReadRegisters
	case modbus.FuncWriteCoil, modbus.FuncWriteRegister:
		return 1
	case modbus.FuncWriteCoils:
		return modbus.MaxWriteBits
	case modbus.FuncWriteRegisters:
		return modbus.MaxWriteRegisters
	}
	return 0
}

// Parse takes a request apart, or returns the exception that it deserves.
func Parse(fn modbus.Function, data []byte) (Op, modbus.Exception) {
	if Limit(fn) == 0 {
		return Op{}, modbus.ExceptionIllegalFunction
	}
	if len(data) < 4 {
		return Op{}, modbus.ExceptionIllegalValue
	}
	op := Op{Function: fn, Addr: binary.BigEndian.Uint16(data), Count: binary.BigEndian.Uint16(data[2:])}
	rest := data[4:]
	sound := len(rest) == 0
	switch fn {
	case modbus.FuncWriteCoil:
		sound = sound && (op.Count == 0 || op.Count == 0xFF00)
		op.Count, op.Values = 1, []uint16{op.Count >> 15}
	case modbus.FuncWriteRegister:
		op.Count, op.Values = 1, []uint16{op.Count}
	case modbus.FuncWriteCoils, modbus.FuncWriteRegisters:
		size := ByteCount(fn, op.Count)
		if sound = len(rest) == 1+size && int(rest[0]) == size; sound {
			op.Values = unpack(fn, rest[1:], op.Count)
		}
	}
	if !sound || op.Count == 0 || op.Count > Limit(fn) {
		return Op{}, modbus.ExceptionIllegalValue
	}
	if int(op.Addr)+int(op.Count) > 0x10000 {
		return Op{}, modbus.ExceptionIllegalAddress
	}
	return op, 0
}

// ReadData returns the data of a request to read n items from addr on.
func ReadData(addr, n uint16) []byte {
	return []byte{byte(addr >> 8), byte(addr), byte(n >> 8), byte(n)}
}

// A Handler carries out an Op. For a read it returns Count values, a bit as 0
// or 1. A non-zero exception refuses the request.
type Handler func(Op) ([]uint16, modbus.Exception)

// Serve returns a device's response to a request.
func Serve(fn modbus.Function, data []byte, handle Handler) modbus.Response {
	op, refusal := Parse(fn, data)
	var values []uint16
	if refusal == 0 {
		values, refusal = handle(op)
	}
	switch {
	case refusal != 0:
		return Refuse(fn, refusal)
	case fn.IsRead():
		return modbus.Response{Function: fn, Data: pack(fn, values)}
	}
	return modbus.Response{Function: fn, Data: append([]byte(nil), data[:4]...)}
}

// Refuse returns the response that is exception e.
func Refuse(fn modbus.Function, e modbus.Exception) modbus.Response {
	return modbus.Response{Function: fn | modbus.ExceptionBit, Data: []byte{byte(e)}}
}

// Bit returns 1 for true and 0 for false.
func Bit(on bool) uint16 {
	if on {
		return 1
	}
	return 0
}

func pack(fn modbus.Function, values []uint16) []byte {
	size := ByteCount(fn, uint16(len(values)))
	data := make([]byte, 1+size)
	data[0] = byte(size)
	for i, v := range values {
		if OnBits(fn) {
			data[1+i/8] |= byte(v&1) << (i % 8)
		} else {
			binary.BigEndian.PutUint16(data[1+2*i:], v)
		}
	}
	return data
}

func unpack(fn modbus.Function, data []byte, n uint16) []uint16 {
	values := make([]uint16, n)
	for i := range values {
		if OnBits(fn) {
			values[i] = uint16(data[i/8] >> (i % 8) & 1)
		} else {
			values[i] = binary.BigEndian.Uint16(data[2*i:])
		}
	}
	return values
}
