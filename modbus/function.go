package modbus

import "fmt"

// A Function is a Modbus function code.
type Function uint8

// The functions that [Client] has methods for. [Client.Call] sends any other.
const (
	FuncReadCoils            Function = 0x01
	FuncReadDiscreteInputs   Function = 0x02
	FuncReadHoldingRegisters Function = 0x03
	FuncReadInputRegisters   Function = 0x04
	FuncWriteCoil            Function = 0x05
	FuncWriteRegister        Function = 0x06
	FuncWriteCoils           Function = 0x0F
	FuncWriteRegisters       Function = 0x10
)

// ExceptionBit is set in the function code of a reply that is an [Exception].
const ExceptionBit Function = 0x80

// The most that one request can carry.
const (
	MaxReadBits       = 2000
	MaxReadRegisters  = 125
	MaxWriteBits      = 1968
	MaxWriteRegisters = 123
	MaxData           = 252 // bytes after the function code
)

// IsRead reports whether f is one of the four reads, which are safe to repeat.
// Any other function is treated as one that changes the device.
func (f Function) IsRead() bool {
	return f >= FuncReadCoils && f <= FuncReadInputRegisters
}

// IsException reports whether f is the function code of an exception.
func (f Function) IsException() bool { return f&ExceptionBit != 0 }

var functionNames = map[Function]string{
	FuncReadCoils:            "read coils",
	FuncReadDiscreteInputs:   "read discrete inputs",
	FuncReadHoldingRegisters: "read holding registers",
	FuncReadInputRegisters:   "read input registers",
	FuncWriteCoil:            "write coil",
	FuncWriteRegister:        "write register",
	FuncWriteCoils:           "write coils",
	FuncWriteRegisters:       "write registers",
}

// String returns text such as "read coils" or "function 0x2B".
func (f Function) String() string {
	if f.IsException() {
		return "exception to " + (f &^ ExceptionBit).String()
	}
	if name, ok := functionNames[f]; ok {
		return name
	}
	return fmt.Sprintf("function 0x%02X", uint8(f))
}
