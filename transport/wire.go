package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/when"
)

const (
	// fresh is how recent the last look must be for waiting bytes to count as new.
	fresh = 5 * time.Millisecond

	// backlogReads is how many full reads are taken for a backlog, not a flood.
	backlogReads = 1024
)

// look takes in what is waiting, and returns the time afterwards. Such bytes came
// at some time since the link last looked, so they are judged by the worst: as old
// for a reply's bound and for a new subscriber, and as new for the gap.
func (l *Link) look() (time.Time, error) {
	for range backlogReads {
		now := time.Now()
		b, err := l.conn.poll()
		if err != nil {
			return now, l.lose(err)
		}
		if len(b) == 0 {
			l.looked = now
			l.matcher.Expire(now)
			l.subscribers.Admit(l.matcher.Position())
			return now, nil
		}
		l.hear(b, l.looked, time.Now())
	}
	return time.Now(), nil
}

// receive waits once for bytes, until the given time at most, and gives them to
// the matcher. It returns the time afterwards. A wait that runs out is no error.
func (l *Link) receive(ctx context.Context, now, until time.Time) (time.Time, error) {
	if err := ctx.Err(); err != nil {
		return now, err
	}
	wake := until
	if patience := l.matcher.Patience(); patience > 0 {
		wake = when.Earlier(until, when.Later(l.lastByte, l.lastPause).Add(patience))
	}
	b, err := l.conn.read(ctx, now, wake)
	now = time.Now()
	if l.looked = now; len(b) > 0 {
		l.hear(b, now, now)
	}
	switch {
	case err == nil, errors.Is(err, errNudged):
	case errors.Is(err, errTimeUp):
		if wake.Before(until) {
			l.lastPause = now
			l.matcher.Silence()
		}
	case errors.Is(err, ctx.Err()):
		return now, err
	default:
		return now, l.lose(err)
	}
	return now, nil
}

// hear gives the matcher bytes that came at some time from since to now.
func (l *Link) hear(b []byte, since, now time.Time) {
	if l.cameSince, l.lastByte = since, now; now.Sub(since) < fresh {
		l.subscribers.Admit(l.matcher.Position())
	}
	l.connections.GotBytes()
	l.counts.bytesReceived.Add(uint64(len(b)))
	l.matcher.Feed(b)
	if l.network == "udp" && l.framing == frame.TCP {
		l.matcher.Cut() // with no checksum, halves of two datagrams must not meet
	}
}

// write puts b on the line, and reports whether any of it may have left.
func (l *Link) write(ctx context.Context, now time.Time, timeout time.Duration, b []byte, reason string) (left bool, err error) {
	wireTime := l.wireTime(len(b))
	n, err := l.conn.write(ctx, now, now.Add(timeout+wireTime), b)
	if err != nil && n == 0 && errors.Is(err, ctx.Err()) {
		return false, err // the connection is as good as before
	}
	l.lastByte = now.Add(wireTime)
	l.counts.bytesSent.Add(uint64(n))
	if n > 0 {
		l.emit(TraceSent, b[:n], reason)
	}
	if err != nil {
		return true, l.writeFailed(err, timeout) // half a frame must not lead the next
	}
	return true, nil
}

// seeOff waits until what was written has left. With no reply to wait for, the
// caller may close the link next.
func (l *Link) seeOff(ctx context.Context, now time.Time, timeout time.Duration) error {
	err := l.conn.flush(ctx, now, l.lastByte.Add(timeout))
	switch {
	case err == nil && l.realPort:
		return l.sleep(ctx, time.Until(l.lastByte))
	case err == nil, errors.Is(err, ctx.Err()):
		return err
	}
	return l.writeFailed(err, timeout)
}

func (l *Link) writeFailed(err error, timeout time.Duration) error {
	if errors.Is(err, errTimeUp) {
		err = fmt.Errorf("it took no data for %v", timeout)
	}
	return l.lose(err)
}
