// Package match finds frames in the bytes from a line and decides which request
// each one answers. It does no I/O and reads no clock: a link tells it what was
// sent and what came, and asks what that amounts to.
package match

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Fate is what became of some received bytes.
type Fate uint8

// Every received byte meets exactly one fate.
const (
	Reply   Fate = iota // answers the request or probe that is awaited
	Event               // went to a subscriber
	Echoed              // our own request, come back
	Late                // answers a request that was given up
	Misfit              // from the awaited unit, but not what was asked for
	Stray               // a sound frame that answers nothing of ours
	Corrupt             // looks like the awaited reply, but fails its checksum
	Ignored             // one of Config.Ignore
	Noise               // none of these
)

// Config describes a line.
type Config struct {
	Framing frame.Framing
	Echo    Echo // EchoUnknown to learn it

	// Serial says that the line is a serial port, where adapters that echo are
	// common enough to doubt a write that only its own bytes have answered.
	Serial bool

	AnyUnit bool // TCP: accept a reply that names another unit
	AnyID   bool // TCP: the device does not copy transaction ids

	Ignore      [][]byte // heartbeats and the like, which come between frames
	Subscribers *hub.Hub
	Report      func(Fate, []byte)
}

// A Matcher follows one line. It is not safe for concurrent use.
type Matcher struct {
	Config

	buf  []byte // received, and not yet given a fate
	base uint64 // how many bytes came before buf

	owed   ledger
	lastID uint16

	echo echoWatch
	wait wait

	blocker   blocker // what the last scan stopped at
	unclaimed []byte
}

// New returns a matcher for a line on which nothing has happened yet.
func New(config Config) *Matcher {
	if config.Framing == frame.TCP {
		config.Echo = EchoOff
	}
	return &Matcher{Config: config, echo: echoWatch{state: config.Echo}}
}

// A Call numbers one call on a link. Its attempts share the number, and may
// take each other's replies.
type Call uint64

// An Attempt is one request on its way to the line.
type Attempt struct {
	Request modbus.Request
	Call    Call
	Probe   bool
	Expires time.Time // until when its reply may still come
}

// Begin returns the bytes to send for a, which are valid until the next Begin,
// and awaits its reply unless it is a broadcast.
func (m *Matcher) Begin(a Attempt, now time.Time) []byte {
	m.End(now)
	req := a.Request
	m.keepEchoDue()
	if len(m.owed) >= maxOwed && m.ByID() {
		m.owed.remove(0) // its id is not used again for a whole round
	}
	id := m.nextID()
	wire := m.appendRequest(m.echo.sent[:0], req, id)
	m.expectEcho(wire, len(req.Prefix), id, m.Echo != EchoOff)
	if req.Broadcast {
		m.wait = wait{}
		m.owed.overwrite(nil)
		return wire
	}
	m.wait = wait{open: true, debt: m.newDebt(a, id, m.position())}
	if !req.Function.IsRead() {
		m.owed.overwrite(&m.wait.debt)
	}
	m.owed = append(m.owed, m.wait.debt)
	return wire
}

// maxOwed keeps calls that are cancelled in quick succession from using up the ids.
const maxOwed = 1024

// Aside returns the bytes to send for a read that goes out behind the matcher's
// back. Its id is one that Begin never uses.
func (c *Config) Aside(read modbus.Request) []byte { return c.appendRequest(nil, read, 0) }

// Owe notes that Aside's bytes for read have been sent, and that whatever is fed
// from now on came after them.
func (m *Matcher) Owe(read modbus.Request, expires time.Time) {
	m.keepEchoDue()
	d := m.newDebt(Attempt{Request: read, Expires: expires}, 0, m.position())
	if m.echo.state != EchoOff {
		d.echo = m.Aside(read)
	}
	m.owed = append(m.owed, d)
}

func (c *Config) appendRequest(b []byte, req modbus.Request, id uint16) []byte {
	return c.Framing.Append(append(b, req.Prefix...), frame.Message{ID: id, Unit: req.Unit, Function: req.Function, Data: req.Data})
}

// BeginRaw notes bytes that are sent with no framing. A copy of them is taken
// for an echo only on a line known to echo, since the far end may well answer
// in kind.
func (m *Matcher) BeginRaw(data []byte, now time.Time) {
	m.End(now)
	m.keepEchoDue()
	m.expectEcho(append(m.echo.sent[:0], data...), 0, 0, m.echo.state == EchoOn)
	m.owed.overwrite(nil)
}

// Feed takes bytes from the line.
func (m *Matcher) Feed(b []byte, now time.Time) {
	m.expire(now)
	m.buf = append(m.buf, b...)
	m.scan(patient)
}

// expire forgives no debt while a reply is awaited: bytes that are read just
// after a debt's time may have come just before it.
func (m *Matcher) expire(now time.Time) {
	if !m.wait.open {
		m.owed.expire(now)
	}
}

// Timeout says that the awaited reply's time is up. That can still bring it to
// light, from behind a false start.
func (m *Matcher) Timeout() { m.scan(outOfTime) }

// End stops awaiting a reply, which stays owed if it has not come.
func (m *Matcher) End(now time.Time) {
	m.wait.open = false
	m.owed.expire(now)
	if len(m.buf) > 0 {
		m.scan(tidy)
	}
}

// Cut says that nothing which has come can be continued, because its datagram
// or its connection has ended.
func (m *Matcher) Cut() {
	m.scan(outOfTime)
	m.discard(len(m.buf))
	m.blocker = unblocked
	m.flushUnclaimed()
}

// Status says how the awaited request stands.
func (m *Matcher) Status() Status { return m.wait.status }

// Reply returns the reply once the status is Answered, and the one in doubt
// while it is Held.
func (m *Matcher) Reply() modbus.Response { return m.wait.reply }

func (m *Matcher) position() uint64 { return m.base + uint64(len(m.buf)) }

// ByID reports whether replies name their request.
func (m *Matcher) ByID() bool { return m.Framing == frame.TCP && !m.AnyID }

// nextID skips ids that are still owed: a fast link goes through all 65535 of
// them sooner than a late reply can come. Zero is what a device that does not
// copy ids is likeliest to send.
func (m *Matcher) nextID() uint16 {
	for range 0xFFFF {
		m.lastID = m.lastID%0xFFFF + 1
		if m.owed.withID(m.lastID) < 0 {
			break
		}
	}
	return m.lastID
}
