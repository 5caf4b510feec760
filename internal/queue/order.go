package queue

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// ErrOvertaken is why a write may not go: it would undo a later one.
var ErrOvertaken = errors.New("a later write to the same address has gone ahead of this one")

// An Order gives a later write the last word when it passes an earlier one. A
// call that may write joins it on arrival, and asks its [Ticket] before each
// write. The zero value is ready for use.
type Order struct {
	mu   sync.Mutex
	open []*Ticket // oldest first
}

// A Ticket is one call's place in an [Order].
type Ticket struct {
	order *Order
	outer *Ticket // the same call's, in a queue that it has come through

	passedBy []write // what later calls have written
	admitted write   // this call's latest
}

type ticketKey struct{}

// Join returns a place behind every call so far. The caller must leave it.
func (o *Order) Join(ctx context.Context) *Ticket {
	t := &Ticket{order: o}
	t.outer, _ = ctx.Value(ticketKey{}).(*Ticket)
	o.mu.Lock()
	defer o.mu.Unlock()
	o.open = append(o.open, t)
	return t
}

// Context returns ctx for the requests that t admits. A queue beneath then still
// stops a write that is overtaken up here, on its way down.
func (t *Ticket) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, ticketKey{}, t)
}

// Ticket returns the ticket of o that ctx carries, or nil.
func (o *Order) Ticket(ctx context.Context) *Ticket {
	t, _ := ctx.Value(ticketKey{}).(*Ticket)
	for t != nil && t.order != o {
		t = t.outer
	}
	return t
}

// Leave ends the call.
func (t *Ticket) Leave() {
	o := t.order
	o.mu.Lock()
	defer o.mu.Unlock()
	o.open = slices.DeleteFunc(o.open, func(other *Ticket) bool { return other == t })
}

// Admit is called just before req goes on. It returns [ErrOvertaken] if req would
// undo a later call's write. Otherwise earlier calls can no longer undo req.
func (t *Ticket) Admit(req modbus.Request) error {
	w := writeOf(req)
	for outer := t.outer; outer != nil && w.count > 0; outer = outer.outer {
		if outer.overtaken() {
			return ErrOvertaken
		}
	}
	o := t.order
	o.mu.Lock()
	defer o.mu.Unlock()
	if t.admitted = w; w.count == 0 {
		return nil
	}
	if slices.ContainsFunc(t.passedBy, w.undoes) {
		return ErrOvertaken
	}
	for _, earlier := range o.open[:max(0, slices.Index(o.open, t))] {
		if !slices.Contains(earlier.passedBy, w) {
			earlier.passedBy = append(earlier.passedBy, w)
		}
	}
	return nil
}

func (t *Ticket) overtaken() bool {
	t.order.mu.Lock()
	defer t.order.mu.Unlock()
	return slices.ContainsFunc(t.passedBy, t.admitted.undoes)
}

// A write is the coils or registers that a request changes: none if count is 0.
type write struct {
	unit         uint8
	prefix       string
	broadcast    bool
	fn           modbus.Function
	data         string
	first, count int
}

func writeOf(req modbus.Request) write {
	word := func(i int) int {
		if len(req.Data) < 2*i+2 {
			return 0
		}
		return int(binary.BigEndian.Uint16(req.Data[2*i:]))
	}
	w := write{unit: req.Unit, prefix: string(req.Prefix), broadcast: req.Broadcast, fn: req.Function, data: string(req.Data)}
	switch req.Function {
	case modbus.FuncWriteCoil, modbus.FuncWriteRegister, pdu.FuncMaskWrite:
		w.first, w.count = word(0), 1
	case modbus.FuncWriteCoils, modbus.FuncWriteRegisters:
		w.first, w.count = word(0), word(1)
	case pdu.FuncReadWrite:
		w.first, w.count = word(2), word(3)
	}
	return w
}

func (w write) undoes(later write) bool {
	sameDevice := w.broadcast || later.broadcast || w.unit == later.unit && w.prefix == later.prefix
	overlap := max(w.first, later.first) < min(w.first+w.count, later.first+later.count)
	return sameDevice && overlap && pdu.OnBits(w.fn) == pdu.OnBits(later.fn) && w != later
}
