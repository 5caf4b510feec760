package match

import (
	"bytes"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A shape is all that a reply shows of its request.
type shape struct {
	unit uint8
	fn   modbus.Function

	// The reply's data starts with head[:headLen]: a read's byte count, or the
	// four bytes that confirm a write. Other functions promise nothing.
	head    [4]byte
	headLen int
}

func shapeOf(req modbus.Request) shape {
	s := shape{unit: req.Unit, fn: req.Function}
	switch {
	case req.Function.IsRead():
		if op, refusal := pdu.Parse(req.Function, req.Data); refusal == 0 {
			s.head[0], s.headLen = byte(pdu.ByteCount(op.Function, op.Count)), 1
		}
	case pdu.Limit(req.Function) > 0 && len(req.Data) >= len(s.head):
		s.headLen = copy(s.head[:], req.Data)
	}
	return s
}

// begins reports whether a reply of this shape can start with the given
// function and data.
func (s shape) begins(fn modbus.Function, data []byte) bool {
	if fn == s.fn|modbus.ExceptionBit {
		return true
	}
	n := min(len(data), s.headLen)
	return fn == s.fn && bytes.Equal(data[:n], s.head[:n])
}

// A debt is a reply that a unit still owes.
type debt struct {
	shape
	id      uint16
	call    Call
	probe   bool
	from    uint64 // the reply cannot start before this position in the stream
	expires time.Time
	write   string // the whole request, unless it is a read

	outlived bool // the unit has been heard since this was sent
}

func newDebt(a Attempt, id uint16, from uint64) debt {
	d := debt{shape: shapeOf(a.Request), id: id, call: a.Call, probe: a.Probe, from: from, expires: a.Expires}
	if !d.fn.IsRead() {
		d.write = string(a.Request.Prefix) + string(a.Request.Data)
	}
	return d
}

// fits reports whether a whole frame at position at could pay d.
func (d *debt) fits(msg frame.Message, at uint64) bool {
	if at < d.from || msg.Unit != d.unit || !d.begins(msg.Function, msg.Data) {
		return false
	}
	n := frame.ReplyLen(msg.Function, msg.Data)
	return n == frame.Unknown || n == len(msg.Data)
}

// A ledger is the replies still owed, oldest first. The awaited one is last.
type ledger []debt

func (l *ledger) expire(now time.Time) {
	if len(*l) > 0 {
		*l = slices.DeleteFunc(*l, func(d debt) bool { return now.After(d.expires) })
	}
}

func (l *ledger) remove(i int) { *l = slices.Delete(*l, i, i+1) }

// settleThrough strikes out debt i and its unit's older ones: units answer in
// order, so those will never be paid.
func (l *ledger) settleThrough(i int) {
	unit, kept := (*l)[i].unit, (*l)[:0]
	for j, d := range *l {
		if d.unit != unit || j > i {
			d.outlived = d.outlived || d.unit == unit
			kept = append(kept, d)
		}
	}
	*l = kept
}

func (l ledger) withID(id uint16) int {
	for i := range l {
		if l[i].id == id {
			return i
		}
	}
	return -1
}

func (l ledger) oldestFitting(msg frame.Message, at uint64) int {
	for i := range l {
		if l[i].fits(msg, at) {
			return i
		}
	}
	return -1
}

// fitsAnother reports whether msg could answer a probe, or any call but this.
func (l ledger) fitsAnother(msg frame.Message, at uint64, call Call) bool {
	for i := range l {
		if (l[i].call != call || l[i].probe) && l[i].fits(msg, at) {
			return true
		}
	}
	return false
}

// repeatsFrom reports whether debt i and every later write to its unit are the
// very write d. A confirmation of any of them then shows that the device holds
// what d asks for.
func (l ledger) repeatsFrom(i int, d debt) bool {
	if d.headLen != len(d.head) || l[i].shape != d.shape {
		return false
	}
	return !slices.ContainsFunc(l[i:], func(other debt) bool {
		return other.unit == d.unit && !other.fn.IsRead() && (other.fn != d.fn || other.write != d.write)
	})
}
