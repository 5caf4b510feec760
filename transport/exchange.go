package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// prepare leaves the link connected, drained and quiet. A connection that turns
// out to have been closed is replaced unseen, since nothing has left yet.
func (c *call) prepare(ctx context.Context) (err error) {
	l := c.link
	if c.followsClosely() {
		return nil
	}
	for fresh := false; !fresh; {
		if fresh = l.conn == nil; fresh {
			if err := c.connect(ctx); err != nil {
				return err
			}
		}
		c.now, c.noisy, err = l.awaitQuiet(ctx, max(l.silence(), c.req.Gap), c.timeout/4)
		if !errors.Is(err, errLost) {
			break
		}
	}
	return err
}

// closely is too soon after a reply for much else to have come.
const closely = 100 * time.Microsecond

// followsClosely reports whether the request can do without the look at the
// line, which is a tenth of a loopback exchange. Its id keeps old frames from
// answering it, and should the connection have just closed, it is repeated.
func (c *call) followsClosely() bool {
	l := c.link
	if c.retries == 0 || l.conn == nil || !l.matcher.ByID() || l.matcher.Status() != match.Answered || l.gap+c.req.Gap > 0 {
		return false
	}
	c.now, c.noisy = time.Now(), 0
	since := c.now.Sub(l.lastByte)
	return 0 < since && since < closely && c.now.After(l.holdUntil)
}

// connect spares the calls that queued behind a failed dial a dial each.
func (c *call) connect(ctx context.Context) error {
	l := c.link
	if err := l.health.connectErr; err != nil && l.counts.connectFailures.Load() != c.connectFailures {
		return err
	}
	return l.connect(ctx)
}

func (c *call) send(ctx context.Context, wire []byte, reason string) error {
	l := c.link
	wireTime := l.wireTime(len(wire))
	n, err := l.conn.write(ctx, c.now, c.now.Add(c.timeout+wireTime), wire)
	if err != nil && n == 0 && errors.Is(err, ctx.Err()) {
		return err // nothing has left, so the connection is as good as before
	}
	l.lastByte = c.now.Add(wireTime)
	l.counts.bytesSent.Add(uint64(n))
	c.sent = c.sent || reason != probeReason // even a write that fails may get through
	if n > 0 {
		l.emit(TraceSent, wire[:n], reason)
	}
	if err != nil {
		return c.sendFailed(err) // half a frame must not lead the next
	}
	return nil
}

func (c *call) sendFailed(err error) error {
	if errors.Is(err, errTimeUp) {
		err = fmt.Errorf("it took no data for %v", c.timeout)
	}
	return c.link.lose(err)
}

// seeOff waits until what was sent has left. With no reply to wait for, the
// caller may close the link next.
func (c *call) seeOff(ctx context.Context) error {
	l := c.link
	err := l.conn.flush(ctx, c.now, l.lastByte.Add(c.timeout))
	switch {
	case err == nil && l.realPort:
		return l.sleep(ctx, time.Until(l.lastByte))
	case err == nil, errors.Is(err, ctx.Err()):
		return err
	}
	return c.sendFailed(err)
}

const probeReason = "probe"

// exchange sends the call's request, or a probe for it, and waits for the reply
// for limit at most. The matcher's status says how that went.
func (c *call) exchange(ctx context.Context, req modbus.Request, probe bool, limit time.Duration) error {
	l := c.link
	onWire := l.wireTime(len(req.Prefix)+l.framing.Size(len(req.Data))) + l.replyTime(req)
	expires := c.now.Add(onWire + c.timeout*time.Duration(1+l.late))
	wire := l.matcher.Begin(match.Attempt{Request: req, Call: c.id, Probe: probe, Expires: expires}, c.now)
	defer func() { l.matcher.End(c.now) }()

	reason, count := "", &l.counts.requests
	if probe {
		reason, count = probeReason, &l.counts.probes
	}
	count.Add(1)
	if err := c.send(ctx, wire, reason); err != nil {
		return err
	}
	if req.Broadcast {
		l.holdUntil = l.lastByte.Add(afterBroadcast)
		return c.seeOff(ctx)
	}
	sentAt := c.now
	err := c.await(ctx, sentAt.Add(onWire+limit-c.noisy), onWire, probe)
	if err != nil && l.framing != frame.TCP {
		l.holdUntil = sentAt.Add(onWire + min(turnaround, c.timeout))
	}
	if err != nil && errors.Is(err, ctx.Err()) && l.conn != nil {
		// Callers whose contexts are shorter than the timeout never see it run out.
		l.noteSilence(float64(max(0, c.now.Sub(l.lastByte))) / float64(onWire+c.timeout))
	}
	return err
}

func (c *call) await(ctx context.Context, deadline time.Time, onWire time.Duration, probe bool) (err error) {
	l, m := c.link, c.link.matcher
	for c.now.Before(deadline) {
		c.now, err = l.receive(ctx, c.now, deadline)
		switch status := m.Status(); {
		case status != match.Waiting && status != match.Held:
			l.health.answered = true
			return nil
		case err != nil:
			return err
		case status == match.Held && !probe && c.canProbe():
			// If that was an echo, the device's own reply is likely to follow soon.
			deadline = earlier(deadline, c.now.Add(onWire+c.timeout/10))
		}
	}
	if m.Timeout(); m.Status() == match.Waiting {
		l.counts.timeouts.Add(1)
		l.noteSilence(1)
	}
	return nil
}
