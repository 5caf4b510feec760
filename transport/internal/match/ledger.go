package match

import (
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Device is what answers in order. Two whose replies name the same unit, as
// behind two radios, do not wait for each other.
type Device struct {
	Unit   uint8
	Prefix string
}

// String returns text such as "unit 5" or "unit 5 behind [00 02 17]".
func (d Device) String() string {
	if d.Prefix == "" {
		return fmt.Sprint("unit ", d.Unit)
	}
	return fmt.Sprintf("unit %d behind [% X]", d.Unit, d.Prefix)
}

// DeviceOf returns the device that req is for.
func DeviceOf(req *modbus.Request) Device { return Device{req.Unit, string(req.Prefix)} }

// A debt is a reply that a device still owes.
type debt struct {
	shape
	device        Device
	id            uint16
	call          Call
	from          uint64 // the reply cannot start before this position in the stream
	sent, expires time.Time
	write         string // the request's data, unless it is a read
	echo          []byte // as sent, if another request followed before its echo came

	probe       bool
	overdue     bool // its timeout has run out
	copied      bool // a copy of the request has come, which is either its echo or its reply
	afterProbes bool // it left while the line was Unechoed
	garbled     bool // its echo may have been lost, to noise or with a connection
	overwritten bool // another write has followed this one
}

func (m *Matcher) newDebt(a *Attempt, id uint16) debt {
	d := debt{
		shape: m.shapeOf(&a.Request), device: DeviceOf(&a.Request),
		id: id, call: a.Call, probe: a.Probe, from: m.Position(), sent: a.Sent, expires: a.Expires,
		afterProbes: m.Unechoed(),
	}
	if a.AnyCount {
		d.shape = d.loose()
	}
	if !d.fn.IsRead() {
		d.write = string(a.Request.Data)
	}
	return d
}

// fits reports whether a whole frame at position at could pay d.
func (d *debt) fits(msg frame.Message, at uint64) bool {
	if at < d.from || !d.names(msg.Unit) || !d.begins(msg.Function, msg.Data) {
		return false
	}
	n := frame.ReplyLen(msg.Function, msg.Data)
	return n == frame.Unknown || n == len(msg.Data)
}

// standsFor reports whether d is the very write next, and the latest. Its
// confirmation then shows that the device holds what next asks for.
func (d *debt) standsFor(next *debt) bool {
	return int(d.headLen) == len(d.head) && !d.overwritten && d.shape == next.shape && d.device == next.device && d.write == next.write
}

// A ledger is the replies still owed, oldest first.
type ledger []debt

// expire strikes out the debts whose time is over. Bytes before the given position
// that have no fate yet may be such a reply, so they can no longer pay its like.
func (l *ledger) expire(now time.Time, position uint64) {
	for i := 0; i < len(*l); {
		if !now.After((*l)[i].expires) {
			i++
			continue
		}
		expired := (*l)[i].loose()
		l.remove(i)
		for j := range *l {
			if d := &(*l)[j]; d.loose() == expired {
				d.from = position
			}
		}
	}
}

func (l *ledger) remove(i int) { *l = slices.Delete(*l, i, i+1) }

// settleThrough strikes out debt i and its device's older ones, which will
// never be paid.
func (l *ledger) settleThrough(i int) {
	for payer := (*l)[i].device; i >= 0; i-- {
		if (*l)[i].device == payer {
			l.remove(i)
		}
	}
}

func (l ledger) withID(id uint16) int {
	for i := range l {
		if l[i].id == id {
			return i
		}
	}
	return -1
}

// latestOf returns the index of a device's latest debt, or -1.
func (l ledger) latestOf(device Device) int {
	i := len(l) - 1
	for i >= 0 && l[i].device != device {
		i--
	}
	return i
}

// fitting returns the first and the last debt that msg could pay, or -1 for both.
func (l ledger) fitting(msg frame.Message, at uint64) (oldest, newest int) {
	oldest, newest = -1, -1
	for i := range l {
		if l[i].fits(msg, at) {
			if newest = i; oldest < 0 {
				oldest = i
			}
		}
	}
	return oldest, newest
}

func (l ledger) anyAlike(s shape) bool {
	return slices.ContainsFunc(l, func(d debt) bool { return d.alike(s) })
}

// fitsAnother reports whether msg could answer a probe, or any call but this.
func (l ledger) fitsAnother(msg frame.Message, at uint64, call Call) bool {
	return slices.ContainsFunc(l, func(d debt) bool { return (d.call != call || d.probe) && d.fits(msg, at) })
}

// contested reports whether msg, which fits debt i, could come from another
// device too.
func (l ledger) contested(i int, msg frame.Message, at uint64) bool {
	return slices.ContainsFunc(l[i+1:], func(d debt) bool { return d.device != l[i].device && d.fits(msg, at) })
}

// loosen is for a device that may not answer a read with the count that it was
// asked for: then its older replies may not have theirs either.
func (l ledger) loosen(s shape) {
	for i := range l {
		if l[i].loose() == s {
			l[i].shape = s
		}
	}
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
