package adapter

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	quietTime        = 10 * time.Millisecond  // of a line on which no frame is under way
	gatewayQuietTime = 100 * time.Millisecond // it may hand a new connection what it has kept

	// A drain looks at the port in rounds. A write, which may be a switch-off,
	// waits for only one.
	looksPerRound = 4
	roundsPerRead = 6 // enough for a full port, at a frame's length each
)

// nobodies are units that should not answer a read: the broadcast address, and a
// reserved one for a line on which some device does.
var nobodies = [...]uint8{0, 250}

var errNeverSilent = errors.New("the line does not fall silent, so a reply could be any request's")

// drain empties the port ahead of next, which closing does not always do. It
// sends something only if the port is out of reach and a reply may be in the way.
func (m *managed) drain(ctx context.Context, next modbus.Request) (err error) {
	began := time.Now()
	switch found := m.discard(ctx, next.Timeout); {
	case m.reachable && !found && len(m.debts) == 0:
	case m.reachable:
		err = m.discardUntilQuiet(ctx, next, found)
	case !m.needsDrain(next, began):
		return nil
	case m.hasIDs || !m.timesOut:
		m.close()
	default:
		err = m.readUntilEmpty(ctx, next)
	}
	if err == nil {
		m.drained(began)
	}
	return err
}

func rounds(next modbus.Request) int {
	if next.Function.IsRead() {
		return roundsPerRead
	}
	return 1
}

// discardUntilQuiet lets the rest of a frame arrive, so that next does not run into it.
func (m *managed) discardUntilQuiet(ctx context.Context, next modbus.Request, found bool) error {
	for range rounds(next) * looksPerRound {
		if found {
			m.heardStray()
		}
		time.Sleep(quietTime)
		if found = m.discard(ctx, next.Timeout); !found && m.reachable {
			return nil
		}
	}
	return errNeverSilent
}

// readUntilEmpty empties a port through its client, which reads only after it has
// sent something. So it sends reads that nobody should answer.
func (m *managed) readUntilEmpty(ctx context.Context, next modbus.Request) error {
	defer time.Sleep(next.Gap)

	// Should a device answer after all, that must not pass for next's reply.
	read := modbus.Request{Function: modbus.FuncReadInputRegisters, Timeout: quietTime}
	if next.Function == read.Function {
		read.Function = modbus.FuncReadHoldingRegisters
	}
	for range rounds(next) {
		switch {
		case !next.Function.IsRead():
		case m.nobody >= len(nobodies): // each has been answered, so wait for the answer
			read.Timeout = next.Timeout
		case m.socket:
			read.Timeout = gatewayQuietTime
		}
		read.Unit = nobodies[m.nobody%len(nobodies)]
		if empty, err := m.readRound(ctx, read); empty || err != nil {
			m.justDrained = empty
			return err
		}
		m.nobody++
	}
	return errNeverSilent
}

// readRound reports whether the port is empty: a read has timed out, or a device
// that answers any unit has answered each in turn. The reads differ in length, so
// that none can take another's values.
func (m *managed) readRound(ctx context.Context, read modbus.Request) (empty bool, err error) {
	answered := 0
	for n := range uint16(looksPerRound) {
		_, restore, err := m.open(ctx, read.Timeout)
		if err != nil {
			restore()
			return false, err
		}
		read.Data = pdu.ReadData(0, 1+n)
		_, failed := m.exchange(ctx, read)
		restore()
		switch {
		case failed == nil:
			answered++
		case failed.kind == badReply:
			m.heardStray()
		case failed.kind != timedOut:
			return false, failed.cause
		case !errors.Is(failed.cause, context.DeadlineExceeded) || n == looksPerRound-1:
			// With that error grid-x ran out of time, perhaps while bytes were waiting.
			m.nobody %= len(nobodies) // this one is silent
			return true, nil
		}
	}
	return answered == looksPerRound, nil
}
