// Package match finds frames in the bytes from a line and decides which request
// each one answers. It does no I/O and reads no clock: a link tells it what was
// sent and what came, and asks what that amounts to.
package match

import (
	"slices"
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

// IsFrame reports whether the bytes were a sound frame that a device has sent.
func (f Fate) IsFrame() bool {
	return f == Reply || f == Event || f == Late || f == Misfit || f == Stray
}

// Config describes a line.
type Config struct {
	Framing frame.Framing
	Echo    Echo // EchoUnknown to learn it

	// TrustCopies takes a copy of a write for its confirmation, until the line has
	// been seen to echo.
	TrustCopies bool

	Lossy   bool // the line can lose a request whole, echo and all
	AnyUnit bool // accept a reply that names another unit
	AnyID   bool // TCP: the device does not copy transaction ids

	Ignore      [][]byte // heartbeats and the like, which come between frames
	Subscribers *hub.Hub
	Report      func(Fate, []byte)
	Heard       func(Answer)
}

// A Matcher follows one line. It is not safe for concurrent use.
type Matcher struct {
	Config

	buf  []byte // received, and not yet given a fate
	base uint64 // how many bytes came before buf

	owed       ledger
	lastID     uint16
	miscounted map[shape]bool // reads whose reply may have another count, and so make no probes

	wait    *Wait   // for the request that has the line
	aside   []*Wait // for requests that have let an urgent one pass
	echo    echoWatch
	history history

	blocker      blocker // what the last scan stopped at
	unclaimed    []byte
	unclaimedEnd uint64
}

// New returns a matcher for a line on which nothing has happened yet.
func New(config Config) *Matcher {
	if config.Framing == frame.TCP {
		config.Echo = EchoOff
	}
	return &Matcher{Config: config, miscounted: map[shape]bool{}, wait: new(Wait), echo: echoWatch{state: config.Echo}}
}

// A Call numbers one call on a link. Its attempts share the number, and may
// take each other's replies.
type Call uint64

// An Attempt is one request on its way to the line.
type Attempt struct {
	Request  modbus.Request
	Call     Call
	Probe    bool
	AnyCount bool // it is a read whose reply may have any length

	Sent    time.Time
	Expires time.Time // until when its reply may still come
}

// Begin returns the bytes to send for a, and the wait for its reply, which a
// broadcast does not open. Both are valid until the next Begin, unless the wait is
// detached or set aside.
func (m *Matcher) Begin(a *Attempt) ([]byte, *Wait) {
	m.End()
	m.keepEchoDue()
	if len(m.owed) >= maxOwed && m.ByID() {
		m.owed.remove(0) // its id is not used again for a whole round
	}
	req, id := &a.Request, m.nextID()
	wire := m.appendRequest(m.echo.sent[:0], req, id)
	m.expectEcho(wire, a, id)
	if req.Broadcast {
		*m.wait = Wait{}
		m.owed.overwrite(nil)
		return wire, m.wait
	}
	*m.wait = Wait{open: true, debt: m.newDebt(a, id)}
	switch {
	case a.AnyCount:
		m.miscounted[m.shapeOf(req)] = true
		m.owed.loosen(m.wait.shape)
	case !req.Function.IsRead():
		m.owed.overwrite(&m.wait.debt)
	}
	m.owed = append(m.owed, m.wait.debt)
	return wire, m.wait
}

// maxOwed keeps calls that are cancelled in quick succession from using up the ids.
const maxOwed = 1024

// Aside returns the bytes to send for a read that goes out behind the matcher's
// back. Its id is one that Begin never uses.
func (c *Config) Aside(read modbus.Request) []byte { return c.appendRequest(nil, &read, 0) }

// Owe notes that Aside's bytes for read have been sent, and that whatever is fed
// from now on came after them.
func (m *Matcher) Owe(read modbus.Request, expires time.Time) {
	m.keepEchoDue()
	d := m.newDebt(&Attempt{Request: read, Expires: expires}, 0)
	if m.echo.state != EchoOff {
		d.echo = m.Aside(read)
	}
	m.owed = append(m.owed, d)
}

func (c *Config) appendRequest(b []byte, req *modbus.Request, id uint16) []byte {
	return c.Framing.Append(append(b, req.Prefix...), frame.Message{ID: id, Unit: req.Unit, Function: req.Function, Data: req.Data})
}

// BeginRaw notes bytes that are sent with no framing. A copy of them is taken
// for an echo only on a line known to echo, since the far end may well answer
// in kind.
func (m *Matcher) BeginRaw(data []byte) {
	m.End()
	m.keepEchoDue()
	m.echo.latest = latest{sent: append(m.echo.sent[:0], data...), from: m.Position(), due: m.echo.state == EchoOn}
	m.owed.overwrite(nil)
}

// Feed takes bytes from the line.
func (m *Matcher) Feed(b []byte) {
	m.history.noteBytes(b)
	m.buf = append(m.buf, b...)
	m.scan(patient)
}

// Expire forgives the replies that can no longer come. All that came before the
// given time must have been fed, since a reply that has lain unread may have come
// just in time.
func (m *Matcher) Expire(fedUntil time.Time) {
	if len(m.owed) > 0 {
		m.owed.expire(fedUntil, m.Position())
	}
	if len(m.aside) > 0 {
		m.aside = slices.DeleteFunc(m.aside, func(w *Wait) bool { return fedUntil.After(w.expires) })
	}
	if len(m.buf) > 0 && !m.wait.open {
		m.scan(patient)
	}
}

// NextExpiry returns when Expire next has something to do, or false if nothing is
// owed.
func (m *Matcher) NextExpiry() (time.Time, bool) {
	if len(m.owed) == 0 {
		return time.Time{}, false
	}
	first := slices.MinFunc(m.owed, func(a, b debt) int { return a.expires.Compare(b.expires) })
	return first.expires.Add(time.Nanosecond), true
}

// Timeout says that the awaited reply's time is up. That can still bring it to
// light, from behind a false start. With whole, it has had all of its timeout.
func (m *Matcher) Timeout(whole bool) {
	m.scan(outOfTime)
	if i := m.owed.withID(m.wait.id); i >= 0 {
		m.owed[i].overdue = whole
	}
}

// End stops awaiting a reply, which stays owed if it has not come.
func (m *Matcher) End() {
	m.wait.open = false
	if len(m.buf) > 0 {
		m.scan(tidy)
	}
}

// Unsent is End for a request that may not have left, so that its missing echo says
// nothing.
func (m *Matcher) Unsent() {
	m.End()
	m.echo.unechoed = 0
}

// Detach is End for a caller that lets others use the line, and still needs its wait.
func (m *Matcher) Detach() {
	m.End()
	m.wait = new(Wait)
}

// SetAside frees the line for another request, while the present wait goes on.
func (m *Matcher) SetAside() {
	m.aside = append(m.aside, m.wait)
	m.wait = new(Wait)
}

// Resume makes w, which was set aside, the present wait again.
func (m *Matcher) Resume(w *Wait) {
	m.End()
	m.aside = slices.DeleteFunc(m.aside, func(other *Wait) bool { return other == w })
	if m.wait = w; w.open && m.owed.withID(w.id) < 0 {
		w.close(Lost)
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

// NewConnection says that what is fed from now on comes from another connection.
func (m *Matcher) NewConnection() {
	m.echo.unechoed, m.history.opening = 0, m.history.opening[:0]
	m.owed.mayHaveLostEchoes()
}

// Position returns how many bytes have been fed.
func (m *Matcher) Position() uint64 { return m.base + uint64(len(m.buf)) }

// ByID reports whether replies name their request.
func (m *Matcher) ByID() bool { return m.Framing == frame.TCP && !m.AnyID }

// Settled reports whether nothing is owed, and no frame has begun.
func (m *Matcher) Settled() bool { return len(m.owed) == 0 && len(m.buf) == 0 }

// MidReply reports whether a reply that is owed seems to have begun.
func (m *Matcher) MidReply() bool { return m.blocker == partOfReply && len(m.owed) > 0 }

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
