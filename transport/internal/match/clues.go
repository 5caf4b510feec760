package match

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
)

// maxShown is the most bytes that an error shows: the longest frame, whole.
const maxShown = frame.MaxASCII

// clues are what came in place of one reply.
type clues struct {
	misfit, ambiguous, stranger *frame.Message

	corrupt    []byte // the latest frame that failed its checksum
	corruptAt  uint64
	noise      []byte
	noiseCount int
	droppedIDs []uint16
	echoed     bool
}

func keep(msg frame.Message) *frame.Message {
	msg.Data = bytes.Clone(msg.Data)
	return &msg
}

func (c *clues) noteID(id uint16) {
	const enough = 4
	if len(c.droppedIDs) < enough && !slices.Contains(c.droppedIDs, id) {
		c.droppedIDs = append(c.droppedIDs, id)
	}
}

func (c *clues) noteNoise(b []byte) {
	c.noiseCount += len(b)
	c.noise = appendUpTo(c.noise, b, maxShown)
}

func appendUpTo(to, b []byte, limit int) []byte { return append(to, b[:min(len(b), limit-len(to))]...) }

// history is what the line has shown over time, so that no clue blames what has
// been seen to work.
type history struct {
	opening               []byte // the present connection's first bytes
	frames, echoes, noise bool   // each has come at some time
	idsCopied             int
	answered              [256]bool // by unit
	cameLate              [256]bool // the unit's latest reply came after its timeout
}

func (h *history) noteBytes(b []byte) {
	const enough = 16 // once the line is known to work
	if len(h.opening) < enough || !h.frames {
		h.opening = appendUpTo(h.opening, b, maxShown)
	}
}

func (h *history) noteReply(unit uint8, late bool) { h.answered[unit], h.cameLate[unit] = true, late }

// telnetByte starts a Telnet command. A Telnet server passes all other bytes on.
const telnetByte = 0xFF

// telnet returns the Telnet negotiation with which the connection opened, if any.
func (h *history) telnet() []byte {
	const will, dont = 0xFB, 0xFE
	n := 0
	for len(h.opening) >= n+3 && h.opening[n] == telnetByte && will <= h.opening[n+1] && h.opening[n+1] <= dont {
		n += 3
	}
	return h.opening[:n]
}

// Failure returns modbus.ErrBadReply if what came in w amounts to one, or else nil.
func (m *Matcher) Failure(w *Wait) error {
	switch c := &w.clues; {
	case c.misfit != nil:
		return errs.BadReplyf("got %s, which does not fit the request%s", describe(c.misfit), m.anyUnitHint(w, c.misfit))
	case c.corrupt != nil && m.Framing == frame.ASCII:
		return errs.BadReplyf("wrong LRC in %q", c.corrupt)
	case c.corrupt != nil:
		return errs.BadReplyf("wrong CRC in [% X]", c.corrupt)
	}
	return nil
}

// Clues says what came in place of w's reply, and the likely cure. It is empty if
// nothing came. w must be the present wait.
func (m *Matcher) Clues(w *Wait) (found []string) {
	c, h := &w.clues, &m.history
	add := func(when bool, format string, args ...any) {
		if when {
			found = append(found, fmt.Sprintf(format, args...))
		}
	}
	add(c.ambiguous != nil, "dropped %s, which may answer an earlier request", describe(c.ambiguous))
	add(h.cameLate[w.device.Unit], "the unit's last reply came late, after its timeout: raise timeout")
	h.cameLate[w.device.Unit] = false // the unit may be dead by the next time
	add(c.stranger != nil, "got %s%s", describe(c.stranger), m.anyUnitHint(w, c.stranger))

	const noCoincidence = 2
	add(len(c.droppedIDs) > 0, "awaited transaction id %d and dropped %v%s", w.id, c.droppedIDs,
		hint(h.idsCopied < noCoincidence, ": set anyid=on if this device never copies it"))

	add(w.status == Held, "what came may be the adapter's echo: set echo=on or echo=off")
	add(w.status != Held && c.echoed, "the request was echoed, by the adapter and not the device")

	unfinished := m.buf[len(m.buf)-int(min(m.Position()-w.from, uint64(len(m.buf)))):]
	noise, count := appendUpTo(c.noise, unfinished, maxShown), c.noiseCount+len(unfinished)
	switch {
	case len(h.telnet()) > 0 && (!h.frames || w.Garbled() || slices.Contains(m.echo.sent, telnetByte)):
		add(true, "the connection opened with %s, as a Telnet server's does: put the gateway in raw mode", show(h.telnet()))
	case c.noiseCount == 0 && m.blocker == partOfReply:
		add(count > 0, "a frame stopped after %s", show(unfinished))
	case bytes.Equal(noise, c.corrupt): // Failure shows it
	default:
		add(count > 0, "%d bytes came that are no frame: %s%s", count, show(noise), hint(count > len(noise), " and more"))
	}
	return found
}

// A Start is what is known of a line that has yet to carry a device's frame. It is
// zero for any other, and where Clues has a better explanation.
type Start struct {
	Noise     string // the connection's first bytes, shown, if the line has brought noise
	NoFraming bool   // not even an echo has shown the framing to be right
}

// Start returns what is known of the line's start.
func (m *Matcher) Start() (s Start) {
	if h := &m.history; !h.frames && len(h.telnet()) == 0 {
		s.NoFraming = !h.echoes
		if h.noise && len(h.opening) > 0 {
			s.Noise = show(h.opening)
		}
	}
	return s
}

// anyUnitHint names the cure if msg is the awaited reply in all but its unit. A
// unit that has answered as itself needs none, unless this write has moved it.
func (m *Matcher) anyUnitHint(w *Wait, msg *frame.Message) string {
	if msg == nil || w.names(msg.Unit) || !w.begins(msg.Function, msg.Data) {
		return ""
	}
	moved := int(w.headLen) == len(w.head) && !msg.Function.IsException()
	return hint(moved || !m.history.answered[w.device.Unit] || m.ByID(),
		fmt.Sprintf(": set anyunit=on if the device answers as unit %d", msg.Unit))
}

func hint(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

func describe(msg *frame.Message) string {
	if msg == nil {
		return ""
	}
	return fmt.Sprintf("unit %d, function 0x%02X, data [% X]", msg.Unit, uint8(msg.Function), msg.Data)
}

// show returns b as quoted text if it is text, and in hex if not.
func show(b []byte) string {
	unreadable := func(r rune) bool { return !unicode.IsPrint(r) && !strings.ContainsRune("\r\n\t", r) }
	if utf8.Valid(b) && !bytes.ContainsFunc(b, unreadable) {
		return strconv.Quote(string(b))
	}
	return fmt.Sprintf("[% X]", b)
}
