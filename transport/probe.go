package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

func (c *call) canProbe() bool {
	if !c.link.probe {
		return false
	}
	_, ok := c.link.matcher.Probe(c.req)
	return ok
}

// clearDoubt deals with owed replies that look like the one this call expects.
// It reports whether the request is to go out now. Sending in doubt is safe,
// since a reply is credited to the oldest request that it fits, but it cannot
// succeed unless the older reply does come.
func (c *call) clearDoubt(ctx context.Context) (s step, cleared bool) {
	m := c.link.matcher
	for {
		doubt, inDoubt := m.Doubt(c.req, c.id, c.now)
		switch {
		case !inDoubt:
			c.waitUntil = time.Time{}
			return s, true
		case !doubt.Elsewhere && c.canProbe() && !c.probeIgnored && (c.unitLives || !m.IgnoresProbes(c.req)):
		case c.mustWait(doubt):
			return c.waitOut(doubt), false
		default:
			c.probeIgnored = true // a retry must not add a probe to its timeouts
			return s, true
		}

		err := c.sendProbe(ctx, c.probeLimit(ctx))
		if err != nil && (c.req.Function.IsRead() || !errors.Is(err, errLost)) {
			return c.broken(err), false
		}
		if m.Status() == match.Answered { // by the reply to an earlier attempt
			return c.accept(m.Reply()), false
		}
		c.probeIgnored = m.Status() != match.Probed
		if c.probeIgnored && c.req.Function.IsRead() {
			if !c.unitLives {
				c.retries = max(0, c.retries-1) // a dead unit costs no more than its attempts
			}
			return step{again: true}, false
		}
		if err := c.prepare(ctx); err != nil {
			return c.broken(err), false
		}
	}
}

// mustWait reports whether a request that stays in doubt waits until the owed
// replies have expired. A write does not: switching off must go out. Nor does a
// read to a unit that seems dead, where a timeout is the quicker answer.
func (c *call) mustWait(doubt match.Doubt) bool {
	if c.req.Function.IsRead() {
		return c.unitLives || !c.link.probe || doubt.Elsewhere
	}
	return !match.HasAddress(c.req)
}

// waitOut waits for the replies that were owed when it began. Other calls can
// add to them for ever, so finding more of them then costs an attempt.
func (c *call) waitOut(doubt match.Doubt) step {
	if c.waitUntil.IsZero() {
		c.waitUntil = doubt.Until
	}
	if c.now.After(c.waitUntil) {
		c.waitUntil = time.Time{}
		return c.retry(fmt.Errorf("%w to other requests, whose late replies could pass for this one's", modbus.ErrTimeout))
	}
	// Another call's reply may settle the matter sooner, so look again.
	return step{again: true, pause: min(earlier(doubt.Until, c.waitUntil).Sub(c.now)+time.Nanosecond, c.timeout/5)}
}

// startOver makes the call's own unanswered attempts count as another's. They
// must be cleared too, or every later read would be answered one behind.
func (c *call) startOver() {
	c.id = match.Call(c.link.lastCall.Add(1))
	c.unitLives, c.probeIgnored = true, false
}

// probeLimit leaves a write at least half of its context's time.
func (c *call) probeLimit(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok && !c.req.Function.IsRead() {
		return min(c.timeout, deadline.Sub(c.now)/2)
	}
	return c.timeout
}

func (c *call) sendProbe(ctx context.Context, limit time.Duration) error {
	probe, _ := c.link.matcher.Probe(c.req)
	return c.exchange(ctx, probe, true, limit)
}

// settleEcho finds out whether a reply that is a copy of its request came from
// the device: a probe is echoed too, or it is not.
func (c *call) settleEcho(ctx context.Context) step {
	m := c.link.matcher
	held, connection := m.Reply(), c.link.conn
	err := c.prepare(ctx)
	if err == nil && c.link.conn == connection && c.canProbe() {
		err = c.sendProbe(ctx, c.timeout) // in full, since silence is taken as evidence
		switch {
		case m.Status() == match.Answered:
			return c.accept(m.Reply())
		case err == nil && m.Release(c.id):
			return c.accept(held)
		}
	}
	if err != nil {
		return c.broken(c.withClues(err))
	}
	return c.retry(c.failure())
}
