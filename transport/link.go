package transport

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A Link is one line to Modbus devices. It is a [modbus.Transport], a
// [modbus.EventSource] and a [modbus.RawWriter].
//
// It is safe for concurrent use, and serves one exchange at a time, first come
// first served. Open one link for each port or gateway, and share it.
type Link struct {
	config
	source

	life context.Context // ends when the link closes; its cause says why
	end  context.CancelCauseFunc

	subscribers hub.Hub
	outageTold  atomic.Bool
	lastCall    atomic.Uint64
	counts      counters

	mu        sync.Mutex
	queued    int    // callers waiting for the turn
	evict     func() // makes the idle reader give up the turn
	hasReader bool
	reader    sync.WaitGroup
	closeOnce func() error

	// turn holds a token while someone uses the line, and guards all below it.
	turn      chan struct{}
	conn      *conn // nil between connections
	matcher   *match.Matcher
	health    health
	lastByte  time.Time // when the line was last in use, in either direction
	lastPause time.Time // when the matcher was last told of silence
	holdUntil time.Time // nothing is sent before this
}

func newLink(c config, from source) *Link {
	l := &Link{config: c, source: from, turn: make(chan struct{}, 1)}
	l.life, l.end = context.WithCancelCause(context.Background())
	l.closeOnce = sync.OnceValue(l.close)
	matching := c.matching()
	matching.Ignore, matching.Subscribers, matching.Report = from.ignore, &l.subscribers, l.report
	l.matcher = match.New(matching)
	return l
}

// String returns the link's URL without its query, or its [Peer]'s name.
func (l *Link) String() string { return l.name }

// RoundTrip implements [modbus.Transport].
func (l *Link) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := l.checkRequest(req); err != nil {
		return modbus.Response{}, err
	}
	c := l.newCall(req)
	return c.run(ctx)
}

// WriteRaw implements [modbus.RawWriter]. data is 1 to 1024 bytes.
func (l *Link) WriteRaw(ctx context.Context, data []byte) error {
	if len(data) < 1 || len(data) > maxRaw {
		return errs.Invalidf("%d raw bytes is outside 1 to %d", len(data), maxRaw)
	}
	c := l.newCall(modbus.Request{})
	if err := l.acquire(ctx); err != nil {
		return errs.NotSent(err)
	}
	defer l.release()
	if err := c.prepare(ctx); err != nil {
		return errs.NotSent(err)
	}
	l.matcher.BeginRaw(data, c.now)
	err := c.send(ctx, data, "raw")
	if err == nil {
		l.holdUntil = l.lastByte.Add(turnaround)
		err = c.seeOff(ctx)
	}
	if err != nil {
		return c.fail(err)
	}
	return nil
}

const maxRaw = 1024

// Close releases the port or socket. Calls in progress, later calls and
// subscribers get [modbus.ErrClosed]. It may be called more than once.
func (l *Link) Close() error { return l.closeOnce() }

func (l *Link) close() error {
	l.shutDown(modbus.ErrClosed)
	l.reader.Wait()
	l.turn <- struct{}{} // for good
	if l.conn == nil {
		return nil
	}
	return l.drop(modbus.ErrClosed)
}

// shutDown ends the link's life, which closes its connection and so wakes
// whoever has the turn.
func (l *Link) shutDown(cause error) {
	l.mu.Lock()
	first := l.life.Err() == nil
	l.end(cause)
	l.mu.Unlock()
	if first {
		l.subscribers.Fail(cause)
	}
}

// interruption returns why a call must stop, if it must.
func (l *Link) interruption(ctx context.Context) error {
	if l.life.Err() != nil {
		return cmp.Or(ctx.Err(), context.Cause(l.life))
	}
	return ctx.Err()
}

// acquire waits for the turn. A channel wakes its senders in order of arrival.
func (l *Link) acquire(ctx context.Context) error {
	select {
	case l.turn <- struct{}{}:
	default:
		l.queue(+1)
		defer l.queue(-1)
		select {
		case l.turn <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		case <-l.life.Done():
			return context.Cause(l.life)
		}
	}
	err := l.interruption(ctx)
	if err != nil {
		l.release()
	}
	return err
}

func (l *Link) release() { <-l.turn }

func (l *Link) queue(change int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queued += change; change > 0 && l.evict != nil {
		l.evict()
	}
}
