package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A pollWatch tracks how far a path's knowledge of the remote's polling is
// behind the writes that have passed through it.
type pollWatch struct {
	changes, read int // the latest change, and the latest that has been read back

	// pending says that the remote may still be running on entries which it no
	// longer stores. A reboot ends that.
	pending bool
}

// follow takes note of a request to the remote, which may have been applied even
// if it was not confirmed. Times only grow, since the path cannot tell when the
// remote starts to use a new one.
func (p *Path) follow(req modbus.Request, confirmed bool) {
	op, refusal := pdu.Parse(req.Function, req.Data)
	if refusal != 0 || pdu.OnBits(op.Function) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	s := &p.settings
	for i, word := range op.Values {
		switch addr := op.Addr + uint16(i); {
		case addr == regEarlyWakeUp.Addr:
			s.EarlyWakeUp = max(s.EarlyWakeUp, time.Duration(word)*time.Millisecond)
		case addr == regSensorTimeout.Addr:
			s.SensorTimeout = max(s.SensorTimeout, time.Duration(word)*time.Millisecond)
		case addr == regBaud.Addr:
			s.RemoteBaud = min(s.RemoteBaud, baudOrSlowest(word))
		case addr >= addrPollTable && addr <= addrClearPollTable:
			p.polling.changes++
			p.polling.pending = true
		case addr == addrReboot && confirmed && p.polling.pending:
			p.polling.changes++
			p.polling.pending = false
		}
	}
}

// withCurrentPolling returns p's settings, after reading the remote's polling
// again if that has been changed.
func (p *Path) withCurrentPolling(ctx context.Context) (PathSettings, error) {
	for {
		p.mu.Lock()
		s, seen := p.settings, p.polling
		p.mu.Unlock()
		if seen.read == seen.changes {
			return s, nil
		}
		polling, err := p.remote.readPolling(ctx)
		if err != nil {
			// Only a context's error stays in the chain: the rest is about another request.
			cause := cmp.Or(ctx.Err(), errors.New(err.Error()))
			return s, errs.NotSent(fmt.Errorf("read the remote's changed polling: %w", cause))
		}
		p.notePolling(polling, seen)
	}
}

func (p *Path) notePolling(polling Polling, seen pollWatch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.polling != seen {
		return
	}
	var entries []PollEntry
	if seen.pending {
		entries = slices.Clone(p.settings.Polled)
	}
	for _, e := range polling.Entries.inUse() {
		if polling.Enabled && !slices.Contains(entries, e) {
			entries = append(entries, e)
		}
	}
	p.settings.Polled, p.polling.read = entries, seen.changes
}

// baudOrSlowest is good enough for a timeout, whatever the code.
func baudOrSlowest(code uint16) int {
	baud, err := regBaud.Decode([]uint16{code})
	if err != nil {
		return slowestBaud
	}
	return baud
}
