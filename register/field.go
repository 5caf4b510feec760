package register

import (
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Field is a value at an address, and the variable that [Reader.Read] puts it
// in. The zero Field is invalid.
type Field struct {
	table table
	span  span
	err   error

	// decode returns the assignment to the variable, for when all fields are sound.
	decode func(regs []uint16) (assign func(), err error)
}

// Holding is a value in the holding registers from addr on (function 03).
func Holding[V any](addr uint16, dst *V, c Codec[V]) Field {
	return newField(holdingRegisters, addr, dst, c)
}

// Input is a value in the input registers from addr on (function 04).
func Input[V any](addr uint16, dst *V, c Codec[V]) Field {
	return newField(inputRegisters, addr, dst, c)
}

// Coil is one coil (function 01).
func Coil(addr uint16, dst *bool) Field { return newField(coils, addr, dst, Bit(0)) }

// Discrete is one discrete input (function 02).
func Discrete(addr uint16, dst *bool) Field { return newField(discreteInputs, addr, dst, Bit(0)) }

func newField[V any](t table, addr uint16, dst *V, c Codec[V]) Field {
	f := Field{table: t, span: span{int(addr), int(addr) + int(c.size)}, err: c.check()}
	switch {
	case dst == nil:
		f.err = errs.Invalidf("the variable is nil")
	case f.span.end > 1<<16:
		f.err = errs.Invalidf("%d registers end at address %d, outside 0 to 65535", c.size, f.span.end-1)
	}
	decode := c.decode
	f.decode = func(regs []uint16) (func(), error) {
		v, err := decode(regs)
		return func() { *dst = v }, err
	}
	return f
}

// A table is one of a device's four address spaces.
type table uint8

const (
	coils table = iota
	discreteInputs
	holdingRegisters
	inputRegisters
	tables // how many there are
)

func (t table) holdsBits() bool { return t == coils || t == discreteInputs }

// name gives an address both ways, since manuals differ.
func (t table) name(addr int) string {
	kind := [tables]string{"coil", "discrete input", "holding register", "input register"}[t]
	return fmt.Sprintf("%s 0x%04X (%d)", kind, addr, addr)
}

func failure(c *modbus.Client, op string, err error) error {
	e := &modbus.OpError{Device: "register", Op: op, Err: errs.Cause(err)}
	if c != nil {
		e.Unit = c.Unit()
	}
	return e
}

var errNilClient = errs.Invalidf("the client is nil")
