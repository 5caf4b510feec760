package psu

import (
	"context"
	"fmt"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// An interlock lets switching off overtake switching on, and have the last word.
// Only one switchOn runs at a time.
type interlock struct {
	mu      sync.Mutex
	offs    uint64        // calls to switch off so far
	cancel  func()        // stops the write that switches on
	writing chan struct{} // closed when that write has returned; nil if there is none
}

// ticket marks the moment at which a call to switch on began.
func (l *interlock) ticket() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.offs
}

// switchOn calls send, unless a switchOff has come since the ticket.
func (l *interlock) switchOn(ctx context.Context, ticket uint64, send func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	writing := make(chan struct{})
	defer close(writing)

	l.mu.Lock()
	if l.offs != ticket {
		l.mu.Unlock()
		return ErrSwitchedOff
	}
	l.cancel, l.writing = cancel, writing
	l.mu.Unlock()

	err := send(ctx)

	l.mu.Lock()
	defer l.mu.Unlock()
	l.cancel, l.writing = nil, nil
	if l.offs != ticket {
		return ErrSwitchedOff
	}
	return err
}

// switchOff calls send at once. A write that switches on may be under way, and
// nothing says which of the two reaches the supply first, so it is then
// cancelled, awaited and followed by a second send.
func (l *interlock) switchOff(ctx context.Context, send func() error) error {
	l.mu.Lock()
	l.offs++
	writing := l.writing
	if writing != nil {
		l.cancel()
	}
	l.mu.Unlock()

	if err := send(); writing == nil {
		return err
	}
	select {
	case <-writing:
		return send()
	case <-ctx.Done():
		return errs.AfterSending(modbus.FuncWriteRegister, fmt.Errorf("a write that switches on is still under way: %w", ctx.Err()))
	}
}
