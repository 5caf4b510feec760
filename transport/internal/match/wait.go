package match

import (
	"bytes"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Status is how an awaited request stands.
type Status uint8

// The wait goes on while the status is Waiting or Held.
const (
	Waiting  Status = iota
	Held            // what came is a fitting reply, but may be our own echo
	Answered        // the call has its reply
	Probed          // the probe has been answered
	Failed          // the reply came, and does not fit; see Matcher.Failure
	Lost            // the device has answered a later request, so no reply will come
)

// A Wait is a request on the line, and what has been seen since it left.
type Wait struct {
	debt
	open   bool
	status Status
	reply  modbus.Response
	clues  clues
}

// Status says how the request stands.
func (w *Wait) Status() Status { return w.status }

// Open reports whether a reply is still awaited.
func (w *Wait) Open() bool { return w.open }

// Reply returns the reply once the status is Answered, and the one in doubt
// while it is Held.
func (w *Wait) Reply() modbus.Response { return w.reply }

// Ambiguous reports whether a fitting reply came that had to be credited to an
// older request, and whether that was an exception. Either way the unit lives.
func (w *Wait) Ambiguous() (came, refusal bool) {
	msg := w.clues.ambiguous
	return msg != nil, msg != nil && msg.Function.IsException()
}

// Misfit reports whether the unit answered with a sound frame that does not fit.
func (w *Wait) Misfit() bool { return w.clues.misfit != nil }

// Garbled reports whether something came that may have been the reply.
func (w *Wait) Garbled() bool { return w.Misfit() || w.clues.corrupt != nil || w.clues.noiseCount > 0 }

func (w *Wait) close(status Status) { w.open, w.status = false, status }

func (w *Wait) answer(msg frame.Message) {
	w.reply = responseOf(msg)
	w.close(Answered)
}

func responseOf(msg frame.Message) modbus.Response {
	return modbus.Response{Function: msg.Function, Data: bytes.Clone(msg.Data)}
}
