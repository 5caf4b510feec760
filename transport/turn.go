package transport

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A turn is one caller's hold on the line, which it may give up and take again.
type turn struct {
	link   *Link
	held   bool
	firm   bool      // it lets no urgent call pass a frame that is due
	writes bool      // so it keeps its place among urgent calls
	probes bool      // its next frame only clears the way for its request
	now    time.Time // the clock's latest reading

	connectFailures uint64 // the link's count when the caller came
	connected       bool   // it has made a connection since its last frame
	unlooked        bool   // its latest frame went without a look at the line

	quietDue time.Time     // when a quiet line would have been ready for its next frame
	noisy    time.Duration // how much longer a noisy one took
}

// take returns with the turn held, the link connected, and all that was waiting
// taken in. A connection that turns out to be closed is replaced unseen, since
// nothing has left yet.
func (t *turn) take(ctx context.Context, maySkipLook bool) error {
	l := t.link
	if !t.held {
		if err := l.queue.Take(ctx); err != nil {
			return err
		}
		t.held = true
	}
	for {
		if err := l.interruption(ctx); err != nil {
			return err
		}
		if l.conn == nil {
			inherited := l.dial != nil // so its connection may have lain idle since
			if err := l.connect(ctx, t.connectFailures); err != nil {
				if l.dial != nil {
					l.counts.dialTimeouts.Add(1)
				}
				return err
			}
			t.connected, maySkipLook = !inherited, false
		}
		if t.unlooked = maySkipLook && !t.connected && l.needsNoLook(); t.unlooked {
			t.now = time.Now()
			return nil
		}
		var err error
		if t.now, err = l.look(); err == nil && !l.dropIfDead(t.now) {
			return nil
		}
		if err != nil && (t.connected || !errors.Is(err, errLost)) {
			return err
		}
	}
}

// needsNoLook reports whether the look, which is a system call, would only tell
// whether the connection is still open. Ids keep old frames from answering.
func (l *Link) needsNoLook() bool {
	return l.conn.direct && l.connections.Kind != recovery.Given && !l.closesWhileIdle && l.gap == 0 &&
		l.matcher.ByID() && l.matcher.Settled() && l.subscribers.Len() == 0
}

// leave gives the line to the next caller, if t has it.
func (t *turn) leave() {
	if t.held {
		t.link.matcher.End()
		t.held, t.connected, t.quietDue = false, false, time.Time{}
		t.link.queue.Release()
	}
}

// yield lets urgent calls go first. With an error the turn may be lost.
func (t *turn) yield(ctx context.Context) error {
	err := t.link.queue.Yield(ctx)
	t.held, t.quietDue = err == nil, time.Time{}
	return err
}

// mustYield reports whether an urgent call should go ahead of a frame that is not due
// before the given time. Only a write may keep one waiting for that time, or for a probe.
func (t *turn) mustYield(notBefore time.Time) bool {
	q := &t.link.queue
	if t.writes || !t.probes && !notBefore.After(t.now) {
		return !t.firm && q.Outranked()
	}
	urgent, _ := q.Waiting()
	return urgent > 0 && !q.Overdue()
}

// preciseWait is the longest wait that is spent deaf to the context.
const preciseWait = 2 * time.Millisecond

// awaitQuiet reports whether a frame may go now: not before the given time, and
// after gap of silence. If not, it listens for a while, and the caller must take
// stock again. A line that never falls silent gets a quarter of the timeout.
func (t *turn) awaitQuiet(ctx context.Context, notBefore time.Time, gap, timeout time.Duration) (ready bool, err error) {
	l := t.link
	if t.mustYield(when.Later(notBefore, l.lastByte.Add(gap-turnaround))) { // a short gap is worth sitting out
		l.matcher.Detach()
		return false, t.yield(ctx)
	}
	gap, patience := max(gap, l.silence()), timeout/4
	if t.quietDue.IsZero() {
		t.quietDue = when.Later(t.now, l.lastByte.Add(gap))
	}
	if l.framing != frame.TCP && l.matcher.MidReply() {
		gap, patience = max(gap, headStart), patience+l.wireTime(l.framing.Size(modbus.MaxData))
	}
	notBefore = when.Later(notBefore, when.Later(l.holdUntil, l.replyDue))
	due := when.Later(t.quietDue, notBefore)
	at := when.Later(notBefore, when.Earlier(l.lastByte.Add(gap), due.Add(patience)))
	switch wait := at.Sub(t.now); {
	case wait <= 0:
		t.noisy = min(max(0, at.Sub(due)), timeout/4)
		t.connected, t.quietDue = false, time.Time{}
		return true, nil
	case !l.realPort:
		_, err = l.receive(ctx, t.now, at)
	case wait > preciseWait+time.Millisecond:
		_, err = l.receive(ctx, t.now, at.Add(-preciseWait))
	default:
		stream.SleepUntil(at)
	}
	if errors.Is(err, errLost) && !t.connected {
		return false, nil
	}
	return false, err
}

// prepare returns with the line ready for a frame that needs no plan.
func (t *turn) prepare(ctx context.Context, notBefore time.Time, gap, timeout time.Duration) error {
	for {
		if err := t.take(ctx, false); err != nil {
			return err
		}
		if ready, err := t.awaitQuiet(ctx, notBefore, gap, timeout); ready || err != nil {
			return err
		}
	}
}
