package recovery

import (
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

const (
	// A socket is replaced after muteFor timeouts with no byte, and any connection
	// after fruitlessFor with no frame: an echo or a heartbeat proves little.
	muteFor, fruitlessFor = 3, 6

	// longestDeafStart is the most that a server is taken to ignore of a new
	// connection, with a margin for the dial.
	longestDeafStart = 10500 * time.Millisecond

	// untestedUses is how many connections may be held back for a deaf start with no
	// trial of it.
	untestedUses = 8

	firstBackoff, maxBackoff = 50 * time.Millisecond, 2 * time.Second
)

// A Kind is a sort of connection.
type Kind uint8

// The kinds.
const (
	Given     Kind = iota // the link cannot make another
	Port                  // a serial port
	Datagrams             // a UDP socket
	Stream                // a TCP socket
)

// Connections is what a link knows of its connection, and of those before it.
type Connections struct {
	Kind    Kind
	Timeout time.Duration     // the link's
	Learnt  func(fact string) // is told, in words, of each fact that is learnt or unlearnt

	failures int // in a row
	retryAt  time.Time

	present      connection
	silentInARow int  // connections before the present one that were never answered
	prompt       bool // the server has answered a connection in its first second

	deafFor   time.Duration // of each new connection
	suspected time.Duration // the same, by the word of one connection
	confirmed bool          // deafFor has held good on a connection since
	untested  int
}

type connection struct {
	opened, lastSent time.Time
	answered         bool
	mute, fruitless  streak

	// Only frames that their unit would answer tell of deafness.
	telling         bool         // the latest is one
	firstTo         match.Device // where the first such went
	lost, lostAwake bool         // one has gone unanswered; and one after DeafUntil
}

// A streak is requests in a row that have brought nothing.
type streak struct {
	requests int
	since    time.Time
	timeout  time.Duration
}

func (s *streak) extend(now time.Time, timeout time.Duration) {
	if s.requests++; s.requests == 1 {
		s.since, s.timeout = now, timeout
	}
}

// lasts goes by the clock, since callers with short contexts never see a timeout.
func (s *streak) lasts(now time.Time, timeouts int) bool {
	return s.requests >= muteFor && now.Sub(s.since) >= time.Duration(timeouts)*s.timeout
}

// Opened notes a new connection.
func (c *Connections) Opened(at time.Time) {
	if !c.Untried() && !c.present.answered {
		c.silentInARow++
	}
	c.present = connection{opened: at}
	if c.untested++; c.deafFor > 0 && c.untested > untestedUses {
		c.setDeafStart(0)
	}
}

// Sent notes a frame that awaits a reply. It is telling unless it is a probe that its
// unit may ignore.
func (c *Connections) Sent(now time.Time, to match.Device, timeout time.Duration, telling bool) {
	p := &c.present
	if p.telling {
		p.lost, p.lostAwake = true, !p.lastSent.Before(c.DeafUntil())
	} else if !p.lost {
		p.firstTo = to
	}
	if p.lastSent, p.telling = now, telling; now.Before(c.DeafUntil()) {
		if telling {
			c.untested = 0
		}
		return
	}
	p.mute.extend(now, timeout)
	p.fruitless.extend(now, timeout)
}

// GotBytes notes that something has come.
func (c *Connections) GotBytes() { c.present.mute = streak{} }

// GotFrame notes that a frame has come that is not the link's own.
func (c *Connections) GotFrame() { c.present.fruitless = streak{} }

// Heard notes an answer.
func (c *Connections) Heard(a match.Answer) {
	p := &c.present
	if p.answered || c.Untried() {
		return
	}
	age := p.lastSent.Sub(p.opened)
	switch {
	case c.Kind != Stream || !a.Latest:
	case !p.lost && age < max(time.Second, c.deafFor/2):
		c.prompt, c.suspected = true, 0
		c.setDeafStart(0)
	case !p.lost || p.firstTo != a.Device || age > longestDeafStart+c.Timeout:
	case c.suspected > 0 && c.deafFor == 0:
		c.setDeafStart(min(age, c.suspected))
	case c.deafFor == 0 && (c.prompt || c.silentInARow == 0):
		c.suspected = age // the end of an outage looks the same
	case p.lostAwake || age < c.deafFor:
		c.setDeafStart(age)
	default:
		c.confirmed = true
	}
	p.answered, c.silentInARow = true, 0
}

func (c *Connections) setDeafStart(d time.Duration) {
	switch d = min(d, longestDeafStart); d {
	case c.deafFor:
	case 0:
		c.Learnt("the server no longer counts as deaf at first")
	default:
		c.Learnt(fmt.Sprintf("the server is deaf for the first %v of a connection", d.Round(time.Millisecond)))
	}
	c.deafFor, c.confirmed, c.untested = d, false, 0
}

// DeafUntil returns the time before which the server is not expected to hear.
func (c *Connections) DeafUntil() time.Time {
	if c.deafFor == 0 || c.present.answered {
		return time.Time{}
	}
	return c.present.opened.Add(c.deafFor)
}

// Heed holds step back while the server is deaf. The first frame on a connection puts
// that to the test: a read itself, or a probe ahead of a write.
func (c *Connections) Heed(now time.Time, call *Call, step Step) Step {
	hears := c.DeafUntil()
	switch {
	case !now.Before(hears), call.Urgent, !call.outlasts(hears):
	case c.Untried() && call.Read:
		step.Doomed = true
	case c.Untried() && call.CanProbe && !call.sentTrial:
		return Step{Action: Trial, State: step.State, Limit: min(call.Timeout, hears.Sub(now))}
	case c.confirmed || call.Read || call.CanProbe:
		step.At = when.Later(step.At, hears)
	}
	return step
}

// Untried reports whether nothing has been sent on the present connection.
func (c *Connections) Untried() bool { return c.present.lastSent.IsZero() }

// Dead returns why the connection should be replaced, or "" if it should not.
func (c *Connections) Dead(now time.Time) string {
	p := &c.present
	switch {
	case c.Kind == Given || c.mayBeDeaf():
	case c.Kind != Port && p.mute.lasts(now, muteFor):
		return fmt.Sprintf("redialling after %d timeouts with no byte", muteFor)
	case p.fruitless.lasts(now, fruitlessFor):
		return fmt.Sprintf("opening it again after %d timeouts with no frame", fruitlessFor)
	}
	return ""
}

// mayBeDeaf gives every so many new connections time to get over a deaf start, and
// fewer of them if the server has been prompt before.
func (c *Connections) mayBeDeaf() bool {
	every := 2
	if c.prompt {
		every = 4
	}
	p := &c.present
	return c.Kind == Stream && !p.answered && c.silentInARow%every == every-1 && p.lastSent.Sub(p.opened) < longestDeafStart
}

// Lost notes the failure of the present connection.
func (c *Connections) Lost(now time.Time) {
	if c.present.answered || now.Sub(c.present.opened) > maxBackoff {
		c.failures = 0
	} else {
		c.Failed(now)
	}
}

// Failed notes a failure to connect. The first of a row is tried again at once.
func (c *Connections) Failed(now time.Time) {
	if c.failures++; c.failures > 1 {
		wait := firstBackoff << min(c.failures-2, 8)
		c.retryAt = now.Add(min(wait, maxBackoff, max(c.Timeout, firstBackoff)))
	}
}

// RetryAt returns when the next connection may be tried.
func (c *Connections) RetryAt() time.Time { return c.retryAt }
