package adapter

import (
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// headStart orders the calls that wait for the same debt: urgent ones, then
// those to other units, which would otherwise starve behind one that is always late.
const headStart = 10 * time.Millisecond

// A debt is a reply that may yet come, or may be lying unread in the port. It
// stands until a drain that began after it expired has found the port empty.
type debt struct {
	unit    uint8
	fn      modbus.Function // 0 for bytes that can pass for no reply
	head    [4]byte         // of the request: all that a write's confirmation repeats
	expires time.Time

	// unlikely marks the debt of a unit that was silent the last time too. Other
	// units do not wait for it, or a dead unit would stop the line for good.
	unlikely bool
}

func (d debt) concerns(req modbus.Request) bool { return d.unit == req.Unit || !d.unlikely }

func (d debt) sameKind(req modbus.Request) bool { return d.unit == req.Unit && d.fn == req.Function }

// A ledger lists the debts of a line whose replies do not name their requests.
// It does no I/O and reads no clock.
type ledger struct {
	debts  []debt
	silent [256]bool // by unit: its last request timed out, and nothing stray has come since
}

// owe notes that req's reply may come until expires.
func (l *ledger) owe(req modbus.Request, expires time.Time, silence bool) {
	if !silence {
		l.heardStray()
	}
	d := debt{unit: req.Unit, fn: req.Function, head: [4]byte(req.Data), expires: expires, unlikely: l.silent[req.Unit]}
	l.silent[req.Unit] = silence
	// One for all that are alike, or writes to a line that is never silent would pile up.
	l.debts = append(slices.DeleteFunc(l.debts, func(old debt) bool {
		return old.sameKind(req) && old.head == d.head && old.unlikely == d.unlikely && old.expires.Before(expires)
	}), d)
}

// oweScrap notes that the rest of a frame may come until expires.
func (l *ledger) oweScrap(unit uint8, expires time.Time) {
	l.debts = append(l.debts, debt{unit: unit, expires: expires})
}

func (l *ledger) answered(unit uint8) { l.silent[unit] = false }

func (l *ledger) heardStray() { clear(l.silent[:]) }

// drained notes that the port was found empty some time after since.
func (l *ledger) drained(since time.Time) {
	l.debts = slices.DeleteFunc(l.debts, func(d debt) bool { return !d.expires.After(since) })
}

// heldUntil holds back a read, and a write that an owed reply could answer,
// unless that is urgent.
func (l *ledger) heldUntil(req modbus.Request, urgent bool) (until time.Time) {
	for _, d := range l.debts {
		if held := req.Function.IsRead() && d.concerns(req) || !urgent && d.sameKind(req); !held {
			continue
		}
		end := d.expires
		if !urgent {
			end = end.Add(headStart)
			if d.unit == req.Unit {
				end = end.Add(headStart)
			}
		}
		if end.After(until) {
			until = end
		}
	}
	return until
}

// needsDrain reports whether an owed reply may lie in req's way. An unlikely one
// is worth a drain only when that settles it.
func (l *ledger) needsDrain(req modbus.Request, now time.Time) bool {
	return slices.ContainsFunc(l.debts, func(d debt) bool { return d.concerns(req) || !d.expires.After(now) })
}

// doubts reports whether resp, which answers req, could be an owed reply.
func (l *ledger) doubts(req modbus.Request, resp modbus.Response) bool {
	return slices.ContainsFunc(l.debts, func(d debt) bool {
		return d.sameKind(req) && (req.Function.IsRead() || resp.Function.IsException() || d.head == [4]byte(resp.Data))
	})
}
