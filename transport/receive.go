package transport

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// receive waits once for bytes, until the given time at most, and gives them to
// the matcher. It returns the time afterwards. A wait that runs out is no error.
func (l *Link) receive(ctx context.Context, now, until time.Time) (time.Time, error) {
	if err := ctx.Err(); err != nil {
		return now, err
	}
	wake := until
	if patience := l.matcher.Patience(); patience > 0 {
		wake = earlier(until, later(l.lastByte, l.lastPause).Add(patience))
	}
	b, err := l.conn.read(ctx, now, wake)
	now = time.Now()
	l.hear(b, now)
	switch {
	case err == nil:
	case errors.Is(err, errTimeUp):
		if wake.Before(until) {
			l.lastPause = now
			l.matcher.Silence(now)
		}
	case errors.Is(err, ctx.Err()):
		return now, err
	default:
		return now, l.lose(err)
	}
	return now, nil
}

func (l *Link) hear(b []byte, now time.Time) {
	if len(b) == 0 {
		return
	}
	l.lastByte, l.health.silentTimeouts = now, 0
	l.counts.bytesReceived.Add(uint64(len(b)))
	l.matcher.Feed(b, now)
	if l.network == "udp" && l.framing == frame.TCP {
		l.matcher.Cut() // with no checksum, halves of two datagrams must not meet
	}
}

const (
	// preciseWait is the longest wait that is spent deaf to the context.
	preciseWait = 2 * time.Millisecond

	// backlogReads is how many full reads are taken for a backlog, not a flood.
	backlogReads = 64
)

// awaitQuiet takes in what is waiting, until the line has been silent for gap.
// A line that never falls silent gets patience. It returns the time afterwards,
// and how much of that patience was used.
func (l *Link) awaitQuiet(ctx context.Context, gap, patience time.Duration) (now time.Time, used time.Duration, err error) {
	var due time.Time // when a quiet line would be ready
	for reads := 0; ; reads++ {
		b, err := l.conn.poll()
		if err != nil {
			return now, 0, l.lose(err)
		}
		now = time.Now()
		l.hear(b, now)
		ready := later(later(l.lastByte.Add(gap), l.holdUntil), now)
		if reads == 0 {
			due = ready
		}
		giveUp := due.Add(patience)
		ready = earlier(ready, giveUp)
		switch wait := ready.Sub(now); {
		case ctx.Err() != nil:
			return now, 0, ctx.Err()
		case len(b) > 0 && (reads < backlogReads || now.Before(giveUp)):
		case wait <= 0:
			return now, max(0, earlier(l.lastByte.Add(gap), giveUp).Sub(due)), nil
		case !l.realPort:
			_, err = l.receive(ctx, now, ready)
		case wait > preciseWait+time.Millisecond:
			_, err = l.receive(ctx, now, ready.Add(-preciseWait))
		default:
			stream.SleepUntil(ready)
		}
		if err != nil {
			return now, 0, err
		}
	}
}
