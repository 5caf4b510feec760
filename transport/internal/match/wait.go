package match

import (
	"fmt"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Status is how the awaited request stands.
type Status uint8

// The wait goes on while the status is Waiting or Held.
const (
	Waiting  Status = iota
	Held            // what came is a fitting reply, but may be our own echo
	Answered        // the call has its reply
	Probed          // the probe has been answered
	Failed          // the reply came, and does not fit; see Failure
)

// A wait is the request on the line, and what has been seen since it left.
type wait struct {
	debt
	open   bool
	status Status
	reply  modbus.Response

	corrupt            []byte // the latest frame that failed its checksum
	corruptAt          uint64
	misfit, ambiguous  string // frames, described
	ambiguousException bool
	droppedIDs         []uint16
	noise              int
	echoed             bool
}

func (w *wait) close(status Status) { w.open, w.status = false, status }

func (w *wait) noteID(id uint16) {
	const enough = 4
	if w.open && len(w.droppedIDs) < enough && !slices.Contains(w.droppedIDs, id) {
		w.droppedIDs = append(w.droppedIDs, id)
	}
}

func describe(msg frame.Message) string {
	return fmt.Sprintf("unit %d, function 0x%02X, data [% X]", msg.Unit, uint8(msg.Function), msg.Data)
}

// Ambiguous reports whether a fitting reply came that had to be credited to an
// older request, and whether that was an exception. Either way the unit lives.
func (m *Matcher) Ambiguous() (came, exception bool) {
	return m.wait.ambiguous != "", m.wait.ambiguousException
}

// Misfit reports whether the unit answered with a sound frame that does not fit.
func (m *Matcher) Misfit() bool { return m.wait.misfit != "" }

// Failure returns modbus.ErrBadReply if what came amounts to one, or else nil.
func (m *Matcher) Failure() error {
	switch w := &m.wait; {
	case w.misfit != "":
		return errs.BadReplyf("got %s, which does not fit the request%s", w.misfit, m.unitHint())
	case w.corrupt != nil && m.Framing == frame.ASCII:
		return errs.BadReplyf("wrong LRC in %q", w.corrupt)
	case w.corrupt != nil:
		return errs.BadReplyf("wrong CRC in [% X]", w.corrupt)
	}
	return nil
}

func (m *Matcher) unitHint() string {
	if m.ByID() && !strings.HasPrefix(m.wait.misfit, fmt.Sprintf("unit %d,", m.wait.unit)) {
		return " (set anyunit=on if this device always answers as another unit)"
	}
	return ""
}

// Clues returns what came instead of the reply, to follow the word of a
// timeout, or "" if nothing did.
func (m *Matcher) Clues() string {
	w := &m.wait
	var clues []string
	if w.ambiguous != "" {
		clues = append(clues, fmt.Sprintf("dropped %s, which may answer an earlier request", w.ambiguous))
	}
	if len(w.droppedIDs) > 0 {
		clues = append(clues, fmt.Sprintf("awaited transaction id %d and dropped %v: set anyid=on if this device never copies it", w.id, w.droppedIDs))
	}
	switch {
	case w.status == Held:
		clues = append(clues, "what came may be the adapter's echo: set echo=on or echo=off")
	case w.echoed:
		clues = append(clues, "the request was echoed, by the adapter and not the device")
	}
	if m.blocker == partOfReply {
		clues = append(clues, fmt.Sprintf("a frame stopped after [% X]", m.buf))
	}
	if w.noise > 0 {
		clues = append(clues, fmt.Sprintf("%d bytes came that are no frame: check baud rate, parity and framing", w.noise))
	}
	if len(clues) == 0 {
		return ""
	}
	return " (" + strings.Join(clues, "; ") + ")"
}
