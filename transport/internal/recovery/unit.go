// Package recovery says what a unit or a connection needs next, so that a line
// works again once its faults have stopped. It does no I/O and reads no clock: a
// link tells it what was sent and what was heard, and asks for the next step.
//
// All that it knows lasts from call to call, so callers that give up early get
// there too. Nothing in it is safe for concurrent use.
package recovery

import (
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A State is how a unit stands towards one request.
type State uint8

// The states.
const (
	InStep    State = iota // no outstanding reply could pass for this one's
	InDoubt                // one could, and a probe may clear that
	OutOfStep              // the unit answers, but no probe clears the doubt
	Silent                 // not even a probe is answered, nor anything else
)

func (s State) String() string { return [...]string{"in step", "in doubt", "out of step", "silent"}[s] }

// twice is what it takes to tell a pattern from a chance.
const twice = 2

// A Unit is what a link knows of one device.
type Unit struct {
	learnt func(fact string)
	shared *Address

	missed   int        // calls that have been sent since it was last heard
	lastCall match.Call // the latest of them
	probed   bool       // so has a probe
	probeDue time.Time  // when that has had its timeout
	expected time.Time  // by when a reply to its latest frame will have come, at its usual speed

	behind       bool // its latest answer had to be credited to an older request
	refused      bool // its latest answer was an exception
	refusals     int  // that came one behind, since it last owed nothing
	refusedProbe bool // since it KeepsRefusing

	answeredProbe bool
	ignoresProbes bool
	probeAgain    time.Time // when that is put to the test

	latency time.Duration // of its latest reply, less the time on the wire; negative if unknown
	last    Call          // that of its latest frame
	pause   pause
}

// An Address is shared by the units whose replies look alike, such as two with one
// number behind two radios.
type Address struct {
	wantedUntil time.Time // by a unit that answers, and waits for another's replies to expire
}

// NewUnit returns a unit of which nothing is known. learnt is told, in words, of
// each fact that is learnt or unlearnt.
func NewUnit(shared *Address, learnt func(fact string)) *Unit {
	return &Unit{learnt: learnt, shared: shared, latency: -1}
}

// State returns how the unit stands towards c.
func (u *Unit) State(now time.Time, c *Call, doubt match.Doubt) State {
	switch {
	case u.doubtEnds(doubt).IsZero():
		return InStep
	case doubt.Elsewhere && (c.Read || u.behind):
		return OutOfStep
	case doubt.Elsewhere:
		return Silent // one write may try its luck, rather than wait for another device
	case c.CanProbe && u.worthProbing(now, c):
		return InDoubt
	case u.missed < twice && (!c.CanProbe || u.behind || u.ignoresProbes || u.refusedProbe):
		return OutOfStep
	}
	return Silent
}

// doubtEnds returns when the last reply that matters expires. Exceptions all look
// alike, but they matter only while the unit keeps answering with them.
func (u *Unit) doubtEnds(doubt match.Doubt) time.Time {
	if u.KeepsRefusing() {
		return doubt.Refusal
	}
	return doubt.Reply
}

func (u *Unit) worthProbing(now time.Time, c *Call) bool {
	switch {
	case u.probed, u.refusedProbe && c.Read:
		return false
	case u.ignoresProbes:
		return !now.Before(u.probeAgain)
	}
	return true
}

// KeepsRefusing reports whether the unit's exceptions come one behind.
func (u *Unit) KeepsRefusing() bool { return u.refusals >= twice }

// WillRefuseProbe reports whether a probe for c is likely to bring an exception that
// must not pass for another's.
func (u *Unit) WillRefuseProbe(c *Call) bool {
	return u.refused && (!c.Read || u.KeepsRefusing() || u.NeedsPause())
}

// AnswersProbes reports whether the unit has been seen to.
func (u *Unit) AnswersProbes() bool { return u.answeredProbe && !u.ignoresProbes }

// SeemsDead reports whether nothing but its death explains a probe with no answer.
func (u *Unit) SeemsDead() bool { return u.probed && !u.behind && !u.ignoresProbes }

// Latency returns how long the unit is likely to take before it answers, with a
// margin, or zero if that is not known.
func (u *Unit) Latency() time.Duration {
	if u.latency < 0 {
		return 0
	}
	return u.latency*5/4 + 2*time.Millisecond
}

// NeedsPause reports whether the unit is deaf for a while after its reply.
func (u *Unit) NeedsPause() bool { return u.pause.hears > 0 }

// PauseEnds returns when the unit hears again.
func (u *Unit) PauseEnds() time.Time { return u.pause.quiet.Add(u.pause.length()) }

// Sent notes that a frame has left for c. action is Send, Probe or Trial.
func (u *Unit) Sent(now time.Time, c *Call, action Action) {
	c.sent(now, action)
	suspect := u.pause.sent(now, c, action)
	u.last, u.expected = *c, now.Add(c.Wire+u.Latency())
	switch {
	case action == Send && c.ID != u.lastCall:
		u.missed, u.lastCall = u.missed+1, c.ID
	case action == Probe && !suspect:
		u.probed, u.probeDue, u.probeAgain = true, now.Add(c.Wire+c.Timeout), now.Add(c.Horizon)
	}
}

// Disturbed notes that something other than the unit may be why its latest frame
// has no answer: noise, a collision, a lost connection.
func (u *Unit) Disturbed() { u.pause.otherFault() }

// Copied notes how long a copy of a request took, which may have been the reply.
func (u *Unit) Copied(took time.Duration) { u.latency = max(u.latency, took-u.last.Wire) }

// Heard notes an answer that came at some time from since to now.
func (u *Unit) Heard(since, now time.Time, a match.Answer) {
	if u.behind && u.probed && a.Behind {
		u.learnIgnoresProbes()
	}
	u.missed, u.lastCall, u.behind, u.refused = 0, 0, a.Behind, a.Refusal
	if a.Latest {
		u.probed, u.expected = false, time.Time{}
	}
	if !a.Sent.IsZero() && (u.latency < 0 || now.Sub(since) <= sameGap) {
		u.latency = min(max(0, since.Sub(a.Sent)-u.last.Wire), u.last.Timeout)
	}
	switch {
	case !a.Owing || a.Latest && !a.Refusal:
		u.refusals, u.refusedProbe = 0, false
	case a.Behind && a.Refusal:
		u.refusals++
	case a.Probe && a.Refusal:
		u.refusedProbe = u.KeepsRefusing()
	}
	if u.answeredProbe = u.answeredProbe || a.Probe; a.Probe && u.ignoresProbes {
		u.ignoresProbes = false
		u.learnt("answers probes again")
	}
	if fact := u.pause.heard(since, now, a); fact != "" {
		u.learnt(fact)
	}
}

// review draws the conclusions that only time can bring.
func (u *Unit) review(now time.Time, doubt match.Doubt) {
	switch {
	case doubt.Refusal.IsZero():
		u.behind = false
	case u.behind && u.probed && !now.Before(u.probeDue):
		u.learnIgnoresProbes()
	}
}

// learnIgnoresProbes is for a unit that was seen to live, and yet has let a probe pass.
func (u *Unit) learnIgnoresProbes() {
	if !u.ignoresProbes {
		u.ignoresProbes = true
		u.learnt("ignores probes")
	}
}
