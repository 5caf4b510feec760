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
	state Echo   // as configured, or as learnt
	sent  []byte // the latest bytes sent
	from  uint64 // where in the stream they were sent
	due   bool   // their echo has not been seen
}

func (m *Matcher) expectEcho(sent []byte, possible bool) {
	m.echo.sent, m.echo.from, m.echo.due = sent, m.position(), possible
}

// lookForEcho weighs b as the echo of what was sent against reply, which is b
// read as a frame. The two can overlap: most writes are confirmed by a copy, a
// read's reply can start like its request, and a sound frame stays sound when a
// 00 is added to it or taken off its end.
func (m *Matcher) lookForEcho(b []byte, at uint64, reply sighting) (sighting, bool) {
	e := &m.echo
	n := min(len(b), len(e.sent))
	if !e.due || at < e.from || !bytes.Equal(b[:n], e.sent[:n]) {
		return sighting{}, false
	}
	echo := sighting{size: n, kind: echoKind}
	if n < len(e.sent) {
		echo = sighting{blocker: partOfReply}
	}
	switch {
	case !reply.owed || e.state == EchoOn:
		return echo, true
	case e.state == EchoOff, reply.size == 0:
		return sighting{}, false
	case !m.Serial && !reply.msg.Function.IsRead():
		return sighting{}, false
	}
	echo.doubtful = true
	if i := m.owed.oldestFitting(reply.msg, at); i >= 0 && m.answersCall(i, reply.msg, at) {
		m.wait.status = Held
		m.wait.reply = modbus.Response{Function: reply.msg.Function, Data: bytes.Clone(reply.msg.Data)}
	}
	return echo, true
}

func (m *Matcher) takeEcho(doubtful bool) {
	m.echo.due = false
	if !doubtful {
		m.wait.echoed = true
		m.learn(EchoOn)
	}
}

// learnFromReply draws its conclusion from a reply to the latest request.
func (m *Matcher) learnFromReply(reply []byte) {
	switch n := min(len(reply), len(m.echo.sent)); {
	case !m.echo.due && m.wait.status == Held:
		m.learn(EchoOn) // a second answer, so the first was none
	case m.echo.due && m.wait.noise == 0 && !bytes.Equal(reply[:n], m.echo.sent[:n]):
		m.learn(EchoOff)
	}
	m.echo.due = false // an echo never follows its reply
}

func (m *Matcher) learn(state Echo) {
	if m.Echo == EchoUnknown {
		m.echo.state = state
	}
}

// ForgetEcho drops what was learnt, for a line that may have another adapter now.
func (m *Matcher) ForgetEcho() { m.echo.state, m.echo.due = m.Echo, false }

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
