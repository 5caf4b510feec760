package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

// maxFollowUpsPassed is how many times in a row urgent calls may pass a follow-up.
// If they always did, none of them would ever be confirmed.
const maxFollowUpsPassed = 3

var errNoProbe = errors.New("every probe's reply would look like another frame")

// probe returns the read that the link may send for the call, if there is one.
func (c *call) probe() (modbus.Request, bool) {
	request := c.request()
	probe, ok := c.link.matcher.Probe(&request, c.unit.WillRefuseProbe(&c.Call))
	return probe, ok && c.link.probe
}

// sendProbe needs the line to be ready. It returns as exchange does.
func (c *call) sendProbe(ctx context.Context, step recovery.Step) (*match.Wait, error) {
	probe, ok := c.probe()
	if !ok {
		return nil, errNoProbe
	}
	return c.exchange(ctx, match.Attempt{Request: probe, Call: c.ID, Probe: true}, step)
}

// probeAhead sends a probe ahead of the request, and reports whether that has ended
// the attempt.
func (c *call) probeAhead(ctx context.Context, step recovery.Step) (o outcome, over bool) {
	w, err := c.sendProbe(ctx, step)
	forDoubt := c.Read && step.Action == recovery.Probe
	switch {
	case w != nil && w.Status() == match.Answered: // by the reply to an earlier attempt
		return c.accept(w.Reply()), true
	case err != nil && (forDoubt || !errors.Is(err, errLost)):
		return broken(err), true
	case forDoubt && w.Status() != match.Probed:
		if c.unit.SeemsDead() {
			c.retries = max(0, c.retries-1) // a dead unit costs no more than its attempts
		}
		c.leave()
	}
	return outcome{}, false
}

// prepareProbe returns with the line ready for a probe that follows the request.
func (c *call) prepareProbe(ctx context.Context) error {
	return c.prepare(ctx, c.unit.PauseEnds(), c.req.Gap, c.Timeout)
}

// followUp passes the call's turn to a probe that its caller does not wait for, so
// that the next call finds the matter settled.
func (c *call) followUp(ctx context.Context) {
	l := c.link
	if !c.held || !l.probe {
		return
	}
	if urgent, _ := l.queue.Waiting(); urgent > 0 && l.followUpsPassed < maxFollowUpsPassed {
		l.followUpsPassed++
		return
	}
	l.followUpsPassed = 0
	heir := *c
	heir.req.Data, heir.req.Prefix = bytes.Clone(c.req.Data), bytes.Clone(c.req.Prefix)
	heir.ID, heir.firm, heir.writes, c.held = l.newCallID(), true, false, false
	go func(ctx context.Context) {
		defer heir.leave()
		if heir.prepareProbe(ctx) == nil {
			limit := min(max(headStart, heir.unit.Latency()), heir.Timeout) // a later reply does as well
			_, _ = heir.sendProbe(ctx, recovery.Step{Action: recovery.Probe, Limit: limit})
		}
	}(context.WithoutCancel(ctx))
}

// unconfirmed is the outcome of a write whose confirmation may be an older write's.
func (c *call) unconfirmed(ctx context.Context, w *match.Wait, step recovery.Step, cause error) outcome {
	err := c.failure(w, cause)
	if step.State != recovery.InStep && (c.Urgent || !c.Deadline.IsZero()) {
		c.clues += fmt.Sprintf("; if that goes on, no probe can clear it: leave such writes for %v, "+
			"or let one wait that long, with a longer context and not urgent, or lower late", c.Horizon)
	}
	if c.unit.WantsProbeAfter(c.sentAt, &c.Call) {
		c.followUp(ctx)
	}
	return outcome{err: err}
}
