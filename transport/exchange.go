package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

// exchange sends the request or a probe, and waits for its reply. The wait that it
// returns says how that went. It is nil if the call has lost its turn.
func (c *call) exchange(ctx context.Context, a match.Attempt, step recovery.Step) (*match.Wait, error) {
	l, start := c.link, c.now
	onWire := l.requestTime(&a.Request) + l.replyTime(&a.Request)
	a.Sent, a.Expires = start, start.Add(onWire+c.Horizon)
	wire, w := l.matcher.Begin(&a)
	if err := c.send(ctx, wire, a.Probe); err != nil {
		l.matcher.Unsent()
		return w, err
	}
	c.unit.Sent(start, &c.Call, step.Action)
	l.connections.Sent(start, match.DeviceOf(&a.Request), c.Timeout, !a.Probe || c.unit.AnswersProbes())

	begins := l.lastByte // the soonest that the reply can be seen to begin
	if !l.serial() {
		begins = start.Add(onWire) // a gateway may pass it on whole
	}
	if l.framing != frame.TCP {
		l.replyDue = begins.Add(min(max(turnaround, c.unit.Latency()), headStart, c.Timeout))
	}
	err := c.await(ctx, w, begins.Add(headStart), start.Add(onWire+step.Limit-c.noisy), a.Probe)
	if !c.held {
		return nil, err
	}
	c.conclude(w, step, err)
	return w, err
}

// await listens until the wait is over or its deadline has come. From cutAt on, a
// read or a probe lets urgent calls use the line meanwhile.
func (c *call) await(ctx context.Context, w *match.Wait, cutAt, deadline time.Time, probe bool) (err error) {
	l := c.link
	c.cutInto = false
	for err == nil && w.Open() && c.now.Before(deadline) {
		until := deadline
		if urgent, _ := l.queue.Waiting(); urgent > 0 && (c.Read || probe) && w.Status() != match.Held {
			if until = cutAt; l.matcher.MidReply() {
				until = when.Later(cutAt, l.lastByte.Add(headStart))
			}
		}
		if !c.now.Before(until) {
			err = c.stepAside(ctx, w)
			continue
		}
		c.now, err = l.receive(ctx, c.now, when.Earlier(until, deadline))
		if w.Status() == match.Held && !probe && l.probe {
			deadline = when.Earlier(deadline, c.now.Add(c.secondCopyWait()))
		}
	}
	return err
}

// stepAside lets urgent calls have the line. They take in w's reply, should it come.
func (c *call) stepAside(ctx context.Context, w *match.Wait) (err error) {
	l, conn := c.link, c.link.conn
	l.matcher.SetAside()
	c.cutInto = true
	if err := c.yield(ctx); err != nil {
		return err
	}
	l.matcher.Resume(w)
	if l.conn != conn {
		return fmt.Errorf("%s: %w", l.name, errLost)
	}
	c.now, err = l.look()
	return err
}

// conclude closes a wait, and notes what its end says of unit and connection.
func (c *call) conclude(w *match.Wait, step recovery.Step, err error) {
	l := c.link
	if !w.Open() {
		return
	}
	if err == nil {
		l.matcher.Timeout(step.Limit >= c.Timeout && w.Status() == match.Waiting)
	}
	if w.Status() != match.Waiting {
		return
	}
	if err == nil && step.Action != recovery.Trial {
		l.counts.timeouts.Add(1)
	}
	if c.cutInto && c.unit.Latency() > headStart || w.Garbled() || errors.Is(err, errLost) {
		c.unit.Disturbed()
	}
	c.noteClues(w) // while the unfinished bytes are still there
	l.matcher.End()
	c.start = l.matcher.Start()
	if l.conn != nil {
		l.dropIfDead(c.now)
	}
}

func (c *call) send(ctx context.Context, wire []byte, probe bool) error {
	reason, count := "", &c.link.counts.requests
	if probe {
		reason, count = "probe", &c.link.counts.probes
	}
	count.Add(1)
	left, err := c.link.write(ctx, c.now, c.Timeout, wire, reason)
	if left && !probe {
		c.sentAt = c.now
	}
	return err
}

func (c *call) broadcast(ctx context.Context) error {
	l, request := c.link, c.request()
	wire, _ := l.matcher.Begin(&request)
	if err := c.send(ctx, wire, false); err != nil {
		return err
	}
	l.holdUntil = l.lastByte.Add(afterBroadcast)
	return l.seeOff(ctx, c.now, c.Timeout)
}

func (c *call) writeRaw(ctx context.Context, data []byte) error {
	l := c.link
	defer c.leave()
	if err := c.prepare(ctx, time.Time{}, 0, c.Timeout); err != nil {
		return err
	}
	l.matcher.BeginRaw(data)
	left, err := l.write(ctx, c.now, c.Timeout, data, "raw")
	if left {
		c.sentAt = c.now
	}
	if err != nil {
		return err
	}
	l.holdUntil = l.lastByte.Add(turnaround)
	return l.seeOff(ctx, c.now, c.Timeout)
}
