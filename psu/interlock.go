package psu

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// An interlock writes the output's switch, and gives switching off the last word.
//
// The queues stop an "on" that has not left. One that a transport already has may
// still arrive after the "off", so another "off" follows it.
type interlock struct {
	client   *modbus.Client
	patience time.Duration // for switching off, once the caller's context no longer counts

	mu   sync.Mutex
	offs uint64  // calls to switch off so far
	on   *flight // nil if there is none; only one switchOn runs at a time
}

// A flight is a write that switches on, while the transport has it.
type flight struct {
	over     chan struct{}
	followed bool  // by another "off"
	offErr   error // of that write
}

// mark returns the moment at which a call to switch on began.
func (l *interlock) mark() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offs
}

// switchOn writes "on", unless a switchOff has come since the mark.
func (l *interlock) switchOn(ctx context.Context, mark uint64) error {
	f := &flight{over: make(chan struct{})}
	defer close(f.over)
	err := errs.NotSent(ErrSwitchedOff)
	if l.setFlight(f, mark) {
		err = regOutputOn.Write(ctx, l.client, true)
	}
	overtaken := !l.setFlight(nil, mark) || errors.Is(err, queue.ErrOvertaken)
	switch {
	case !overtaken:
		return err
	case errors.Is(err, modbus.ErrNotSent):
		return errs.NotSent(ErrSwitchedOff)
	}
	ctx, cancel := l.detach(ctx)
	defer cancel()
	f.followed = true
	if f.offErr = regOutputOn.Write(ctx, l.client, false); f.offErr != nil {
		return &modbus.PartialError{Applied: []string{regOutputOn.Name}, Failed: "switch off again", Err: f.offErr}
	}
	return ErrSwitchedOff
}

// detach returns the context for making the load safe, which outlives ctx.
func (l *interlock) detach(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(modbus.Urgent(context.WithoutCancel(ctx)), l.patience)
}

// setFlight reports whether no switchOff has come since the mark.
func (l *interlock) setFlight(f *flight, mark uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.on = f
	return l.offs == mark
}

// switchOff writes "off" at once, and returns when no earlier "on" can undo it.
func (l *interlock) switchOff(ctx context.Context) error {
	l.mu.Lock()
	l.offs++
	f := l.on
	l.mu.Unlock()

	err := regOutputOn.Write(modbus.Urgent(ctx), l.client, false)
	if f == nil {
		return err
	}
	select {
	case <-f.over:
		if f.followed {
			return f.offErr
		}
		return err
	case <-ctx.Done():
		return errs.AfterSending(modbus.FuncWriteRegister, fmt.Errorf("a write that switches on is still under way: %w", ctx.Err()))
	}
}
