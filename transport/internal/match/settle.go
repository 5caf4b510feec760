package match

import (
	"bytes"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// settle gives a fate to a sound frame that starts at position at.
func (m *Matcher) settle(msg frame.Message, raw []byte, at uint64) Fate {
	if m.ByID() {
		return m.settleByID(msg, at)
	}
	w := &m.wait
	i := m.owed.oldestFitting(m.creditTo(msg), at)
	if i < 0 {
		if w.open && at >= w.from && m.creditTo(msg).Unit == w.unit {
			w.misfit = describe(msg)
			return Misfit
		}
		return Stray
	}
	if m.owed.contested(i, m.creditTo(msg), at) {
		return m.dropLate(msg, at) // and every debt stands, since any may be the unpaid one
	}
	paid := m.owed[i]
	ours := m.answersCall(i, msg, at)
	m.owed.settleThrough(i)
	if w.open && paid.id == w.id {
		m.learnFromReply(raw)
	}
	switch {
	case ours:
		w.answer(msg)
	case w.open && w.probe && paid.device == w.device && (paid.id == w.id || msg.Function == w.fn|modbus.ExceptionBit):
		// An exception may be an older request's, but far more often it is the
		// probe's own, and then nothing else is coming.
		w.close(Probed)
	default:
		return m.dropLate(msg, at)
	}
	return Reply
}

func (m *Matcher) dropLate(msg frame.Message, at uint64) Fate {
	if w := &m.wait; w.open && w.fits(m.creditTo(msg), at) {
		w.ambiguous, w.ambiguousException = describe(msg), msg.Function.IsException()
	}
	return Late
}

// answersCall reports whether msg, which pays debt i, is an answer for the call
// that is waiting.
func (m *Matcher) answersCall(i int, msg frame.Message, at uint64) bool {
	w, paid := &m.wait, m.owed[i]
	switch {
	case !w.open || paid.probe:
		return false
	case m.Framing == frame.TCP && at < w.from:
		return false // with no checksum, two halves may belong to different frames
	case paid.call == w.call:
		// That attempt may have been lost, and another call sent since.
		return !m.owed.fitsAnother(m.creditTo(msg), at, w.call)
	}
	return !w.probe && !msg.Function.IsException() && paid.standsFor(&w.debt)
}

func (m *Matcher) settleByID(msg frame.Message, at uint64) Fate {
	w := &m.wait
	i := m.owed.withID(msg.ID)
	if i < 0 || at < m.owed[i].from {
		w.noteID(msg.ID)
		return Stray
	}
	m.owed.remove(i)
	switch {
	case !w.open || msg.ID != w.id:
		w.noteID(msg.ID)
		return Late
	case !w.fits(m.creditTo(msg), at):
		w.misfit = describe(msg)
		w.close(Failed)
		return Misfit
	}
	w.answer(msg)
	return Reply
}

// creditTo returns msg as from the awaited unit, where its own unit says
// nothing. Unit 255 is a TCP server's way to be addressed as "you".
func (m *Matcher) creditTo(msg frame.Message) frame.Message {
	if m.Framing == frame.TCP && (m.AnyUnit || m.wait.unit == 255 && m.ByID()) {
		msg.Unit = m.wait.unit
	}
	return msg
}

func (w *wait) answer(msg frame.Message) {
	w.reply = modbus.Response{Function: msg.Function, Data: bytes.Clone(msg.Data)}
	w.close(Answered)
}
