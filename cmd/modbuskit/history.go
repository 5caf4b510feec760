package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// A history is what has happened on the link. The exit status and the hints go
// by it, so that they deny no write, and blame nothing that was seen to work.
type history struct {
	writes     atomic.Int32 // that are under way, or may have been obeyed
	answered   [256]atomic.Bool
	lastFailed atomic.Bool // the latest request got no sound reply
	lastHeard  atomic.Bool // yet more came than its echo, which the link's error tells of
}

func (h *history) mayHaveWritten() bool { return h.writes.Load() > 0 }

func (h *history) statusIfCutShort() int {
	if h.mayHaveWritten() {
		return exitUncertain
	}
	return exitInterrupted
}

// A line is a link that keeps a history, and shows a long wait.
type line struct {
	*transport.Link
	history *history
	con     *console.Console
}

func (l line) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	defer l.con.BeginIfSlow(fmt.Sprintf("waiting for unit %d", req.Unit)).End()
	isWrite := !req.Function.IsRead() && !req.ReadOnly
	if isWrite {
		l.history.writes.Add(1)
	}
	before := l.Stats()
	resp, err := l.Link.RoundTrip(ctx, req)
	after := l.Stats()
	sent, received := after.BytesSent-before.BytesSent, after.BytesReceived-before.BytesReceived
	l.history.lastHeard.Store(err != nil && received != 0 && received != sent)
	if isWrite && !mayHaveObeyed(resp, err) {
		l.history.writes.Add(-1)
	}
	failed := err != nil || resp.Function.IsException() && len(resp.Data) > 0 && isSilence(modbus.Exception(resp.Data[0]))
	if l.history.lastFailed.Store(failed); !failed {
		l.history.answered[req.Unit].Store(true)
	}
	return resp, err
}

// mayHaveObeyed is true for the three exceptions that are no refusal, too.
func mayHaveObeyed(resp modbus.Response, err error) bool {
	if err != nil {
		return errors.Is(err, modbus.ErrOutcomeUnknown)
	}
	unsure := []modbus.Exception{modbus.ExceptionDeviceFailure, modbus.ExceptionAcknowledge, modbus.ExceptionGatewayNoReply}
	return !resp.Function.IsException() || len(resp.Data) == 0 || slices.Contains(unsure, modbus.Exception(resp.Data[0]))
}

// isSilence includes a call's own time limit, and a gateway's word that nothing
// behind it has answered.
func isSilence(err error) bool {
	return errors.Is(err, modbus.ErrTimeout) || errors.Is(err, context.DeadlineExceeded) ||
		errors.Is(err, modbus.ExceptionGatewayNoPath) || errors.Is(err, modbus.ExceptionGatewayNoReply)
}
