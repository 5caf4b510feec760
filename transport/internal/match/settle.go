package match

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
)

// An Answer is a reply from a device, whether or not a call can use it.
type Answer struct {
	Device Device
	Sent   time.Time // when its request left; zero if it fits several

	Latest  bool // it fits the device's latest request
	Probe   bool // the newest request that it fits is a probe
	Refusal bool // it is an exception
	Behind  bool // it fits the latest call's request, but may answer an older one
	Owing   bool // the device still owes other replies
}

// settle gives a fate to a sound frame that starts at position at.
func (m *Matcher) settle(msg frame.Message, raw []byte, at uint64) Fate {
	if m.ByID() {
		return m.settleByID(msg, at)
	}
	i, newest := m.owed.fitting(msg, at)
	if i < 0 {
		return m.settleUnowed(msg, at)
	}
	answer := m.describeAnswer(msg, at, i, newest)
	if m.owed.contested(i, msg, at) {
		answer.Owing = true
		m.Heard(answer)
		return m.dropLate(msg, at) // and every debt stands, since any may be the unpaid one
	}
	paid, w := m.owed[i], m.waitOf(m.owed[i].call)
	ours := m.answers(w, i, msg, at)
	m.owed.settleThrough(i)
	m.learnFromReply(&paid, i == newest, raw)
	m.report(answer, &paid)
	switch {
	case ours:
		w.answer(msg)
	case w.open && w.probe && paid.device == w.device && (paid.id == w.id || w.fits(msg, at)):
		// An exception may be an older request's, but far more often it is the
		// probe's own, and then nothing else is coming.
		w.close(Probed)
	default:
		return m.dropLate(msg, at)
	}
	return Reply
}

func (m *Matcher) settleByID(msg frame.Message, at uint64) Fate {
	i := m.owed.withID(msg.ID)
	if i < 0 || at < m.owed[i].from {
		m.wait.clues.noteID(msg.ID)
		return Stray
	}
	paid, w := m.owed[i], m.waitOf(m.owed[i].call)
	answer := m.describeAnswer(msg, at, i, i)
	m.owed.remove(i)
	m.history.idsCopied++
	m.report(answer, &paid)
	switch {
	case !w.open || msg.ID != w.id:
		return Late
	case !w.fits(msg, at):
		w.clues.misfit = keep(msg)
		w.close(Failed)
		return Misfit
	case w.probe:
		w.close(Probed)
	default:
		w.answer(msg)
	}
	return Reply
}

func (m *Matcher) settleUnowed(msg frame.Message, at uint64) Fate {
	w := m.wait
	switch {
	case !w.open || at < w.from:
	case w.names(msg.Unit):
		if w.clues.misfit = keep(msg); msg.Function == w.fn && w.fn.IsRead() {
			m.miscounted[w.shape] = true
		}
		return Misfit
	case w.clues.stranger == nil || w.begins(msg.Function, msg.Data):
		w.clues.stranger = keep(msg)
	}
	return Stray
}

// describeAnswer describes msg, which fits the debts oldest and newest.
func (m *Matcher) describeAnswer(msg frame.Message, at uint64, oldest, newest int) Answer {
	first, last := &m.owed[oldest], &m.owed[newest]
	a := Answer{Device: last.device, Latest: m.owed.latestOf(last.device) == newest, Probe: last.probe, Refusal: msg.Function.IsException()}
	if oldest == newest {
		a.Sent = first.sent
	} else if !last.probe {
		a.Behind = m.owed.fitsAnother(msg, at, last.call) && (a.Refusal || !first.standsFor(last))
	}
	return a
}

func (m *Matcher) report(a Answer, paid *debt) {
	a.Owing = m.owed.latestOf(a.Device) >= 0
	m.history.noteReply(a.Device.Unit, paid.overdue && !a.Sent.IsZero())
	m.Heard(a)
}

// waitOf returns the wait of a call that has stepped aside, or else the present one.
func (m *Matcher) waitOf(call Call) *Wait {
	for _, w := range m.aside {
		if w.call == call && w.open {
			return w
		}
	}
	return m.wait
}

func (m *Matcher) dropLate(msg frame.Message, at uint64) Fate {
	for _, w := range append([]*Wait{m.wait}, m.aside...) {
		if w.open && w.fits(msg, at) {
			w.clues.ambiguous = keep(msg)
		}
	}
	return Late
}

// answers reports whether msg, which pays debt i, is an answer for the call that
// waits in w.
func (m *Matcher) answers(w *Wait, i int, msg frame.Message, at uint64) bool {
	paid := &m.owed[i]
	switch {
	case !w.open || paid.probe:
		return false
	case m.Framing == frame.TCP && at < w.from:
		return false // with no checksum, two halves may belong to different frames
	case paid.call == w.call:
		// That attempt may have been lost, and another call sent since.
		return !m.owed.fitsAnother(msg, at, w.call)
	}
	return !w.probe && !msg.Function.IsException() && paid.standsFor(&w.debt)
}
