package regmap

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Register is one value in a device's holding registers.
type Register[V any] struct {
	Name string // for messages; a setting's JSON key
	Addr uint16
	Codec[V]

	standIn V
}

// At declares a register.
func At[V any](addr uint16, name string, codec Codec[V]) Register[V] {
	return Register[V]{Name: name, Addr: addr, Codec: codec, standIn: usualStandIn[V]()}
}

// Span returns the addresses that r covers.
func (r Register[V]) Span() Span { return Span{Addr: r.Addr, Len: r.Len} }

// Read reads r by itself.
func (r Register[V]) Read(ctx context.Context, c *modbus.Client) (v V, err error) {
	image := Image{}
	if err := image.Read(ctx, c, r.Span()); err != nil {
		return v, err
	}
	return r.From(image)
}

// From decodes r from registers that have been read.
func (r Register[V]) From(image Image) (v V, err error) {
	regs, ok := image.words(r.Span())
	if !ok {
		return v, fmt.Errorf("%s: register 0x%04X has not been read", r.Name, r.Addr)
	}
	if v, err = r.Decode(regs); err != nil {
		err = fmt.Errorf("%s: %w", r.Name, err)
	}
	return v, err
}

// Write validates v and writes it. Its errors leave naming r to the caller.
func (r Register[V]) Write(ctx context.Context, c *modbus.Client, v V) error {
	regs, err := r.Encode(v)
	if err != nil {
		return err
	}
	return Write{Addr: r.Addr, Regs: regs}.Send(ctx, c)
}

// Prepare validates v and returns the write that would store it.
func (r Register[V]) Prepare(v V) (Write, error) {
	regs, err := r.Encode(v)
	if err != nil {
		return Write{}, fmt.Errorf("%s: %w", r.Name, err)
	}
	return Write{Name: r.Name, Addr: r.Addr, Regs: regs}, nil
}

// A Span is a run of addresses.
type Span struct{ Addr, Len uint16 }

// Between returns the span from first to last, both included.
func Between(first, last uint16) Span { return Span{Addr: first, Len: last - first + 1} }

// An Image holds registers that have been read, by address.
type Image map[uint16]uint16

// Read adds the spans to m, with one request each.
func (m Image) Read(ctx context.Context, c *modbus.Client, spans ...Span) error {
	for _, span := range spans {
		regs, err := c.ReadHoldingRegisters(ctx, span.Addr, span.Len)
		if err != nil {
			return errs.Cause(err)
		}
		m.Put(span.Addr, regs)
	}
	return nil
}

// Put stores regs from addr on.
func (m Image) Put(addr uint16, regs []uint16) {
	for i, word := range regs {
		m[addr+uint16(i)] = word
	}
}

func (m Image) words(span Span) ([]uint16, bool) {
	regs := make([]uint16, span.Len)
	for i := range span.Len {
		word, ok := m[span.Addr+i]
		if !ok {
			return nil, false
		}
		regs[i] = word
	}
	return regs, true
}
