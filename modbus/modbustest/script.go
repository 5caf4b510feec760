package modbustest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// TB is the part of [testing.TB] that a [Script] uses.
type TB interface {
	Helper()
	Errorf(format string, args ...any)
	Cleanup(func())
}

// A Script is a transport that expects certain requests in order. It compares
// unit, function and data, not the hints. It is safe for concurrent use.
type Script struct {
	t TB

	mu        sync.Mutex
	exchanges []Exchange
	played    int
}

// NewScript returns a transport that plays the exchanges. The test fails on
// any other request, and if some are left when it ends. With none, it checks
// that nothing is sent.
func NewScript(t TB, exchanges ...Exchange) *Script {
	t.Helper()
	s := &Script{t: t, exchanges: exchanges}
	t.Cleanup(s.checkFinished)
	return s
}

// RoundTrip implements [modbus.Transport].
func (s *Script) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	s.t.Helper()
	if err := ctx.Err(); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.played == len(s.exchanges) {
		return s.fail("comes after the end of the script:\n got %s  (%s)", requestHex(req), explain(req))
	}
	next := s.exchanges[s.played]
	want := next.Request
	if req.Unit != want.Unit || req.Function != want.Function || !bytes.Equal(req.Data, want.Data) {
		return s.fail("differs:\nwant %s  (%s)\n got %s  (%s)\n     %s",
			requestHex(want), explain(want), requestHex(req), explain(req), carets(requestHex(want), requestHex(req)))
	}
	s.played++
	// A frame in hex does not say that it is a broadcast, or that it only reads.
	if (req.Broadcast || req.ReadOnly && !want.ReadOnly) && errors.Is(next.Err, modbus.ErrTimeout) {
		return modbus.Response{}, silence(req)
	}
	return modbus.Response{Function: next.Response.Function, Data: bytes.Clone(next.Response.Data)}, next.Err
}

func (s *Script) fail(format string, args ...any) (modbus.Response, error) {
	s.t.Helper()
	s.t.Errorf("modbustest: request %d %s", s.played+1, fmt.Sprintf(format, args...))
	return modbus.Response{}, errs.NotSent(fmt.Errorf("request %d is not in the script", s.played+1))
}

func (s *Script) checkFinished() {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.played < len(s.exchanges) {
		want := s.exchanges[s.played].Request
		s.t.Errorf("modbustest: request %d of %d never came:\nwant %s  (%s)",
			s.played+1, len(s.exchanges), requestHex(want), explain(want))
	}
}

func requestHex(req modbus.Request) string { return rtuHex(req.Unit, req.Function, req.Data) }

// carets underlines the bytes of got that differ from want, the CRC aside.
func carets(want, got string) string {
	wanted, came := strings.Fields(want), strings.Fields(got)
	var line strings.Builder
	for i, b := range came[:len(came)-2] {
		if i < len(wanted)-2 && b == wanted[i] {
			line.WriteString("   ")
		} else {
			line.WriteString("^^ ")
		}
	}
	return strings.TrimRight(line.String(), " ")
}
