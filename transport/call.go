package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A call is one request, from the queue to its reply. It gives up the turn
// between attempts, so that a dead unit does not hold up the others.
type call struct {
	link    *Link
	req     modbus.Request
	id      match.Call
	timeout time.Duration
	retries int // still allowed

	now             time.Time     // the clock's latest reading
	noisy           time.Duration // how much of this attempt's timeout the wait for quiet took
	connectFailures uint64        // the link's count when the call began

	sent         bool  // the request itself has left at least once
	lastErr      error // why it is being repeated
	probeIgnored bool
	unitLives    bool      // the unit answered, but that had to be credited to an older request
	exceptions   int       // that had to be credited to older requests
	waitUntil    time.Time // the end of the present wait for owed replies
}

// A step is the outcome of one turn on the line.
type step struct {
	reply modbus.Response
	err   error
	again bool
	pause time.Duration // ahead of going again
}

func (l *Link) newCall(req modbus.Request) call {
	c := call{
		link: l, req: req, id: match.Call(l.lastCall.Add(1)),
		timeout: cmp.Or(req.Timeout, l.timeout), connectFailures: l.counts.connectFailures.Load(),
	}
	if req.Function.IsRead() {
		c.retries = l.retries
	}
	return c
}

func (c *call) run(ctx context.Context) (modbus.Response, error) {
	for {
		s := c.takeTurn(ctx)
		if s.again {
			s.err = c.link.sleep(ctx, s.pause)
		}
		switch {
		case s.err != nil:
			return modbus.Response{}, c.fail(s.err)
		case !s.again:
			return s.reply, nil
		}
	}
}

func (c *call) takeTurn(ctx context.Context) step {
	if err := c.link.acquire(ctx); err != nil {
		return step{err: err}
	}
	defer c.link.release()

	if err := c.prepare(ctx); err != nil {
		return c.broken(err)
	}
	if s, cleared := c.clearDoubt(ctx); !cleared {
		return s
	}
	if err := c.exchange(ctx, c.req, false, c.timeout); err != nil {
		return c.broken(c.withClues(err))
	}
	if c.req.Broadcast {
		return step{}
	}
	return c.conclude(ctx)
}

// conclude acts on what an attempt has brought.
func (c *call) conclude(ctx context.Context) step {
	m := c.link.matcher
	switch ambiguous, exception := m.Ambiguous(); {
	case m.Status() == match.Answered:
		return c.accept(m.Reply())
	case m.Status() == match.Held && c.canProbe():
		return c.settleEcho(ctx)
	case m.Misfit():
		return step{err: c.failure()}
	case ambiguous && c.req.Function.IsRead() && (exception && c.exceptions <= c.link.late || !exception && !c.unitLives):
		// The unit did answer, so this attempt is not held against the retries.
		// Two calls can pass one debt back and forth, hence the limit.
		if c.lastErr = c.failure(); exception {
			c.exceptions++
		} else {
			c.startOver()
		}
		return step{again: true}
	}
	return c.retry(c.failure())
}

func (c *call) accept(reply modbus.Response) step {
	if !reply.Function.IsException() {
		return step{reply: reply}
	}
	c.link.counts.exceptions.Add(1)
	if c.retries == 0 || modbus.Exception(reply.Data[0]) != modbus.ExceptionBusy {
		return step{reply: reply}
	}
	s := c.retry(modbus.ExceptionBusy)
	s.pause = c.timeout / 10
	return s
}

// broken repeats a read whose connection was lost.
func (c *call) broken(err error) step {
	if errors.Is(err, errLost) && !errors.Is(err, modbus.ErrClosed) {
		return c.retry(err)
	}
	return step{err: err}
}

func (c *call) retry(err error) step {
	if errors.Is(c.lastErr, modbus.ErrBadReply) && !errors.Is(err, modbus.ErrBadReply) {
		err = fmt.Errorf("%w, then %w", c.lastErr, err) // the better clue to what is wrong
	}
	if c.retries == 0 {
		c.lastErr = nil
		return step{err: err}
	}
	c.retries--
	c.lastErr = err
	c.link.counts.retries.Add(1)
	return step{again: true}
}

// failure returns the error for an attempt that brought no reply.
func (c *call) failure() error {
	if err := c.link.matcher.Failure(); err != nil {
		c.link.counts.badReplies.Add(1)
		return err
	}
	return fmt.Errorf("%w within %v%s", modbus.ErrTimeout, c.timeout, c.link.matcher.Clues())
}

// withClues adds to the error that cut an attempt short what had come till then.
func (c *call) withClues(err error) error {
	if bad := c.link.matcher.Failure(); bad != nil {
		return fmt.Errorf("%w, then %w", bad, err)
	}
	return fmt.Errorf("%w%s", err, c.link.matcher.Clues())
}

// fail returns the call's error, which says whether the device may have obeyed.
func (c *call) fail(err error) error {
	if c.lastErr != nil {
		err = fmt.Errorf("%w, then %w", c.lastErr, err)
	}
	if !c.sent {
		return errs.NotSent(err)
	}
	return errs.AfterSending(c.req.Function, err)
}
