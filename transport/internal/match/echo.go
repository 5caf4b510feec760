package match

import (
	"bytes"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// Echo is whether a line returns what is sent on it.
type Echo uint8

// What can be known about a line's echo.
const (
	EchoUnknown Echo = iota
	EchoOn
	EchoOff
)

// maxLoneCopies is how many writes in a row may bring nothing but what passes for
// their echo, before the line is suspected of having lost it.
const maxLoneCopies = 3

type echoWatch struct {
	latest
	state      Echo // as configured, or as learnt
	seen       bool // the line has echoed, and has not yet shown that it has stopped
	loneCopies int

	// Probes that were sent to explain a copy, with no byte since the first.
	unechoed   int
	unechoedAt uint64
}

// latest is what was sent last.
type latest struct {
	sent     []byte
	prefix   int    // how many bytes of sent are ahead of the frame
	from     uint64 // where in the stream they were sent
	id       uint16 // their request's, or 0 if they are raw
	due      bool   // their echo has not been seen
	mirrored bool   // the reply may be a copy of the frame
	noise    int    // bytes since then that are no frame
}

func (m *Matcher) expectEcho(sent []byte, a *Attempt, id uint16) {
	e, fn := &m.echo, a.Request.Function
	if e.mirrored && e.state == EchoOn && !e.due && m.owed.withID(e.id) >= 0 {
		if e.loneCopies++; e.loneCopies >= maxLoneCopies {
			m.learn(EchoOff)
		}
	}
	if a.Probe && m.EchoInQuestion() {
		if e.unechoedAt != m.Position() {
			e.unechoedAt, e.unechoed = m.Position(), 0
		}
		e.unechoed++
	}
	e.latest = latest{
		sent: sent, prefix: len(a.Request.Prefix), from: m.Position(), id: id, due: m.Echo != EchoOff,
		mirrored: !a.Request.Broadcast && !fn.IsRead() && fn != modbus.FuncWriteCoils && fn != modbus.FuncWriteRegisters,
	}
}

// keepEchoDue leaves the latest request's missing echo with its debt, ahead of
// the next request: an echo can be as late as a reply.
func (m *Matcher) keepEchoDue() {
	if m.echo.due && m.echo.state != EchoOff && m.echo.id != 0 {
		if i := m.owed.withID(m.echo.id); i >= 0 {
			m.owed[i].echo = bytes.Clone(m.echo.sent)
		}
	}
}

// lookForEcho tries b as the echo of each request that may still have one.
func (m *Matcher) lookForEcho(b []byte, at uint64, reply sighting) (sighting, bool) {
	if m.Echo == EchoOff {
		return sighting{}, false
	}
	m.inferNoEcho(reply, at)
	for i := range m.owed {
		if d := &m.owed[i]; d.echo != nil && at >= d.from {
			if echo, ok := m.weighEcho(b, at, reply, m.restOf(d.echo, len(d.device.Prefix), b, at > d.from)); ok {
				echo.echoOf = i
				return echo, true
			}
		}
	}
	e := &m.echo
	if !e.due || at < e.from {
		return sighting{}, false
	}
	sent := m.restOf(e.sent, e.prefix, b, at > e.from)
	if e.mirrored && len(sent) == len(e.sent)-e.prefix && !reply.owed && e.state != EchoOn {
		return sighting{}, false // it may be a confirmation that came after its time
	}
	echo, ok := m.weighEcho(b, at, reply, sent)
	echo.echoOf = len(m.owed)
	return echo, ok
}

// inferNoEcho rules out an echo if reply is a copy of a write that followed probes.
// Echoes come in order, so theirs would have come first.
func (m *Matcher) inferNoEcho(reply sighting, at uint64) {
	if m.echo.state != EchoUnknown || reply.size == 0 || !reply.owed {
		return
	}
	i := slices.IndexFunc(m.owed, func(d debt) bool { return !d.copied && d.fits(reply.msg, at) })
	if i < 0 {
		return
	}
	if d := &m.owed[i]; d.afterProbes && !d.garbled && d.fn == reply.msg.Function && d.write == string(reply.msg.Data) {
		m.learn(EchoOff)
	}
}

// restOf returns sent without its routing prefix, where the line may have
// damaged that and left the frame sound.
func (m *Matcher) restOf(sent []byte, prefix int, b []byte, preceded bool) []byte {
	if (preceded || m.echo.state == EchoOn) && !startAlike(b, sent) {
		return sent[prefix:]
	}
	return sent
}

func startAlike(a, b []byte) bool {
	n := min(len(a), len(b))
	return bytes.Equal(a[:n], b[:n])
}

// weighEcho weighs b as the echo of sent against reply, which is b read as a
// frame. The two can overlap: most writes are confirmed by a copy, a read's
// reply can start like its request, and a sound frame stays sound when a 00 is
// added to it or taken off its end.
func (m *Matcher) weighEcho(b []byte, at uint64, reply sighting, sent []byte) (sighting, bool) {
	if !startAlike(b, sent) {
		return sighting{}, false
	}
	e := &m.echo
	echo := sighting{size: len(sent), kind: echoKind}
	if len(b) < len(sent) {
		echo = sighting{blocker: partOfReply}
	}
	switch {
	case !reply.owed || e.state == EchoOn:
		return echo, true
	case reply.size == 0:
		// A read of any count could grow for long, but not from its own request.
		return echo, echo.size > 0 && m.wait.fn.IsRead() && m.wait.headLen == 0
	case e.state == EchoOff, m.TrustCopies && !e.seen && !reply.msg.Function.IsRead():
		return sighting{}, false
	}
	echo.doubtful = true
	if i, _ := m.owed.fitting(reply.msg, at); i >= 0 && m.answers(m.wait, i, reply.msg, at) {
		m.wait.status, m.wait.reply = Held, responseOf(reply.msg)
	}
	return echo, true
}

func (m *Matcher) takeEcho(s sighting) {
	m.owed[:min(s.echoOf+1, len(m.owed))].expectNoEcho() // echoes come in order
	of := s.echoOf
	if of == len(m.owed) {
		m.echo.due, of = false, m.owed.withID(m.echo.id)
		m.wait.clues.echoed = m.wait.clues.echoed || !s.doubtful
	}
	switch {
	case s.doubtful && of >= 0:
		m.owed[of].copied = true
		if m.wait.expires.After(m.owed[of].expires) {
			m.owed[of].expires = m.wait.expires // so that the question outlasts its probes
		}
	case !s.doubtful && m.echo.state != EchoOn:
		m.learn(EchoOn)
	}
}

func (l ledger) expectNoEcho() {
	for i := range l {
		l[i].echo = nil
	}
}

// learnFromReply draws its conclusion from a reply that has paid a debt. With
// sole, it could have paid no other.
func (m *Matcher) learnFromReply(paid *debt, sole bool, reply []byte) {
	e := &m.echo
	if paid.copied && sole {
		m.learn(EchoOn) // a second answer, so the first was none
	}
	echo := paid.echo
	if paid.id == e.id && e.due {
		echo = e.sent
	}
	if echo != nil && (sole || paid.id == e.id) && !paid.garbled && !startAlike(reply, echo) {
		m.learn(EchoOff) // an echo never follows its reply
	}
	if paid.id == e.id {
		e.due, e.loneCopies = false, 0
		m.owed.expectNoEcho()
	}
}

// noteNoise allows for an echo that is damaged. A byte or two of noise cannot be one.
func (m *Matcher) noteNoise(n int) {
	if m.echo.noise += n; 2*m.echo.noise >= len(m.echo.sent) {
		m.owed.mayHaveLostEchoes()
	}
}

func (l ledger) mayHaveLostEchoes() {
	for i := range l {
		l[i].garbled = true
	}
}

func (m *Matcher) learn(state Echo) {
	e := &m.echo
	switch {
	case m.Echo != EchoUnknown:
	case state == EchoOff && e.state == EchoOn:
		e.state, e.loneCopies = EchoUnknown, 0 // one echo may just have been lost
	case state != e.state:
		e.state, e.seen, e.unechoed = state, state == EchoOn, 0
		for i := range m.owed {
			m.owed[i].afterProbes = false
		}
		m.explainCopies()
	}
}

// explainCopies takes the copies that have come for what they have proved to be.
func (m *Matcher) explainCopies() {
	for i := m.owed.firstCopied(); i >= 0; i = m.owed.firstCopied() {
		if m.owed[i].copied = false; m.echo.state == EchoOff {
			m.owed.settleThrough(i)
		}
	}
}

func (l ledger) firstCopied() int { return slices.IndexFunc(l, func(d debt) bool { return d.copied }) }

// KnownEcho returns what is known of the line's echo.
func (m *Matcher) KnownEcho() Echo { return m.echo.state }

// ForgetEcho drops what was learnt, for a line that may have another adapter now.
func (m *Matcher) ForgetEcho() {
	m.echo.state, m.echo.due = m.Echo, false
	for i := range m.owed {
		m.owed[i].copied = false
	}
}

// EchoInQuestion reports whether a copy of a request has come that a probe could
// explain.
func (m *Matcher) EchoInQuestion() bool { return m.owed.firstCopied() >= 0 }

// CopySent returns when the latest request left of which such a copy has come. That
// may be an earlier one than the present, with the same bytes.
func (m *Matcher) CopySent() (sent time.Time) {
	for _, d := range m.owed {
		if d.copied {
			sent = d.sent
		}
	}
	return sent
}

// Unechoed reports whether enough probes have been sent to explain a copy, and
// not a byte has come since. An echo would have, device or no device.
func (m *Matcher) Unechoed() bool {
	needed := 1
	if m.Lossy {
		needed = 2
	}
	return m.echo.unechoed >= needed && m.echo.unechoedAt == m.Position()
}

// RuleOutEcho says that Unechoed has held for as long as any echo can take.
func (m *Matcher) RuleOutEcho() { m.learn(EchoOff) }
