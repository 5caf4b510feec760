package adapter

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	lateTimeouts   = 5                      // for how many a reply is still expected
	assumedTimeout = time.Second            // of a handler that has none
	longestTimeout = 24 * time.Hour         // keeps sums from overflowing
	longestPause   = 250 * time.Millisecond // inside an exception
)

var errInDoubt = errors.New("what came may be the late reply to an earlier write")

// New returns a transport that gives each request its own timeout, and never
// another's reply.
func New(h Handler) modbus.Transport {
	return &adapter{line: &managed{port: newPort(h)}}
}

// managed is the line of a client whose handler can be closed.
type managed struct {
	port
	ledger

	nobody      int  // how many of the nobodies seem to have been answered
	justDrained bool // by reads, and nothing has been sent since
}

func (m *managed) carry(ctx context.Context, req modbus.Request, ready func() error) (modbus.Response, error) {
	if req.Unit == nobodies[m.nobody%len(nobodies)] { // it is somebody
		m.nobody++
	}
	// A write goes even so: it may be a switch-off.
	if err := m.drain(ctx, req); err != nil && req.Function.IsRead() {
		return modbus.Response{}, errs.NotSent(err)
	}
	resp, expires, failed := m.attempt(ctx, req, ready)
	switch {
	case failed != nil:
		return resp, failed.errorFor(req.Function)
	case m.doubts(req, resp):
		if !m.overtake(ctx, req) {
			m.owe(req, expires, false)
		}
		return modbus.Response{}, (&failure{badReply, errInDoubt}).errorFor(req.Function)
	}
	return resp, nil
}

// attempt sends req, and enters in the ledger what a failure leaves owed. It
// returns for how long req's reply is expected.
func (m *managed) attempt(ctx context.Context, req modbus.Request, ready func() error) (modbus.Response, time.Time, *failure) {
	timeout, restore, err := m.open(ctx, req.Timeout)
	defer restore()
	if err == nil {
		err = ready()
	}
	if err != nil {
		return modbus.Response{}, time.Time{}, &failure{notSent, err}
	}
	start := time.Now()
	resp, failed := m.exchange(ctx, req)
	took := time.Since(start)
	if timeout <= 0 && failed != nil && failed.kind == timedOut {
		timeout = took
	}
	timeout = min(cmp.Or(max(timeout, 0), assumedTimeout), longestTimeout)
	expires := start.Add(max(took, timeout) + lateTimeouts*timeout + timeout/4) // the quarter is for the wire

	afterDrain := m.justDrained
	m.justDrained = false
	if code, ok := cutException(req, resp, failed); ok && !m.hasIDs {
		m.oweScrap(req.Unit, time.Now().Add(min(timeout, longestPause)))
		resp, failed = pdu.Refuse(req.Function, code), nil
	}
	if failed == nil {
		m.answered(req.Unit)
		return resp, expires, nil
	}
	if m.hasIDs || failed.kind == notSent {
		return resp, expires, failed
	}
	if afterDrain && failed.kind == badReply {
		m.nobody++ // that may have been an answer to the drain
	}
	m.owe(req, expires, failed.kind == timedOut)
	return resp, expires, failed
}

// overtake follows an urgent write whose reply is in doubt with a read, and
// reports whether that was answered. If so, the write's reply is no longer owed.
// Without this, each repeat of the write would put the next in doubt, for ever.
func (m *managed) overtake(ctx context.Context, write modbus.Request) bool {
	read := modbus.Request{
		Unit: write.Unit, Function: modbus.FuncReadHoldingRegisters, Timeout: write.Timeout,
		Data: []byte{write.Data[0], write.Data[1], 0, 1},
	}
	if pdu.OnBits(write.Function) {
		read.Function = modbus.FuncReadCoils
	}
	if m.doubts(read, modbus.Response{}) {
		return false
	}
	time.Sleep(write.Gap)
	_, _, failed := m.attempt(ctx, read, func() error { return nil })
	return failed == nil
}
