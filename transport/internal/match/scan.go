package match

import (
	"bytes"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A sighting is what the buffer looks like from one offset: a whole thing if
// size is set, or else the start of one, or nothing.
type sighting struct {
	size    int
	kind    kind
	blocker blocker

	msg      frame.Message
	owed     bool // it is, or may become, a reply that is owed
	corrupt  int  // the length of a would-be reply that fails its checksum
	doubtful bool // an echo that may be the reply
	echoOf   int  // the index of an echo's debt, or past the last for what was sent latest
}

type kind uint8

const (
	messageKind kind = iota
	echoKind
	eventKind
	ignoredKind
)

// A blocker is the start of something. The first two sorts hold back whatever
// seems to lie inside them, since bytes within a frame are its data.
type blocker uint8

const (
	unblocked blocker = iota
	partOfReply
	partOfEvent
	partOfStranger // kept in case it completes, but too often a false start to wait for
)

// A scanMode is how much a scan is still prepared to wait for.
type scanMode uint8

const (
	patient   scanMode = iota
	outOfTime          // takes the awaited reply even from inside a blocker
	tidy               // gives up on strangers
	quiet              // and takes silence for the end of a reply of unknown length
	longQuiet          // and gives up on events
)

// scan gives a fate to all that it can, and leaves the rest in the buffer.
func (m *Matcher) scan(how scanMode) {
	stranger := -1 // the first
	for i := 0; i < len(m.buf); i++ {
		s := m.look(i, how)
		if s.blocker == partOfReply || s.blocker == partOfEvent && how != longQuiet {
			behind, found := m.answerBehind(i, how)
			if !found {
				m.stopAt(i, stranger, s.blocker)
				return
			}
			i, s = behind, m.look(behind, how)
		}
		switch {
		case s.size > 0:
			if i > 0 {
				s.msg.Data = bytes.Clone(s.msg.Data) // discard moves the buffer under it
			}
			m.discard(i)
			m.take(s)
			i, stranger = -1, -1
		case s.blocker != unblocked && stranger < 0 && how < tidy:
			stranger = i
		}
	}
	m.stopAt(len(m.buf), stranger, unblocked)
}

func (m *Matcher) stopAt(i, stranger int, by blocker) {
	if stranger >= 0 {
		i = m.startOfCorrupt(stranger)
	}
	m.discard(i)
	m.blocker = by
}

// startOfCorrupt moves offset i out of a corrupt reply, which a trace should
// show in one piece.
func (m *Matcher) startOfCorrupt(i int) int {
	c, at := &m.wait.clues, m.base+uint64(i)
	if m.base <= c.corruptAt && c.corruptAt < at && at < c.corruptAt+uint64(len(c.corrupt)) {
		return int(c.corruptAt - m.base)
	}
	return i
}

// answerBehind looks past the blocker at i for the awaited reply or its echo.
// It may when time is up, or when the blocker is older than the request: a
// frame that was cut short must not swallow the next.
func (m *Matcher) answerBehind(i int, how scanMode) (offset int, found bool) {
	w := m.wait
	if !w.open || how != outOfTime && m.base+uint64(i) >= w.from {
		return 0, false
	}
	for j := i + 1; j < len(m.buf); j++ {
		at := m.base + uint64(j)
		if at < w.from {
			continue
		}
		switch s := m.look(j, how); {
		case s.size > 0 && (s.kind == echoKind || s.owed && w.fits(s.msg, at)):
			return j, true
		case s.blocker == partOfReply && how != outOfTime:
			return 0, false
		}
	}
	return 0, false
}

// look says what starts at offset i. An echo or a reply that is owed goes
// before the same bytes read as anything else.
func (m *Matcher) look(i int, how scanMode) sighting {
	b, at := m.buf[i:], m.base+uint64(i)
	var s sighting
	switch m.Framing {
	case frame.TCP:
		s = m.lookTCP(b, at)
	case frame.ASCII:
		s = m.lookASCII(b, at)
	default:
		s = m.lookRTU(b, at, how)
	}
	if echo, ok := m.lookForEcho(b, at, s); ok {
		return echo
	}
	if s.owed {
		return s
	}
	if other, ok := m.lookForUnasked(b); ok {
		return other
	}
	if w, c := m.wait, &m.wait.clues; s.corrupt > 0 && w.open && at >= w.from && (c.corrupt == nil || at > c.corruptAt) {
		c.corrupt, c.corruptAt = bytes.Clone(b[:s.corrupt]), at
	}
	return s
}

func (m *Matcher) lookForUnasked(b []byte) (s sighting, ok bool) {
	for _, literal := range m.Ignore {
		if bytes.HasPrefix(b, literal) && len(literal) > s.size {
			s = sighting{size: len(literal), kind: ignoredKind}
		}
		ok = ok || bytes.HasPrefix(literal, b)
	}
	if s.size > 0 {
		return s, true
	}
	n := m.Subscribers.Match(b)
	if n > 0 {
		return sighting{size: n, kind: eventKind}, true
	}
	// The bound keeps a matcher that never decides from filling memory.
	return sighting{blocker: partOfEvent}, ok || n == modbus.NeedMore && len(b) < frame.MaxASCII
}

// take consumes the whole thing that starts the buffer.
func (m *Matcher) take(s sighting) {
	raw, fate := m.buf[:s.size], Ignored
	switch s.kind {
	case messageKind:
		m.history.frames = true
		if fate = m.offerAsRTU(s); fate != Event {
			fate = m.settle(s.msg, raw, m.base)
		}
	case echoKind:
		fate, m.history.echoes = Echoed, true
		m.takeEcho(s)
	case eventKind:
		fate = Event
		m.Subscribers.Deliver(raw, m.base)
	}
	if fate == Stray {
		m.keepUnclaimed(raw)
	}
	m.consume(s.size, fate)
}

// offerAsRTU lets subscribers recognise an ASCII frame without knowing ASCII.
func (m *Matcher) offerAsRTU(s sighting) Fate {
	if m.Framing != frame.ASCII || s.owed {
		return Stray
	}
	rtu := frame.RTU.Append(nil, s.msg)
	if m.Subscribers.Match(rtu) != len(rtu) {
		return Stray
	}
	m.Subscribers.Deliver(rtu, m.base)
	return Event
}

// discard consumes n bytes that are no frame.
func (m *Matcher) discard(n int) {
	if n == 0 {
		return
	}
	w, c, fate, end := m.wait, &m.wait.clues, Noise, m.base+uint64(n)
	if c.corrupt != nil && m.base <= c.corruptAt && c.corruptAt < end {
		fate = Corrupt
	}
	if m.history.noise = true; w.open && end > w.from {
		c.noteNoise(m.buf[max(w.from, m.base)-m.base : n])
	}
	if end > m.echo.from {
		m.noteNoise(n)
	}
	m.keepUnclaimed(m.buf[:n])
	m.consume(n, fate)
}

func (m *Matcher) consume(n int, fate Fate) {
	m.Report(fate, m.buf[:n])
	m.buf = m.buf[:copy(m.buf, m.buf[n:])]
	m.base += uint64(n)
}
