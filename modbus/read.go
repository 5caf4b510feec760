package modbus

import (
	"context"
	"encoding/binary"
	"fmt"
)

// ReadCoils reads n coils from addr on (function 01). n is 1 to 2000.
func (c *Client) ReadCoils(ctx context.Context, addr, n uint16) ([]bool, error) {
	return c.readBits(ctx, FuncReadCoils, addr, n)
}

// ReadDiscreteInputs reads n inputs from addr on (function 02). n is 1 to 2000.
func (c *Client) ReadDiscreteInputs(ctx context.Context, addr, n uint16) ([]bool, error) {
	return c.readBits(ctx, FuncReadDiscreteInputs, addr, n)
}

// ReadHoldingRegisters reads n registers from addr on (function 03). n is 1 to 125.
func (c *Client) ReadHoldingRegisters(ctx context.Context, addr, n uint16) ([]uint16, error) {
	return c.readRegisters(ctx, FuncReadHoldingRegisters, addr, n)
}

// ReadInputRegisters reads n registers from addr on (function 04). n is 1 to 125.
func (c *Client) ReadInputRegisters(ctx context.Context, addr, n uint16) ([]uint16, error) {
	return c.readRegisters(ctx, FuncReadInputRegisters, addr, n)
}

func (c *Client) readBits(ctx context.Context, fn Function, addr, n uint16) ([]bool, error) {
	data, err := c.read(ctx, fn, addr, n, MaxReadBits, (int(n)+7)/8)
	if err != nil {
		return nil, c.failAt(fn, addr, err)
	}
	bits := make([]bool, n)
	for i := range bits {
		bits[i] = data[i/8]&(1<<(i%8)) != 0
	}
	return bits, nil
}

func (c *Client) readRegisters(ctx context.Context, fn Function, addr, n uint16) ([]uint16, error) {
	data, err := c.read(ctx, fn, addr, n, MaxReadRegisters, 2*int(n))
	if err != nil {
		return nil, c.failAt(fn, addr, err)
	}
	regs := make([]uint16, n)
	for i := range regs {
		regs[i] = binary.BigEndian.Uint16(data[2*i:])
	}
	return regs, nil
}

// read returns exactly size bytes, or an error.
func (c *Client) read(ctx context.Context, fn Function, addr, n uint16, limit, size int) ([]byte, error) {
	if err := checkSpan(addr, int(n), limit); err != nil {
		return nil, err
	}
	data, err := c.exchange(ctx, Request{Function: fn, Data: header(addr, n, 0)})
	if err != nil {
		return nil, err
	}
	if len(data) != 1+size || int(data[0]) != size {
		return nil, fmt.Errorf("%w: want a count of %d and as many bytes, got [% X]", ErrBadReply, size, data)
	}
	return data[1:], nil
}
