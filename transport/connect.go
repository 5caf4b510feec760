package transport

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

const (
	firstBackoff = 50 * time.Millisecond
	maxBackoff   = 2 * time.Second

	// halfOpenAfter is how many timeouts in a row, with no byte from any unit,
	// suggest that the far end has forgotten the connection.
	halfOpenAfter = 3
)

// A source is where a link's connections come from.
type source struct {
	connect           func(context.Context) (stream.Stream, error) // nil if there is only ever one
	realPort          bool
	redialsWhenSilent bool
	passive           bool     // connect only waits for the device, so it needs no backoff
	ignore            [][]byte // what the device sends between frames
}

// health is how a link's connections have fared lately.
type health struct {
	failures       int // in a row
	retryAt        time.Time
	connectErr     error   // why the latest try failed, if it did
	answered       bool    // the present connection has carried a reply
	silentTimeouts float64 // a cancelled wait counts for the part that it lasted
}

// errLost marks the failure of a connection that had been made.
var errLost = errors.New("connection lost")

// connect makes a new connection, once the backoff allows it.
func (l *Link) connect(ctx context.Context) error {
	if err := l.sleep(ctx, time.Until(l.health.retryAt)); err != nil {
		return err
	}
	dialCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.life, cancel)()
	s, err := l.source.connect(dialCtx)
	if err == nil {
		l.adopt(s)
		return nil
	}
	if deadline, ok := ctx.Deadline(); ok && !time.Now().Before(deadline) {
		<-ctx.Done() // a dialer can notice the deadline just before ctx does
	}
	if stop := l.interruption(ctx); stop != nil {
		return stop
	}
	l.health.connectErr = err
	l.counts.connectFailures.Add(1)
	l.backOff()
	l.noteOutage(err)
	return err
}

func (l *Link) adopt(s stream.Stream) {
	l.conn = newConn(l.life, s)
	l.health = health{failures: l.health.failures}
	l.holdUntil = later(l.holdUntil, l.conn.opened.Add(l.connectDelay))
	if l.realPort {
		l.lastByte = l.conn.opened // a frame may be on its way
		l.matcher.ForgetEcho()
	}
	l.outageTold.Store(false)
	l.counts.connects.Add(1)
	l.emit(TraceConnected, nil, "")
}

// lose handles a connection's failure, and returns the error for the caller.
func (l *Link) lose(cause error) error {
	if l.life.Err() != nil {
		return context.Cause(l.life)
	}
	err := fmt.Errorf("%s: %w: %w", l.name, errLost, cause)
	if l.health.answered || time.Since(l.conn.opened) > maxBackoff {
		l.health.failures = 0
	} else {
		l.backOff()
	}
	if l.source.connect == nil {
		defer l.shutDown(fmt.Errorf("%w: %w", modbus.ErrClosed, err))
	}
	_ = l.drop(err) // it has failed already
	return err
}

// drop closes the connection. What it still owes stays owed.
func (l *Link) drop(why error) error {
	err := l.conn.Close()
	l.conn = nil
	l.matcher.Cut()
	l.noteOutage(why)
	return err
}

// backOff counts a failure. The first of a row is tried again at once.
func (l *Link) backOff() {
	h := &l.health
	if h.failures++; h.failures > 1 && !l.passive {
		wait := firstBackoff << min(h.failures-2, 8)
		h.retryAt = time.Now().Add(min(wait, maxBackoff, max(l.timeout, firstBackoff)))
	}
}

// noteSilence drops a connection that seems to be half open.
func (l *Link) noteSilence(timeouts float64) {
	if l.health.silentTimeouts += timeouts; l.redialsWhenSilent && l.health.silentTimeouts >= halfOpenAfter {
		_ = l.drop(fmt.Errorf("%s: redialling after %d timeouts with no byte", l.name, halfOpenAfter))
	}
}

// noteOutage traces every failure, and tells subscribers of the first in a row.
func (l *Link) noteOutage(why error) {
	l.emit(TraceDisconnected, nil, why.Error())
	if l.source.connect != nil && l.life.Err() == nil && !l.outageTold.Swap(true) {
		l.subscribers.Fail(fmt.Errorf("%w: %w", modbus.ErrEventsMissed, why))
	}
}
