package adapter

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	drainTimeout        = 10 * time.Millisecond
	gatewayDrainTimeout = 100 * time.Millisecond // it may hand a new connection what it has kept
	drainReads          = 4                      // to one of the nobodies
	drainTries          = 6                      // of those: enough for a full port, at a frame's length each
)

// nobodies are units that should not answer a read: the broadcast address, and a
// reserved one for a line on which some device does.
var nobodies = [...]uint8{0, 250}

var errNeverSilent = errors.New("the line does not fall silent, so a reply could be any request's")

// drain empties the port ahead of next. Closing does not always do that, and a
// client reads only after it has sent something. So drain sends reads that
// nobody answers, until one of them times out.
func (m *managed) drain(ctx context.Context, next modbus.Request) error {
	began := time.Now()
	if m.hasIDs || !m.timesOut {
		m.close()
		m.drained(began)
		return nil
	}
	defer time.Sleep(next.Gap)

	// Should a device answer after all, that must not pass for next's reply.
	read := modbus.Request{Function: modbus.FuncReadInputRegisters, Data: pdu.ReadData(0, 1), Timeout: drainTimeout}
	if next.Function == read.Function {
		read.Function = modbus.FuncReadHoldingRegisters
	}
	tries := 1
	if next.Function.IsRead() { // which can afford to wait
		tries = drainTries
		if m.socket {
			read.Timeout = gatewayDrainTimeout
		}
	}
	for range tries {
		read.Unit = nobodies[m.nobody%len(nobodies)]
		empty, err := m.readUntilEmpty(ctx, read)
		if empty {
			m.drained(began)
			m.justDrained = true
		}
		if empty || err != nil {
			return err
		}
		m.nobody++
	}
	return errNeverSilent
}

func (m *managed) readUntilEmpty(ctx context.Context, read modbus.Request) (empty bool, err error) {
	for n := range drainReads {
		_, restore, err := m.open(ctx, read.Timeout)
		if err != nil {
			restore()
			return false, err
		}
		_, failed := m.exchange(ctx, read)
		restore()
		switch {
		case failed == nil || failed.kind == badReply:
			m.heardStray()
		case failed.kind != timedOut:
			return false, failed.cause
		case !errors.Is(failed.cause, context.DeadlineExceeded) || n == drainReads-1:
			// With that error grid-x ran out of time, perhaps while bytes were waiting.
			return true, nil
		}
	}
	return false, nil
}
