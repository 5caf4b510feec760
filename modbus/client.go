package modbus

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/anycount"
)

// A Client talks to one unit. It borrows its transport, holds no other
// resource, and is safe for concurrent use.
//
// Addresses are those on the wire, from 0. What a manual calls holding
// register 40001 is address 0.
type Client struct {
	transport Transport
	unit      uint8
	timeout   time.Duration
	gap       time.Duration
	whole     bool
	broadcast bool
}

// An Option configures a [Client].
type Option func(*Client)

// WithTimeout sets how long each attempt waits for this unit's reply, in place
// of the transport's own timeout.
func WithTimeout(d time.Duration) Option { return func(c *Client) { c.timeout = d } }

// WithGap asks for at least d of silence ahead of each request, for a device
// that drops requests that come too soon.
func WithGap(d time.Duration) Option { return func(c *Client) { c.gap = d } }

// WithWholeReads keeps each read in one request, so that its values are from one
// instant. A radio path then refuses a read that is too long for its packet with
// [ErrInvalid], where it would otherwise split it.
func WithWholeReads() Option { return func(c *Client) { c.whole = true } }

// NewClient returns a client for one unit of t. It does no I/O.
//
// Every unit can be addressed, 0 and 248 to 255 too, since real devices use
// them. To write to all units at once, see [Client.Broadcast].
func NewClient(t Transport, unit uint8, opts ...Option) *Client {
	c := &Client{transport: t, unit: unit}
	for _, opt := range opts {
		opt(c)
	}
	return c
}

// Unit returns the unit that c talks to.
func (c *Client) Unit() uint8 { return c.unit }

// Call sends any function with the given data, and returns the data of the
// reply. It checks only the reply's function code, so a read returns whatever
// count the device sends. Unless fn is one of the four reads it counts as a
// write, and is never repeated.
func (c *Client) Call(ctx context.Context, fn Function, data []byte) ([]byte, error) {
	var reply []byte
	var err error
	switch {
	case fn == 0 || fn.IsException():
		err = invalidf("function code %d is outside 1 to 127", uint8(fn))
	case len(data) > MaxData:
		err = invalidf("%d bytes of data is outside 0 to %d", len(data), MaxData)
	default:
		reply, err = c.exchange(anycount.Allow(ctx), Request{Function: fn, Data: data})
	}
	if err != nil {
		return nil, c.fail(fn.String(), err)
	}
	return reply, nil
}

// exchange returns the data of a reply that has the request's function. It
// adds c's unit and options to req.
func (c *Client) exchange(ctx context.Context, req Request) ([]byte, error) {
	if err := c.ready(ctx); err != nil {
		return nil, err
	}
	fn := req.Function
	req.Unit, req.Timeout, req.Gap, req.Broadcast = c.unit, c.timeout, c.gap, c.broadcast
	req.Whole = c.whole && fn.IsRead()
	resp, err := c.transport.RoundTrip(ctx, req)
	switch {
	case err != nil:
	case c.broadcast || resp.Function == fn:
		return resp.Data, nil
	case resp.Function == fn|ExceptionBit && len(resp.Data) == 1:
		err = Exception(resp.Data[0])
	default:
		err = fmt.Errorf("%w: got function 0x%02X with [% X]", ErrBadReply, uint8(resp.Function), resp.Data)
	}
	if !fn.IsRead() && !req.ReadOnly {
		err = markOutcome(err)
	}
	return nil, err
}

func (c *Client) ready(ctx context.Context) error {
	switch {
	case c.transport == nil:
		return invalidf("the transport is nil")
	case c.timeout < 0:
		return invalidf("timeout %v is negative", c.timeout)
	case c.gap < 0:
		return invalidf("gap %v is negative", c.gap)
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", ErrNotSent, ctx.Err())
	}
	return nil
}

func (c *Client) fail(op string, err error) error {
	return &OpError{Device: "modbus", Unit: c.unit, Op: op, Err: err}
}

func (c *Client) failAt(fn Function, addr uint16, err error) error {
	return c.fail(fmt.Sprintf("%v at 0x%04X", fn, addr), err)
}

func checkSpan(addr uint16, n, limit int) error {
	if n < 1 || n > limit {
		return invalidf("quantity %d is outside 1 to %d", n, limit)
	}
	if last := int(addr) + n - 1; last > 0xFFFF {
		return invalidf("quantity %d ends at address %d, outside 0 to 65535", n, last)
	}
	return nil
}

// header returns the two numbers that start every standard request, with room
// for more bytes.
func header(addr, second uint16, more int) []byte {
	data := make([]byte, 4, 4+more)
	binary.BigEndian.PutUint16(data, addr)
	binary.BigEndian.PutUint16(data[2:], second)
	return data
}
