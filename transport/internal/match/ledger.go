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

func (m *Matcher) shapeOf(req modbus.Request) shape {
	s := shape{unit: req.Unit, fn: req.Function}
	if m.AnyID && m.AnyUnit {
		s.unit = 0 // nothing in a reply tells the units apart
	}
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

// A device is what answers in order. Two whose replies name the same unit, as
// behind two radios, do not wait for each other.
type device struct {
	address uint8
	prefix  string
}

func deviceOf(req modbus.Request) device { return device{req.Unit, string(req.Prefix)} }

// A debt is a reply that a device still owes.
type debt struct {
	shape
	device  device
	id      uint16
	call    Call
	probe   bool
	from    uint64 // the reply cannot start before this position in the stream
	expires time.Time
	write   string // the request's data, unless it is a read
	echo    []byte // as sent, if another request followed before its echo came

	outlived    bool // the device has been heard since this was sent
	overwritten bool // another write has followed this one
}

func (m *Matcher) newDebt(a Attempt, id uint16, from uint64) debt {
	d := debt{
		shape: m.shapeOf(a.Request), device: deviceOf(a.Request),
		id: id, call: a.Call, probe: a.Probe, from: from, expires: a.Expires,
	}
	if !d.fn.IsRead() {
		d.write = string(a.Request.Data)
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

// settleThrough strikes out debt i and its device's older ones, which will
// never be paid.
func (l *ledger) settleThrough(i int) {
	payer, kept := (*l)[i].device, (*l)[:0]
	for j, d := range *l {
		if d.device != payer || j > i {
			d.outlived = d.outlived || d.device == payer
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

// contested reports whether msg, which fits debt i, could come from another
// device too.
func (l ledger) contested(i int, msg frame.Message, at uint64) bool {
	return slices.ContainsFunc(l[i+1:], func(d debt) bool { return d.device != l[i].device && d.fits(msg, at) })
}

// standsFor reports whether d is the very write next, and the latest. Its
// confirmation then shows that the device holds what next asks for.
func (d *debt) standsFor(next *debt) bool {
	return d.headLen == len(d.head) && !d.overwritten && d.shape == next.shape && d.device == next.device && d.write == next.write
}

// overwrite notes that next has gone out, or with nil a write that may reach
// any device.
func (l ledger) overwrite(next *debt) {
	for i := range l {
		if d := &l[i]; next == nil || d.unit == next.unit && !d.standsFor(next) {
			d.overwritten = true
		}
	}
}
