package modbus

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
)

// WriteCoil switches one coil (function 05).
func (c *Client) WriteCoil(ctx context.Context, addr uint16, on bool) error {
	var value uint16
	if on {
		value = 0xFF00
	}
	return c.write(ctx, FuncWriteCoil, header(addr, value, 0))
}

// WriteRegister writes one holding register (function 06).
func (c *Client) WriteRegister(ctx context.Context, addr, value uint16) error {
	return c.write(ctx, FuncWriteRegister, header(addr, value, 0))
}

// WriteCoils switches 1 to 1968 coils from addr on (function 15).
func (c *Client) WriteCoils(ctx context.Context, addr uint16, values []bool) error {
	if err := checkSpan(addr, len(values), MaxWriteBits); err != nil {
		return c.failAt(FuncWriteCoils, addr, err)
	}
	size := (len(values) + 7) / 8
	data := append(header(addr, uint16(len(values)), 1+size), byte(size))
	for i, on := range values {
		if i%8 == 0 {
			data = append(data, 0)
		}
		if on {
			data[len(data)-1] |= 1 << (i % 8)
		}
	}
	return c.write(ctx, FuncWriteCoils, data)
}

// WriteRegisters writes 1 to 123 holding registers from addr on (function 16).
func (c *Client) WriteRegisters(ctx context.Context, addr uint16, values []uint16) error {
	if err := checkSpan(addr, len(values), MaxWriteRegisters); err != nil {
		return c.failAt(FuncWriteRegisters, addr, err)
	}
	size := 2 * len(values)
	data := append(header(addr, uint16(len(values)), 1+size), byte(size))
	for _, v := range values {
		data = binary.BigEndian.AppendUint16(data, v)
	}
	return c.write(ctx, FuncWriteRegisters, data)
}

// write relies on all four writes being confirmed by their first four bytes.
func (c *Client) write(ctx context.Context, fn Function, data []byte) error {
	reply, err := c.exchange(ctx, Request{Function: fn, Data: data})
	if err == nil && !c.broadcast && !bytes.Equal(reply, data[:4]) {
		err = markOutcome(fmt.Errorf("%w: want [% X] confirmed, got [% X]", ErrBadReply, data[:4], reply))
	}
	if err != nil {
		return c.failAt(fn, binary.BigEndian.Uint16(data), err)
	}
	return nil
}
