// Package driver holds what the four device drivers have in common.
package driver

import (
	"context"
	"iter"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Base is a driver's hold on one unit.
type Base struct {
	Transport modbus.Transport
	Client    *modbus.Client

	name  string
	turn  *queue.Queue
	order *queue.Order
}

// New returns the base for the driver of the given package name.
func New(name string, t modbus.Transport, unit uint8, opts ...modbus.Option) Base {
	order := new(queue.Order)
	client := modbus.NewClient(inOrder(t, order), unit, opts...)
	return Base{Transport: t, Client: client, name: name, turn: new(queue.Queue), order: order}
}

// Wrap returns err as the failure of op on this unit, or nil if err is nil.
func (b Base) Wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	return &modbus.OpError{Device: b.name, Unit: b.Client.Unit(), Op: op, Err: errs.Cause(err)}
}

// Exclusive runs f, a sequence of requests that other sequences on this driver
// must not interleave with, and wraps its error. Urgent sequences go first. It is
// not reentrant.
//
// f must make its requests with the context that it is given. A write of its own
// then fails as not sent if a later call has already written there.
func (b Base) Exclusive(ctx context.Context, op string, f func(context.Context) error) error {
	ticket := b.order.Join(ctx)
	defer ticket.Leave()
	if err := b.turn.Take(ctx); err != nil {
		return b.Wrap(op, errs.NotSent(err))
	}
	defer b.turn.Release()
	return b.Wrap(op, f(ticket.Context(ctx)))
}

// inOrder returns t, with every write checked against those that have passed it.
func inOrder(t modbus.Transport, order *queue.Order) modbus.Transport {
	if t == nil {
		return nil // for the client to report
	}
	return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		if req.Function.IsRead() {
			return t.RoundTrip(ctx, req)
		}
		ticket := order.Ticket(ctx)
		if ticket == nil { // a call of one request, which takes no turn
			ticket = order.Join(ctx)
			defer ticket.Leave()
			ctx = ticket.Context(ctx)
		}
		if err := ticket.Admit(req); err != nil {
			return modbus.Response{}, errs.NotSent(err)
		}
		return t.RoundTrip(ctx, req)
	})
}

// A Stream describes one kind of event.
type Stream[E any] struct {
	Op    string
	Match modbus.Matcher

	// Start, if set, runs once the subscription stands, so that it misses
	// nothing. Its error ends the stream.
	Start func(context.Context) error

	// Decode returns the events in a frame that Match accepted.
	Decode func(frame []byte) []E
}

// Events returns the iterator for s. Each range over it subscribes anew.
func (s Stream[E]) Events(ctx context.Context, b Base) iter.Seq2[E, error] {
	return func(yield func(E, error) bool) {
		var none E
		sub, err := modbus.Subscribe(b.Transport, s.Match)
		if err == nil {
			defer sub.Close()
			if s.Start != nil {
				err = s.Start(ctx)
			}
		}
		if err != nil {
			if ctx.Err() == nil {
				yield(none, b.Wrap(s.Op, err))
			}
			return
		}
		for frame, err := range sub.Frames(ctx) {
			if err != nil {
				if !yield(none, b.Wrap(s.Op, err)) {
					return
				}
				continue
			}
			for _, event := range s.Decode(frame) {
				if !yield(event, nil) {
					return
				}
			}
		}
	}
}

// Sleep waits for d, or returns ctx's error.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
