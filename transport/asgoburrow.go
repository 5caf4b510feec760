package transport

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	funcReadFIFO modbus.Function = 0x18

	maxFIFO            = 31  // registers in a queue
	maxReadWriteWrites = 121 // registers that function 23 can write
)

// A GoburrowAdapter has the methods of github.com/goburrow/modbus's Client, for
// one unit of any transport. It is safe for concurrent use.
//
// Its methods return the bytes that goburrow's do, but its errors are those of
// package modbus: an exception is a [modbus.Exception], not a *ModbusError. What
// goburrow refuses is [modbus.ErrInvalid], and so are values that do not fit their
// quantity. A reply that does not fit its request is [modbus.ErrBadReply].
type GoburrowAdapter struct{ client *modbus.Client }

// AsGoburrow lets code that was written for goburrow run on t:
//
//	var client goburrow.Client = transport.AsGoburrow(link, 4)
//
// It does no I/O. The calls have no context, so only t's timeouts end them.
func AsGoburrow(t modbus.Transport, unit uint8) *GoburrowAdapter {
	return &GoburrowAdapter{modbus.NewClient(t, unit)}
}

// ReadCoils returns 1 to 2000 coils, eight to a byte (function 01).
func (g *GoburrowAdapter) ReadCoils(address, quantity uint16) ([]byte, error) {
	return g.read(modbus.FuncReadCoils, address, quantity)
}

// ReadDiscreteInputs returns 1 to 2000 inputs, eight to a byte (function 02).
func (g *GoburrowAdapter) ReadDiscreteInputs(address, quantity uint16) ([]byte, error) {
	return g.read(modbus.FuncReadDiscreteInputs, address, quantity)
}

// ReadHoldingRegisters returns 1 to 125 registers (function 03).
func (g *GoburrowAdapter) ReadHoldingRegisters(address, quantity uint16) ([]byte, error) {
	return g.read(modbus.FuncReadHoldingRegisters, address, quantity)
}

// ReadInputRegisters returns 1 to 125 registers (function 04).
func (g *GoburrowAdapter) ReadInputRegisters(address, quantity uint16) ([]byte, error) {
	return g.read(modbus.FuncReadInputRegisters, address, quantity)
}

// WriteSingleCoil writes 0xFF00 for on or 0 for off, and returns that (function 05).
func (g *GoburrowAdapter) WriteSingleCoil(address, value uint16) ([]byte, error) {
	var refusal error
	if value != 0 && value != 0xFF00 {
		refusal = errs.Invalidf("state 0x%04X is not 0xFF00 (on) or 0x0000 (off)", value)
	}
	return g.call(modbus.FuncWriteCoil, bigEndian(address, value), refusal, repeats(address, value))
}

// WriteSingleRegister writes value, and returns it (function 06).
func (g *GoburrowAdapter) WriteSingleRegister(address, value uint16) ([]byte, error) {
	return g.call(modbus.FuncWriteRegister, bigEndian(address, value), nil, repeats(address, value))
}

// WriteMultipleCoils writes 1 to 1968 coils, and returns the quantity (function 15).
func (g *GoburrowAdapter) WriteMultipleCoils(address, quantity uint16, value []byte) ([]byte, error) {
	return g.writeMultiple(modbus.FuncWriteCoils, address, quantity, value)
}

// WriteMultipleRegisters writes 1 to 123 registers, and returns the quantity
// (function 16).
func (g *GoburrowAdapter) WriteMultipleRegisters(address, quantity uint16, value []byte) ([]byte, error) {
	return g.writeMultiple(modbus.FuncWriteRegisters, address, quantity, value)
}

// MaskWriteRegister changes bits of a register, and returns both masks (function 22).
func (g *GoburrowAdapter) MaskWriteRegister(address, andMask, orMask uint16) ([]byte, error) {
	return g.call(pdu.FuncMaskWrite, bigEndian(address, andMask, orMask), nil, repeats(address, andMask, orMask))
}

// ReadWriteMultipleRegisters writes 1 to 121 registers, and then returns 1 to 125
// (function 23).
func (g *GoburrowAdapter) ReadWriteMultipleRegisters(readAddress, readQuantity, writeAddress, writeQuantity uint16, value []byte) ([]byte, error) {
	refusal := cmp.Or(
		checkQuantity(readQuantity, modbus.MaxReadRegisters),
		checkQuantity(writeQuantity, maxReadWriteWrites),
		checkValues(pdu.FuncReadWrite, writeQuantity, value),
	)
	data := withValues(bigEndian(readAddress, readQuantity, writeAddress, writeQuantity), value)
	return g.call(pdu.FuncReadWrite, data, refusal, countedBytes(2*int(readQuantity)))
}

// ReadFIFOQueue returns a queue's registers, 31 at most (function 24). It is never
// repeated, since reading may empty the queue.
func (g *GoburrowAdapter) ReadFIFOQueue(address uint16) ([]byte, error) {
	return g.call(funcReadFIFO, bigEndian(address), nil, func(reply []byte) ([]byte, error) {
		if len(reply) >= 4 {
			size, n := int(binary.BigEndian.Uint16(reply)), int(binary.BigEndian.Uint16(reply[2:]))
			// The first size is the specification's. The second is the one that goburrow takes.
			if n <= maxFIFO && len(reply) == 4+2*n && (size == 2+2*n || size == 3+2*n) {
				return reply[4:], nil
			}
		}
		return nil, errs.BadReplyf("want two counts and up to %d registers, got [% X]", maxFIFO, reply)
	})
}

func (g *GoburrowAdapter) read(fn modbus.Function, address, quantity uint16) ([]byte, error) {
	return g.call(fn, bigEndian(address, quantity), checkQuantity(quantity, pdu.Limit(fn)), countedBytes(pdu.ByteCount(fn, quantity)))
}

func (g *GoburrowAdapter) writeMultiple(fn modbus.Function, address, quantity uint16, value []byte) ([]byte, error) {
	refusal := cmp.Or(checkQuantity(quantity, pdu.Limit(fn)), checkValues(fn, quantity, value))
	return g.call(fn, withValues(bigEndian(address, quantity), value), refusal, repeats(address, quantity))
}

// A replyCheck returns goburrow's part of a reply, if that fits the request.
type replyCheck func(reply []byte) ([]byte, error)

// call sends data, unless there is a refusal.
func (g *GoburrowAdapter) call(fn modbus.Function, data []byte, refusal error, check replyCheck) ([]byte, error) {
	fail := func(err error) ([]byte, error) {
		op := fmt.Sprintf("%v at 0x%04X", fn, binary.BigEndian.Uint16(data))
		return nil, &modbus.OpError{Device: "modbus", Unit: g.client.Unit(), Op: op, Err: err}
	}
	if refusal != nil {
		return fail(refusal)
	}
	reply, err := g.client.Call(context.Background(), fn, data)
	if err != nil {
		return fail(errs.Cause(err))
	}
	if reply, err = check(reply); err != nil {
		return fail(errs.AfterSending(fn, err))
	}
	return reply, nil
}

func countedBytes(size int) replyCheck {
	return func(reply []byte) ([]byte, error) {
		if len(reply) != 1+size || int(reply[0]) != size {
			return nil, errs.BadReplyf("want a count of %d and as many bytes, got [% X]", size, reply)
		}
		return reply[1:], nil
	}
}

// repeats checks a confirmation, which starts with the address.
func repeats(words ...uint16) replyCheck {
	return func(reply []byte) ([]byte, error) {
		if want := bigEndian(words...); !bytes.Equal(reply, want) {
			return nil, errs.BadReplyf("want [% X] confirmed, got [% X]", want, reply)
		}
		return reply[2:], nil
	}
}

func checkQuantity(quantity, limit uint16) error {
	return within("quantity", int(quantity), 1, int(limit))
}

func checkValues(fn modbus.Function, quantity uint16, value []byte) error {
	if size := pdu.ByteCount(fn, quantity); len(value) != size {
		return errs.Invalidf("quantity %d takes %d bytes, not %d", quantity, size, len(value))
	}
	return nil
}

func bigEndian(words ...uint16) (b []byte) {
	for _, w := range words {
		b = binary.BigEndian.AppendUint16(b, w)
	}
	return b
}

func withValues(head, value []byte) []byte { return append(append(head, byte(len(value))), value...) }
