package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/anycount"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

// maxFreeRepeats bounds the repeats of a read that are not its unit's fault, and so
// cost no retry.
const maxFreeRepeats = 4

// A call is one request, from the queue to its reply. What outlives it is in
// package recovery, which also decides each of its steps.
type call struct {
	recovery.Call
	turn

	req      modbus.Request
	anyCount bool
	unit     *recovery.Unit // nil until it has had the turn
	ticket   *queue.Ticket  // nil for a read

	retries, freeRepeats int // still allowed

	sentAt  time.Time // when the request itself last left
	cutInto bool      // an urgent request has gone out during the latest wait
	lastErr error     // why it is being repeated

	clues string      // the latest that any of its frames has brought
	start match.Start // of the line, as it stood by then
}

// An outcome is how an attempt has ended.
type outcome struct {
	reply  modbus.Response
	err    error
	repeat repeat
	pause  time.Duration // ahead of the repeat
}

// A repeat says whether a read is worth another attempt, and at what price.
type repeat uint8

const (
	never repeat = iota
	forARetry
	forFree
)

// begin fills in a call that has only its request.
func (c *call) begin(ctx context.Context, l *Link) {
	req := &c.req
	c.link, c.connectFailures = l, l.counts.connectFailures.Load()
	c.anyCount = req.Function.IsRead() && anycount.Allowed(ctx)
	c.ID, c.Read, c.Urgent = l.newCallID(), req.Function.IsRead() || req.ReadOnly, modbus.IsUrgent(ctx)
	c.Deadline, _ = ctx.Deadline()
	c.Timeout, c.Wire = cmp.Or(req.Timeout, l.timeout), l.requestTime(req)+l.replyTime(req)
	c.Horizon = c.Timeout * time.Duration(1+l.late)
	if c.writes = !c.Read; c.Read {
		c.retries, c.freeRepeats = l.retries, maxFreeRepeats
	}
}

func (l *Link) newCallID() match.Call { return match.Call(l.lastCall.Add(1)) }

// run gives up the line between attempts, so that a dead unit does not hold up the
// others.
func (c *call) run(ctx context.Context) (modbus.Response, error) {
	defer c.leave()
	for {
		o := c.attempt(ctx)
		if !c.mayRepeat(o) {
			if o.reply.Function != 0 || o.err == nil {
				return o.reply, nil
			}
			return modbus.Response{}, c.fail(o.err)
		}
		c.leave()
		if err := c.link.sleep(ctx, o.pause); err != nil {
			return modbus.Response{}, c.fail(err)
		}
	}
}

// attempt takes the steps that the unit needs first, and then sends the request.
func (c *call) attempt(ctx context.Context) outcome {
	for {
		step, err := c.nextStep(ctx)
		if err != nil {
			return broken(err)
		}
		switch step.Action {
		case recovery.Send:
			return c.ask(ctx, step)
		case recovery.Probe, recovery.Trial:
			if o, over := c.probeAhead(ctx, step); over {
				return o
			}
		case recovery.Wait:
			if err := c.standBy(ctx, step.At); err != nil {
				return outcome{err: err}
			}
		case recovery.GiveUp:
			return outcome{err: errKeptInDoubt, repeat: forARetry}
		}
	}
}

// nextStep returns with the line, and with the line ready if the step is a frame.
func (c *call) nextStep(ctx context.Context) (recovery.Step, error) {
	for {
		if err := c.take(ctx, c.maySkipLook()); err != nil {
			return recovery.Step{}, err
		}
		step := c.plan()
		if step.Action == recovery.Wait || step.Action == recovery.GiveUp {
			return step, nil
		}
		c.probes = step.Action != recovery.Send
		if ready, err := c.awaitQuiet(ctx, step.At, c.req.Gap, c.Timeout); ready || err != nil {
			return step, err
		}
	}
}

// maySkipLook reports whether the call can afford to find out only afterwards that
// its connection was closed.
func (c *call) maySkipLook() bool { return c.retries > 0 && c.req.Gap == 0 }

func (c *call) plan() recovery.Step {
	l := c.link
	if c.req.Broadcast {
		return recovery.Step{Action: recovery.Send}
	}
	request := c.request()
	if c.unit == nil {
		c.unit = l.unit(match.DeviceOf(&c.req))
	}
	doubt := l.matcher.Doubt(&request)
	c.CanProbe, c.CanRetry = false, c.retries > 0
	troubled := doubt != match.Doubt{} || c.unit.NeedsPause() || !l.connections.DeafUntil().IsZero()
	if troubled && match.HasAddress(&c.req) {
		_, c.CanProbe = c.probe()
	}
	return l.connections.Heed(c.now, &c.Call, c.unit.Next(c.now, &c.Call, doubt))
}

func (c *call) request() match.Attempt {
	return match.Attempt{Request: c.req, Call: c.ID, AnyCount: c.anyCount}
}

// standBy leaves the line to others. It comes back before its time, since a late
// reply may settle the matter sooner.
func (c *call) standBy(ctx context.Context, until time.Time) error {
	c.leave()
	err := c.link.sleep(ctx, min(until.Sub(c.now), c.Timeout/20))
	if err != nil && errors.Is(err, ctx.Err()) {
		return fmt.Errorf("%w, while a late reply could pass for this one's, for %v more", err, time.Until(until).Round(time.Millisecond))
	}
	return err
}

// ask sends the request itself, and judges what it brings.
func (c *call) ask(ctx context.Context, step recovery.Step) outcome {
	if c.ticket != nil {
		if err := c.ticket.Admit(c.req); err != nil {
			return outcome{err: err}
		}
	}
	if c.req.Broadcast {
		return outcome{err: c.broadcast(ctx)}
	}
	w, err := c.exchange(ctx, c.request(), step)
	if w == nil {
		return broken(err)
	}
	ambiguous, refusal := w.Ambiguous()
	switch {
	case w.Status() == match.Answered:
		return c.accept(w.Reply())
	case w.Status() == match.Held && c.link.probe:
		return c.settleEcho(ctx, w, err)
	case ambiguous && !c.Read:
		return c.unconfirmed(ctx, w, step, err)
	case err != nil && c.unlooked && errors.Is(err, errLost):
		c.link.closesWhileIdle = true
		return outcome{err: err, repeat: forFree}
	case err != nil:
		return broken(c.failure(w, err))
	case w.Misfit():
		return outcome{err: c.failure(w, nil)}
	case ambiguous:
		if !refusal || c.unit.KeepsRefusing() {
			c.ID = c.link.newCallID() // so that its own attempts are cleared too
		}
		return outcome{err: c.failure(w, nil), repeat: forFree}
	case c.cutInto && step.State != recovery.Silent, step.Doomed:
		return outcome{err: c.failure(w, nil), repeat: forFree}
	}
	return outcome{err: c.failure(w, nil), repeat: forARetry}
}

func (c *call) accept(reply modbus.Response) outcome {
	if !reply.Function.IsException() {
		return outcome{reply: reply}
	}
	c.link.counts.exceptions.Add(1)
	if modbus.Exception(reply.Data[0]) == modbus.ExceptionBusy {
		return outcome{reply: reply, err: modbus.ExceptionBusy, repeat: forARetry, pause: c.Timeout / 10}
	}
	return outcome{reply: reply}
}

// broken is the outcome of an error, after which only a lost connection is worth
// another try.
func broken(err error) outcome {
	if errors.Is(err, errLost) && !errors.Is(err, modbus.ErrClosed) {
		return outcome{err: err, repeat: forARetry}
	}
	return outcome{err: err}
}

// mayRepeat pays for another attempt, if there is to be one.
func (c *call) mayRepeat(o outcome) bool {
	switch {
	case o.repeat == forFree && c.freeRepeats > 0:
		c.freeRepeats--
	case o.repeat != never && c.retries > 0:
		c.retries--
		c.link.counts.retries.Add(1)
	default:
		return false
	}
	if !errors.Is(c.lastErr, modbus.ErrBadReply) { // the better clue to what is wrong
		c.lastErr = o.err
	}
	return true
}
