package transport

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

// leastEchoWait is the least silence that says anything about an echo.
const leastEchoWait = 20 * time.Millisecond

// secondCopyWait is how long a copy of the request may be followed by the device's
// own reply, before a probe settles whether it was one.
func (c *call) secondCopyWait() time.Duration { return min(c.Wire+c.Timeout/10, c.timeLeft()/3) }

func (c *call) timeLeft() time.Duration {
	if c.Deadline.IsZero() {
		return 10 * maxWait
	}
	return c.Deadline.Sub(c.now)
}

// settleEcho finds out whether w's reply, which is a copy of its request, came from
// the device: a probe is echoed too, or it is not. err is what has ended w.
func (c *call) settleEcho(ctx context.Context, w *match.Wait, err error) outcome {
	if err != nil && !errors.Is(err, errLost) {
		defer c.followUp(ctx)
		return outcome{err: c.failure(w, err)}
	}
	copied := w.Reply()
	w, noEcho, err := c.probeForEcho(ctx, w)
	switch {
	case w == nil:
		return broken(err)
	case w.Status() == match.Answered: // by a second copy
		return c.accept(w.Reply())
	case noEcho || c.link.matcher.KnownEcho() == match.EchoOff:
		return c.accept(copied)
	case err != nil:
		return broken(c.failure(w, err))
	}
	return outcome{err: c.failure(w, nil), repeat: forARetry}
}

// probeForEcho returns the last of its waits, and whether silence has ruled out an
// echo. Whatever else the probes show, the matcher learns.
func (c *call) probeForEcho(ctx context.Context, w *match.Wait) (_ *match.Wait, noEcho bool, err error) {
	l, m := c.link, c.link.matcher
	needed, copyTook := time.Duration(m.ProbesNeeded()), l.lastByte.Sub(c.sentAt)
	budget := min(c.Timeout, c.timeLeft()*2/3)
	for range needed + 1 { // one may be lost with its connection, or refused to no avail
		if err = c.prepareProbe(ctx); err != nil {
			return nil, false, err
		}
		if !m.EchoInQuestion() {
			break
		}
		before := m.Position()
		w, err = c.sendProbe(ctx, recovery.Step{Action: recovery.Probe, Limit: budget / needed})
		switch {
		case w == nil, !m.EchoInQuestion(), err != nil && !errors.Is(err, errLost):
			return w, false, err
		case err != nil, w.Status() == match.Probed:
		case m.Position() != before:
			return w, false, nil
		case m.Unechoed() && budget == c.Timeout:
			m.RuleOutEcho()
			return w, true, nil
		case m.Unechoed():
			// Too brief to learn from. But a gateway's echo would be as quick as the copy.
			return w, !l.serial() && budget/needed >= max(3*copyTook, leastEchoWait), nil
		}
	}
	return w, false, err
}
