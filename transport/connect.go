package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A source is where a link's connections come from.
type source struct {
	connect  func(context.Context) (stream.Stream, error) // nil if there is only ever one
	realPort bool
	passive  bool     // connect only waits for the device, and runs with the link's turn
	ignore   [][]byte // what the device sends between frames
}

func (s *source) kind(network string) recovery.Kind {
	switch {
	case s.connect == nil || s.passive:
		return recovery.Given
	case s.realPort:
		return recovery.Port
	case network == "udp":
		return recovery.Datagrams
	}
	return recovery.Stream
}

// A dial is one try for a connection. It is the link's own, and goes on when its
// caller gives up, so that short contexts get connected too.
type dial struct {
	began time.Time
	done  chan struct{} // closed once the rest is set

	ended  time.Time
	stream stream.Stream
	err    error
}

// errLost marks the failure of a connection that had been made.
var errLost = errors.New("connection lost")

// connect makes a new connection. Callers that queued behind a failed dial share
// its error: failuresBefore is the link's count when the caller came.
func (l *Link) connect(ctx context.Context, failuresBefore uint64) error {
	for l.conn == nil {
		if l.dial == nil {
			if l.connectErr != nil && l.counts.connectFailures.Load() != failuresBefore {
				return l.connectErr
			}
			if err := l.startDial(ctx); err != nil {
				return err
			}
		}
		if err := l.awaitDial(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *Link) startDial(ctx context.Context) error {
	d := &dial{done: make(chan struct{})}
	try := func(ctx context.Context) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(l.life, cancel)()
		if d.stream, d.err = l.source.connect(ctx); d.err != nil && ctx.Err() == nil {
			l.counts.connectFailures.Add(1)
		}
		d.ended = time.Now()
		close(d.done)
	}
	if l.passive {
		if try(ctx); d.err != nil && l.interruption(ctx) != nil {
			return fmt.Errorf("%s has not dialled in: %w", l.name, l.interruption(ctx))
		}
	} else {
		if err := l.backOff(ctx); err != nil {
			return l.notConnected("waiting to dial again", err)
		}
		go try(context.WithoutCancel(ctx))
	}
	l.dial, d.began = d, time.Now()
	return nil
}

// backOff waits until the next dial is due, or an urgent call needs it.
func (l *Link) backOff(ctx context.Context) error {
	for time.Now().Before(l.connections.RetryAt()) && !modbus.IsUrgent(ctx) && !l.queue.Outranked() {
		if err := l.sleep(ctx, min(time.Until(l.connections.RetryAt()), turnaround)); err != nil {
			return err
		}
	}
	return l.interruption(ctx)
}

func (l *Link) awaitDial(ctx context.Context) error {
	d := l.dial
	select {
	case <-d.done:
	default:
		select {
		case <-d.done:
		case <-ctx.Done():
			return l.notConnected(fmt.Sprint("the dial is still under way after ", time.Since(d.began).Round(time.Millisecond)), ctx.Err())
		}
	}
	switch l.dial = nil; {
	case d.err == nil:
		l.adopt(d.stream, d.ended)
	case l.life.Err() != nil:
		return context.Cause(l.life)
	default:
		l.connectErr, l.farEndInQuestion = d.err, true
		l.connections.Failed(d.ended)
		l.noteOutage(d.err)
	}
	return nil
}

func (l *Link) notConnected(state string, cause error) error {
	if l.connectErr != nil {
		state += " (the last try: " + l.connectErr.Error() + ")" // as text, or it would pass for this call's cause
	}
	return fmt.Errorf("%s: %s: %w", l.name, state, cause)
}

func (l *Link) adopt(s stream.Stream, opened time.Time) {
	l.setConn(newConn(l.life, s))
	l.connections.Opened(opened)
	l.matcher.NewConnection()
	l.subscribers.Admit(l.matcher.Position())
	l.holdUntil = when.Later(l.holdUntil, opened.Add(l.connectDelay))
	if l.realPort {
		l.lastByte = opened // a frame may be on its way
	}
	if l.realPort || l.farEndInQuestion {
		l.matcher.ForgetEcho()
	}
	l.connectErr, l.farEndInQuestion = nil, false
	l.outageTold.Store(false)
	l.counts.connects.Add(1)
	l.emit(TraceConnected, nil, "")
}

func (l *Link) setConn(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn = c
}

// lose handles a connection's failure, and returns the error for the caller.
func (l *Link) lose(cause error) error {
	if l.life.Err() != nil {
		return context.Cause(l.life)
	}
	err := fmt.Errorf("%s: %w: %w", l.name, errLost, cause)
	l.connections.Lost(time.Now())
	if l.source.connect == nil {
		defer l.shutDown(fmt.Errorf("%w: %w", modbus.ErrClosed, err))
	}
	_ = l.drop(err) // it has failed already
	return err
}

// dropIfDead drops a connection on which nothing works, in case a new one would:
// the far end may have forgotten it, or its name may lead elsewhere by now.
func (l *Link) dropIfDead(now time.Time) (dropped bool) {
	why := l.connections.Dead(now)
	if why == "" || l.matcher.EchoInQuestion() { // then a frame may have come after all
		return false
	}
	l.farEndInQuestion = true
	_ = l.drop(errors.New(l.name + ": " + why))
	return true
}

// drop closes the connection. What it still owes stays owed.
func (l *Link) drop(why error) error {
	if l.life.Err() == nil { // at the link's end, a last broadcast must still get out
		stream.Abandon(l.conn.stream)
	}
	err := l.conn.Close()
	l.setConn(nil)
	l.matcher.Cut()
	l.noteOutage(why)
	return err
}

// noteOutage traces every failure, and tells subscribers of the first in a row.
func (l *Link) noteOutage(why error) {
	l.emit(TraceDisconnected, nil, why.Error())
	if l.source.connect != nil && l.life.Err() == nil && !l.outageTold.Swap(true) {
		l.subscribers.Fail(fmt.Errorf("%w: %w", modbus.ErrEventsMissed, why))
	}
}
