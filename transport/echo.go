package transport

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

const (
	// leastEchoWait is the least silence that says anything about an echo.
	leastEchoWait = 15 * time.Millisecond

	// maxEchoProbes allows for one that is lost with its connection.
	maxEchoProbes = 3
)

// secondCopyWait is how long a copy of the request may be followed by the device's
// own reply, before a probe settles whether it was one. It leaves that probe as much
// time as the copy took, if it can.
func (c *call) secondCopyWait() time.Duration {
	left := c.timeLeft()
	if took := c.now.Sub(c.sentAt); took < left {
		left -= took
	}
	return min(c.Wire+min(c.Timeout/10, headStart), left/3)
}

func (c *call) timeLeft() time.Duration {
	if c.Deadline.IsZero() {
		return 10 * maxWait
	}
	return c.Deadline.Sub(c.now)
}

// settleEcho finds out whether w's reply, which is a copy of its request, came from
// the device: a probe is echoed too, or it is not. err is what has ended w.
func (c *call) settleEcho(ctx context.Context, w *match.Wait, err error) outcome {
	defer func() {
		if m := c.link.matcher; ctx.Err() != nil && c.held && m.EchoInQuestion() && !m.Unechoed() {
			c.followUp(ctx)
		}
	}()
	if err != nil && !errors.Is(err, errLost) {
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
	copyCameOn, copyTook := l.conn, l.lastByte.Sub(m.CopySent())
	c.unit.Copied(l.lastByte.Sub(c.sentAt))

	// A socket needs two probes. If its caller cannot wait for both, a shorter silence
	// will do for this call, since an echo would be as quick as the copy.
	limit, brief := c.Timeout, false
	if !l.serial() {
		limit /= 2
		if short := c.timeLeft() / 3; short < limit && short >= max(3*copyTook, leastEchoWait) {
			limit, brief = short, true
		}
	}
	for range maxEchoProbes {
		l.replyDue = time.Time{} // each wait here has allowed for a reply
		if err = c.prepareProbe(ctx); err != nil {
			return nil, false, err
		}
		if !m.EchoInQuestion() {
			break
		}
		before := m.Position()
		w, err = c.sendProbe(ctx, recovery.Step{Action: recovery.Probe, Limit: limit})
		switch {
		case w == nil, !m.EchoInQuestion(), err != nil && !errors.Is(err, errLost):
			return w, false, err
		case err != nil, w.Status() == match.Probed, l.conn == nil:
		case m.Position() != before:
			return w, false, nil
		case !m.Unechoed():
		case l.conn == copyCameOn && l.connections.Kind == recovery.Stream:
			_ = l.drop(errors.New(l.name + ": redialling, to tell a silent device from a dead connection"))
		case brief:
			return w, true, nil
		default:
			m.RuleOutEcho()
			return w, true, nil
		}
	}
	return w, false, err
}
