package match

import (
	"bytes"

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

type echoWatch struct {
	state  Echo   // as configured, or as learnt
	seen   bool   // the line has echoed, and has not yet shown that it has stopped
	sent   []byte // the latest bytes sent
	prefix int    // how many of them are ahead of the frame
	from   uint64 // where in the stream they were sent
	id     uint16 // their request's, or 0 if they are raw
	due    bool   // their echo has not been seen
}

func (m *Matcher) expectEcho(sent []byte, prefix int, id uint16, possible bool) {
	m.echo.id = id
	m.echo.sent, m.echo.prefix, m.echo.from, m.echo.due = sent, prefix, m.position(), possible
}

// keepEchoDue leaves the latest request's missing echo with its debt, ahead of
// the next request: an echo can be as late as a reply.
func (m *Matcher) keepEchoDue() {
	if m.echo.due && m.echo.state != EchoOff && m.echo.id != 0 {
		if i := m.owed.withID(m.echo.id); i >= 0 {
			m.owed[i].echo = bytes.Clone(m.echo.sent)
		}
	}
	m.echo.due = false
}

// lookForEcho tries b as the echo of each request that may still have one.
func (m *Matcher) lookForEcho(b []byte, at uint64, reply sighting) (sighting, bool) {
	if m.Echo == EchoOff {
		return sighting{}, false
	}
	for i := range m.owed {
		if d := &m.owed[i]; d.echo != nil && at >= d.from {
			if echo, ok := m.weighEcho(b, at, reply, m.restOf(d.echo, len(d.device.prefix), b, at > d.from)); ok {
				echo.echoOf = i
				return echo, true
			}
		}
	}
	e := &m.echo
	if !e.due || at < e.from {
		return sighting{}, false
	}
	echo, ok := m.weighEcho(b, at, reply, m.restOf(e.sent, e.prefix, b, at > e.from))
	echo.echoOf = len(m.owed)
	return echo, ok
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
	case e.state == EchoOff, reply.size == 0:
		return sighting{}, false
	case !m.Serial && !e.seen && !reply.msg.Function.IsRead():
		return sighting{}, false
	}
	echo.doubtful = true
	if i := m.owed.oldestFitting(reply.msg, at); i >= 0 && m.answersCall(i, reply.msg, at) {
		m.wait.status = Held
		m.wait.reply = modbus.Response{Function: reply.msg.Function, Data: bytes.Clone(reply.msg.Data)}
	}
	return echo, true
}

func (m *Matcher) takeEcho(s sighting) {
	m.owed[:min(s.echoOf+1, len(m.owed))].expectNoEcho() // echoes come in order
	latest := s.echoOf == len(m.owed)
	if latest {
		m.echo.due = false
	}
	if !s.doubtful {
		m.wait.echoed = m.wait.echoed || latest
		m.learn(EchoOn)
	}
}

func (l ledger) expectNoEcho() {
	for i := range l {
		l[i].echo = nil
	}
}

// learnFromReply draws its conclusion from a reply to the latest request.
func (m *Matcher) learnFromReply(reply []byte) {
	switch {
	case !m.echo.due && m.wait.status == Held:
		m.learn(EchoOn) // a second answer, so the first was none
	case m.echo.due && m.wait.noise == 0 && !startAlike(reply, m.echo.sent):
		m.learn(EchoOff)
	}
	m.echo.due = false // an echo never follows its reply
	m.owed.expectNoEcho()
}

func (m *Matcher) learn(state Echo) {
	switch e := &m.echo; {
	case m.Echo != EchoUnknown:
	case state == EchoOff && e.state == EchoOn:
		e.state = EchoUnknown // one echo may just have been lost
	default:
		e.state, e.seen = state, state == EchoOn
	}
}

// ForgetEcho drops what was learnt, for a line that may have another adapter now.
func (m *Matcher) ForgetEcho() { m.echo.state, m.echo.seen, m.echo.due = m.Echo, false, false }

// Release follows the probe that was sent to settle a Held reply of call, once
// that probe is over. It reports whether the line has shown that it does not
// echo, so that the reply was the device's. On a serial port total silence
// shows it too: an echo would have come at once, device or no device.
func (m *Matcher) Release(call Call) bool {
	if m.Serial && m.echo.due && m.position() == m.echo.from {
		m.learn(EchoOff)
	}
	if m.echo.state != EchoOff {
		return false
	}
	for i, d := range m.owed {
		if d.call == call && !d.probe {
			m.owed.remove(i)
			break
		}
	}
	return true
}
