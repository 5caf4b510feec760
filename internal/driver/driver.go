// Package driver holds what the four device drivers have in common.
package driver

import (
	"context"
	"iter"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Base is a driver's hold on one unit.
type Base struct {
	Transport modbus.Transport
	Client    *modbus.Client

	name string
	turn chan struct{}
}

// New returns the base for the driver of the given package name.
func New(name string, t modbus.Transport, unit uint8, opts ...modbus.Option) Base {
	return Base{Transport: t, Client: modbus.NewClient(t, unit, opts...), name: name, turn: make(chan struct{}, 1)}
}

// Wrap returns err as the failure of op on this unit, or nil if err is nil.
func (b Base) Wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	return &modbus.OpError{Device: b.name, Unit: b.Client.Unit(), Op: op, Err: errs.Cause(err)}
}

// Exclusive runs f, a sequence of requests that other sequences on this driver
// must not interleave with, and wraps its error. It is not reentrant.
func (b Base) Exclusive(ctx context.Context, op string, f func() error) error {
	select {
	case b.turn <- struct{}{}:
	case <-ctx.Done():
		return b.Wrap(op, errs.NotSent(ctx.Err()))
	}
	defer func() { <-b.turn }()
	return b.Wrap(op, f())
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
