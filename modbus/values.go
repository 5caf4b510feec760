package modbus

import (
	"bytes"
	"context"
	"math"
	"strings"
)

// ReadHoldingUint32 reads a 32-bit integer from two holding registers.
func (c *Client) ReadHoldingUint32(ctx context.Context, addr uint16, order WordOrder) (uint32, error) {
	return c.readUint32(ctx, FuncReadHoldingRegisters, addr, order)
}

// ReadInputUint32 reads a 32-bit integer from two input registers.
func (c *Client) ReadInputUint32(ctx context.Context, addr uint16, order WordOrder) (uint32, error) {
	return c.readUint32(ctx, FuncReadInputRegisters, addr, order)
}

// ReadHoldingFloat32 reads an IEEE 754 float from two holding registers. A NaN
// from the device is returned as it is.
func (c *Client) ReadHoldingFloat32(ctx context.Context, addr uint16, order WordOrder) (float32, error) {
	v, err := c.ReadHoldingUint32(ctx, addr, order)
	return math.Float32frombits(v), err
}

// ReadInputFloat32 reads an IEEE 754 float from two input registers. A NaN
// from the device is returned as it is.
func (c *Client) ReadInputFloat32(ctx context.Context, addr uint16, order WordOrder) (float32, error) {
	v, err := c.ReadInputUint32(ctx, addr, order)
	return math.Float32frombits(v), err
}

// ReadHoldingString reads text from n holding registers, high byte first. It
// ends at the first NUL, and trailing spaces are dropped. The bytes are the
// device's: quote them before they reach a terminal.
func (c *Client) ReadHoldingString(ctx context.Context, addr, n uint16) (string, error) {
	return c.readString(ctx, FuncReadHoldingRegisters, addr, n)
}

// ReadInputString is [Client.ReadHoldingString] for input registers.
func (c *Client) ReadInputString(ctx context.Context, addr, n uint16) (string, error) {
	return c.readString(ctx, FuncReadInputRegisters, addr, n)
}

// WriteUint32 writes a 32-bit integer to two holding registers, in one request.
func (c *Client) WriteUint32(ctx context.Context, addr uint16, value uint32, order WordOrder) error {
	if err := order.check(); err != nil {
		return c.failAt(FuncWriteRegisters, addr, err)
	}
	first, second := order.Split(value)
	return c.WriteRegisters(ctx, addr, []uint16{first, second})
}

// WriteFloat32 writes an IEEE 754 float to two holding registers, in one
// request. It refuses NaN and the infinities, which are more often a failed
// calculation than a setting; [Client.WriteUint32] sends any bits.
func (c *Client) WriteFloat32(ctx context.Context, addr uint16, value float32, order WordOrder) error {
	if v := float64(value); math.IsNaN(v) || math.IsInf(v, 0) {
		return c.failAt(FuncWriteRegisters, addr, invalidf("%v is not a finite number", value))
	}
	return c.WriteUint32(ctx, addr, math.Float32bits(value), order)
}

// WriteString fills n holding registers with text, high byte first, padded
// with NULs. Text that does not fit is refused.
func (c *Client) WriteString(ctx context.Context, addr, n uint16, text string) error {
	if len(text) > 2*int(n) {
		return c.failAt(FuncWriteRegisters, addr, invalidf("%q is %d bytes, and %d registers hold %d", text, len(text), n, 2*int(n)))
	}
	regs := make([]uint16, n)
	for i, b := range []byte(text) {
		regs[i/2] |= uint16(b) << (8 * (1 - i%2))
	}
	return c.WriteRegisters(ctx, addr, regs)
}

func (c *Client) readUint32(ctx context.Context, fn Function, addr uint16, order WordOrder) (uint32, error) {
	if err := order.check(); err != nil {
		return 0, c.failAt(fn, addr, err)
	}
	regs, err := c.readRegisters(ctx, fn, addr, 2)
	if err != nil {
		return 0, err
	}
	return order.Join(regs[0], regs[1]), nil
}

func (c *Client) readString(ctx context.Context, fn Function, addr, n uint16) (string, error) {
	data, err := c.read(ctx, fn, addr, n, MaxReadRegisters, 2*int(n))
	if err != nil {
		return "", c.failAt(fn, addr, err)
	}
	text, _, _ := bytes.Cut(data, []byte{0})
	return strings.TrimRight(string(text), " "), nil
}
