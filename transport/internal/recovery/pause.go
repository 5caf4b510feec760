package recovery

import (
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
)

const (
	// longestDeafness is the most that a unit is taken to need after its reply. A
	// frame that comes sooner is hasty.
	longestDeafness = 250 * time.Millisecond

	// sameGap is how far two gaps may differ and count as one.
	sameGap = 2 * time.Millisecond

	// trialEvery is how many timeouts pass between two tests of a pause. Where only
	// a caller's read can be the test, and so be lost, it is readTrialEvery.
	trialEvery, readTrialEvery = 8, 600
)

// A pause is the time for which a unit is deaf after its own reply.
//
// The evidence is a strike: a hasty frame is lost, and the next is answered. Strikes
// in a row set the longest pause. Trials, which are probes sent during the pause,
// then halve their way to what the unit needs, and later notice if it needs none.
type pause struct {
	deaf, hears time.Duration // the longest gap that fails and the shortest that works; hears is 0 with no pause
	strikes     int
	quickest    time.Duration // the shortest gap that has ever worked, if worked
	worked      bool
	nextTrial   time.Time

	from     time.Time // the unit's latest reply, or the end of a trial after it
	replied  time.Time
	timed    bool // replied is exact
	refusing bool // that reply was an exception, which the next could pass for a trial's
	frames   int  // sent since
	first    frame
	latest   frame
	excused  bool // something else explains why first has no answer
}

type frame struct {
	gap    time.Duration
	action Action
}

func (f frame) hasty() bool { return f.gap < longestDeafness }

// length returns the pause, which has a margin for a unit whose deafness varies.
func (p *pause) length() time.Duration {
	return min(p.hears+p.hears/10, longestDeafness+10*time.Millisecond)
}

// heed holds step back for the pause, or puts a trial ahead of it.
func (p *pause) heed(now time.Time, c *Call, step Step, u *Unit) Step {
	if p.hears == 0 {
		return step
	}
	step.At = u.PauseEnds()
	if p.frames > 0 || !p.timed || p.refusing || c.Urgent {
		return step
	}
	gap, canProbe := now.Sub(p.replied), c.CanProbe && !u.ignoresProbes
	trial := Step{Action: Trial, State: step.State, Limit: min(2*u.Latency(), c.Timeout)}
	switch middle := (p.deaf + p.hears) / 2; {
	case gap >= p.hears*3/4:
	case canProbe && !now.Before(p.nextTrial):
		return trial
	case canProbe && p.hears-p.deaf > max(p.hears/8, 2*sameGap) && gap <= middle+sameGap:
		trial.At = p.replied.Add(middle)
		return trial
	case !canProbe && c.Read && c.CanRetry && now.Sub(p.nextTrial) > readTrialEvery*c.Timeout:
		step.At = time.Time{}
	}
	return step
}

// sent reports whether deafness is already suspected for so hasty a frame.
func (p *pause) sent(now time.Time, c *Call, action Action) (suspect bool) {
	if p.frames > 0 && !p.latest.hasty() {
		p.excused, p.strikes = true, 0 // the line loses other frames too
	}
	p.latest = frame{gap: longestDeafness, action: action}
	if p.timed {
		p.latest.gap = min(now.Sub(p.replied), longestDeafness)
	}
	if p.frames++; p.frames == 1 {
		p.first = p.latest
	}
	if p.latest.gap < p.hears {
		p.nextTrial = now.Add(trialEvery * c.Timeout)
		p.from = now.Add(c.Wire / 2) // some units need the line quiet for the whole pause
	}
	return p.strikes > 0 && p.latest.gap <= p.deaf+sameGap
}

func (p *pause) disturbed() { p.excused = true }

// heard returns what has changed, in words, if anything has.
func (p *pause) heard(now time.Time, a match.Answer, timed bool) (fact string) {
	before := p.length()
	if a.Latest && p.frames > 0 {
		// A probe may have been lost because the unit ignores probes.
		likeWithLike := p.first.action != Probe || p.latest.action != Send
		if p.frames > 1 && p.first.hasty() && !p.excused && likeWithLike {
			p.fails(p.first.gap)
		}
		if p.latest.hasty() && !a.Behind {
			p.works(p.latest.gap)
		}
	}
	p.replied, p.from, p.timed, p.refusing = now, now, timed, a.Refusal
	p.frames, p.excused = 0, !a.Latest
	switch after := p.length(); {
	case after == before:
		return ""
	case after == 0:
		return "needs no pause after its reply"
	default:
		return fmt.Sprintf("needs a pause of %v after its reply", after.Round(time.Millisecond))
	}
}

func (p *pause) fails(gap time.Duration) {
	if p.deaf = max(p.deaf, gap); gap < p.hears {
		return // as expected
	}
	needed := twice
	switch {
	case p.hears > 0:
		needed = 3
	case p.worked && p.quickest <= gap+sameGap:
		needed = 5 // it has been that quick before, so loss is likelier
	}
	if p.strikes++; p.strikes >= needed {
		p.strikes, p.hears, p.nextTrial = 0, longestDeafness, p.replied
	}
}

func (p *pause) works(gap time.Duration) {
	if !p.worked || gap < p.quickest {
		p.worked, p.quickest = true, gap
	}
	switch {
	case gap <= p.deaf+sameGap && gap < p.hears*3/4:
		p.strikes, p.deaf, p.hears = 0, 0, 0
	case gap <= p.deaf+sameGap:
		p.strikes, p.deaf = 0, min(p.deaf, p.hears*7/8)
	case gap < p.hears:
		p.hears = gap
	}
}
