package recovery

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A Call is a request and its caller.
type Call struct {
	ID       match.Call
	Read     bool // it changes nothing
	Urgent   bool
	CanProbe bool // probes are allowed, and one can be made for it
	CanRetry bool
	Deadline time.Time // zero if the caller has none

	Timeout time.Duration
	Wire    time.Duration // that the request and its reply spend on the wire
	Horizon time.Duration // for how long a reply is expected

	sentProbe bool      // its latest frame was a probe, which has had what time the call can give
	sentTrial bool      // at any time, so that a redial brings no second one
	probeBy   time.Time // when a write stops probing
	waitBy    time.Time // when the present wait ends, whatever is sent meanwhile
}

func (c *Call) urgentWrite() bool { return c.Urgent && !c.Read }

// An Action is what a call does with the line.
type Action uint8

// The actions.
const (
	Send   Action = iota // the request itself
	Probe                // a read of the link's own, to clear a doubt
	Trial                // such a read, sent into what is taken for deafness
	Wait                 // leave the line to others, and ask again
	GiveUp               // other calls have kept the doubt alive beyond the wait
)

func (a Action) String() string { return [...]string{"send", "probe", "trial", "wait", "give up"}[a] }

// A Step is what a call does next.
type Step struct {
	Action Action
	State  State
	At     time.Time     // no frame goes before this; a Wait ends at it
	Limit  time.Duration // how long to wait for the frame's reply, besides the wire
	Doomed bool          // it is sent into what is taken for deafness, so its loss costs no retry
}

// Next returns the step that brings c closer to its reply.
//
// To send in doubt is safe, since a reply is credited to the oldest request that it
// fits. But it cannot succeed unless the older reply does come, and it leaves the
// same doubt to the next call.
func (u *Unit) Next(now time.Time, c *Call, doubt match.Doubt) Step {
	u.review(now, doubt)
	step := u.clear(now, c, doubt)
	if step.Action != Send && step.Action != Probe {
		return step
	}
	if !c.urgentWrite() && !c.sentProbe && u.outlasts(c, u.expected) {
		step.At = u.expected // the unit may be busy with a frame whose caller has given up
	}
	if u.NeedsPause() {
		return u.heed(now, c, step)
	}
	return step
}

func (u *Unit) clear(now time.Time, c *Call, doubt match.Doubt) Step {
	state := u.State(now, c, doubt)
	send := Step{Action: Send, State: state, Limit: c.Timeout}
	switch {
	case c.urgentWrite():
		return send
	case c.Read && u.missed >= twice && now.Before(u.shared.wantedUntil):
		return c.wait(now, u.shared.wantedUntil, send) // or its debts would never run out
	case state == InStep:
		return send
	case u.probed && now.Before(u.probeDue) && !c.sentProbe && u.outlasts(c, u.probeDue):
		return Step{Action: Wait, State: state, At: u.probeDue} // another call's probe may yet do
	case state == InDoubt && u.canAffordProbe(now, c):
		return Step{Action: Probe, State: state, Limit: c.probeLimit(now)}
	case state == OutOfStep && u.outlasts(c, u.doubtEnds(doubt)):
		if doubt.Elsewhere && u.missed < twice {
			u.shared.wantedUntil = doubt.Reply.Add(twice * c.Timeout)
		}
		return c.wait(now, u.doubtEnds(doubt), send)
	}
	return send
}

// wait waits for the replies that were owed when it began. Urgent and short writes
// can add to them for ever.
func (c *Call) wait(now, until time.Time, send Step) Step {
	if c.waitBy.IsZero() {
		c.waitBy = until
	}
	switch {
	case !now.After(c.waitBy):
		return Step{Action: Wait, State: send.State, At: when.Earlier(until, c.waitBy).Add(time.Nanosecond)}
	case c.Read:
		c.waitBy = time.Time{}
		return Step{Action: GiveUp, State: send.State}
	}
	return send
}

// outlasts reports whether c can wait until t. A read may as well, since what it
// sent in doubt would only prolong the doubt.
func (c *Call) outlasts(t time.Time) bool {
	return c.Read || c.Deadline.IsZero() || c.Deadline.After(t.Add(c.Wire))
}

func (u *Unit) outlasts(c *Call, t time.Time) bool { return c.outlasts(t.Add(max(0, u.latency))) }

func (u *Unit) canAffordProbe(now time.Time, c *Call) bool {
	return c.Read || c.probeLimit(now) >= min(u.Latency(), c.Timeout)
}

// probeLimit leaves a write half of its caller's time, and holds it back for one
// timeout at most, however many probes are refused.
func (c *Call) probeLimit(now time.Time) time.Duration {
	switch {
	case c.Read:
		return c.Timeout
	case !c.probeBy.IsZero():
		return c.probeBy.Sub(now) - c.Wire
	case !c.Deadline.IsZero():
		return min(c.Timeout, c.Deadline.Sub(now)/2-c.Wire)
	}
	return c.Timeout
}

func (c *Call) sent(now time.Time, action Action) {
	if c.sentProbe = action != Send; action == Probe && !c.Read && c.probeBy.IsZero() {
		c.probeBy = now.Add(c.Wire + c.probeLimit(now))
	}
	c.sentTrial = c.sentTrial || action == Trial
	if action == Send {
		c.waitBy = time.Time{}
	}
}

// WantsProbeAfter reports whether a probe should follow c, a write that was sent at
// the given time and answered one behind. Writes like it have no time for one ahead
// of them, and so would all be.
func (u *Unit) WantsProbeAfter(sent time.Time, c *Call) bool {
	hurried := c.Urgent || !c.Deadline.IsZero() && c.Deadline.Sub(sent) < twice*(c.Wire+c.Timeout)
	return hurried && !c.Read && u.behind && u.worthProbing(sent, c)
}
