package recovery

import (
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

const (
	// longestDeafness is the most that a unit is taken to need after its reply. A
	// frame that comes sooner is hasty.
	longestDeafness = 250 * time.Millisecond

	// sameGap is how far two gaps may differ and count as one.
	sameGap = 2 * time.Millisecond

	// trialEvery is how many timeouts pass between two trials of a pause. Where only
	// a caller's read can be the trial, and so be lost, it is readTrialEvery.
	trialEvery, readTrialEvery = 8, 600
)

// A pause is the time for which a unit is deaf after its own reply.
//
// The evidence is a strike: a hasty frame is lost, and the next is answered. Strikes
// in a row set the longest pause. Trials, which are probes sent during the pause,
// then halve their way to what the unit needs, and later notice if it needs none.
type pause struct {
	hears   time.Duration // the shortest gap that works; 0 if there is no pause
	failed  span          // the gaps that do not
	strikes int
	proven  bool // a frame sent during the pause has been lost
	worked  span // every hasty gap that has been answered

	lastTrial time.Time

	sinceReply
}

// sinceReply is the unit's latest reply, and what has been sent after it.
type sinceReply struct {
	replied time.Time
	blur    time.Duration // by how much sooner it may have come
	quiet   time.Time     // when the pause began: then, or after a trial

	frames        int
	first, latest frame
	lossy         bool // a request that was not hasty has gone unanswered
	excused       bool // something else explains why first has
}

type frame struct {
	gap    time.Duration // since the reply, at least
	hasty  bool
	action Action
}

// A span is the least and the most of some gaps.
type span struct {
	least, most time.Duration
	known       bool
}

func (s *span) add(gap time.Duration) {
	if !s.known {
		s.least, s.known = gap, true
	}
	s.least, s.most = min(s.least, gap), max(s.most, gap)
}

// length returns the pause, which has a margin for a unit whose deafness varies.
func (p *pause) length() time.Duration {
	return min(p.hears+p.hears/10, longestDeafness+10*time.Millisecond)
}

// heed holds step back for the pause, or puts a trial ahead of it.
func (u *Unit) heed(now time.Time, c *Call, step Step) Step {
	p := &u.pause
	held := step
	held.At = when.Later(step.At, u.PauseEnds())
	gap := now.Sub(p.replied)
	if c.Urgent && !p.proven {
		return step // strikes can come by chance, and this one puts them to the test
	}
	if p.frames > 0 || p.blur > sameGap || c.Urgent {
		return held
	}
	var untried time.Duration // in timeouts
	if gap < p.hears*3/4 {    // a later trial would say nothing
		untried = now.Sub(p.lastTrial) / c.Timeout
	}
	if !c.CanProbe || u.ignoresProbes {
		if c.Read && c.CanRetry && untried >= readTrialEvery {
			return step
		}
		return held
	}
	trial := Step{Action: Trial, State: step.State, Limit: min(u.Latency(), c.Timeout)}
	switch middle := (p.failed.most + p.hears) / 2; {
	case untried >= trialEvery:
		return trial
	case p.hears-p.failed.most > max(p.hears/8, 2*sameGap) && gap <= middle+sameGap:
		trial.At = p.replied.Add(middle)
		return trial
	}
	return held
}

// sent reports whether deafness is already suspected for so hasty a frame.
func (p *pause) sent(now time.Time, c *Call, action Action) (suspect bool) {
	p.lossy = p.lossy || p.frames > 0 && !p.latest.hasty && p.latest.action == Send
	gap := min(now.Sub(p.replied), longestDeafness)
	p.latest = frame{gap: gap, hasty: gap+p.blur < longestDeafness, action: action}
	if p.frames++; p.frames == 1 {
		p.first = p.latest
	}
	switch {
	case p.hears == 0:
		p.lastTrial = now // if a pause comes of this, it has just been tried
	case gap < p.hears:
		p.lastTrial = now
		p.quiet = now.Add(c.Wire / 2) // some units need the line quiet for the whole pause
	}
	return p.strikes > 0 && p.latest.hasty && gap <= p.failed.most+sameGap
}

// otherFault notes a fault that deafness does not explain.
func (p *pause) otherFault() { p.excused, p.strikes = true, 0 }

// heard returns what has changed, in words, if anything has.
func (p *pause) heard(since, now time.Time, a match.Answer) (fact string) {
	before := p.length()
	if a.Latest && p.frames > 0 {
		if p.lossy {
			p.otherFault()
		}
		// A probe may have been lost because the unit ignores probes.
		likeWithLike := p.first.action != Probe || p.latest.action != Send
		if p.frames > 1 && p.first.hasty && !p.excused && likeWithLike {
			p.fails(p.first.gap)
		}
		if p.latest.hasty && !a.Behind {
			p.works(p.latest.gap + p.blur)
		}
	}
	p.sinceReply = sinceReply{replied: now, quiet: now, blur: min(now.Sub(since), longestDeafness), excused: !a.Latest}
	switch after := p.length(); after {
	case before:
		return ""
	case 0:
		return "needs no pause after its reply"
	default:
		return fmt.Sprintf("needs a pause of %v after its reply", after.Round(time.Millisecond))
	}
}

func (p *pause) fails(gap time.Duration) {
	if p.failed.add(gap); gap < p.hears {
		p.proven = true
		return
	}
	needed := twice
	switch {
	case p.hears > 0:
		needed = 3
	case p.worked.known && p.worked.least <= gap+sameGap:
		needed = 5 // it has been that quick before, so loss is likelier
	}
	if p.strikes++; p.strikes >= needed {
		p.strikes, p.hears = 0, longestDeafness
	}
}

func (p *pause) works(gap time.Duration) {
	p.worked.add(gap)
	switch {
	case gap <= p.failed.least+sameGap && (p.hears == 0 || gap < p.hears*3/4):
		p.strikes, p.failed, p.hears, p.proven = 0, span{}, 0, false
	case gap <= p.failed.most+sameGap:
		p.strikes, p.failed.most = 0, p.failed.least // the longer ones were lost by chance
	}
	p.hears = min(p.hears, max(gap, sameGap))
}
