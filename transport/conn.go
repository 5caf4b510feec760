package transport

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A wait ignores a new context for its first moments. Watching one allocates, which a
// quick reply need not pay for. On a socket, a deadline inside the kernel's next tick
// would cost more still.
const unwatched, unwatchedOnSocket = 2 * time.Millisecond, 5 * time.Millisecond

// The ends of a wait that its connection survives.
var (
	errTimeUp = errors.New("time is up")
	errNudged = errors.New("an urgent call is waiting")
)

// A conn is a stream whose waits end with a context.
type conn struct {
	stream      stream.Stream
	close       func() error
	stopClosing func() bool // ends the watch on life
	direct      bool        // its Poll is a system call
	unwatched   time.Duration
	nudged      atomic.Bool
	armed       time.Time // the stream's deadline, unless an interruption has moved it

	latest, watched <-chan struct{} // contexts, by their Done
	unwatch         func() bool

	buf [2048]byte
}

// newConn returns a conn that closes when life ends.
func newConn(life context.Context, s stream.Stream) *conn {
	c := &conn{stream: s, close: sync.OnceValue(s.Close), direct: stream.IsDirect(s), unwatch: func() bool { return false }}
	if c.unwatched = unwatched; c.direct {
		c.unwatched = unwatchedOnSocket
	}
	c.stopClosing = context.AfterFunc(life, func() { _ = c.close() })
	return c
}

func (c *conn) Close() error {
	c.stopClosing()
	c.unwatch()
	return c.close()
}

// watchIfLasting keeps watch over a context that has come twice in a row, which spares
// each of its calls a deadline. Its end may then interrupt another's wait, which only a
// socket is sure to take well.
func (c *conn) watchIfLasting(ctx context.Context) {
	done := ctx.Done()
	if c.direct && done != nil && done == c.latest && done != c.watched {
		c.unwatch()
		c.watched, c.unwatch = done, context.AfterFunc(ctx, c.interrupt)
	}
	c.latest = done
}

// nudge ends the present or the next read early. Any goroutine may call it.
func (c *conn) nudge() {
	c.nudged.Store(true)
	c.interrupt()
}

func (c *conn) interrupt() { _ = c.stream.SetDeadline(time.Unix(1, 0)) }

// poll returns what has arrived. It is valid until the next poll or read.
func (c *conn) poll() ([]byte, error) {
	n, err := c.stream.Poll(c.buf[:])
	return c.buf[:n], err
}

// read is poll with a wait.
func (c *conn) read(ctx context.Context, now, until time.Time) ([]byte, error) {
	n, err := c.wait(ctx, now, until, c.readUnlessNudged, c.buf[:])
	if errors.Is(err, errTimeUp) {
		// A process that was held up meets its deadline with the reply waiting.
		if b, err := c.poll(); len(b) > 0 || err != nil {
			return b, err
		}
	}
	return c.buf[:n], err
}

func (c *conn) readUnlessNudged(b []byte) (int, error) {
	if c.nudged.Load() && c.nudged.Swap(false) {
		return 0, errNudged
	}
	return c.stream.Read(b)
}

func (c *conn) write(ctx context.Context, now, until time.Time, b []byte) (sent int, err error) {
	c.watchIfLasting(ctx)
	for sent < len(b) && err == nil {
		var n int
		n, err = c.wait(ctx, now, until, c.stream.Write, b[sent:])
		sent += n
	}
	return sent, err
}

func (c *conn) flush(ctx context.Context, now, until time.Time) error {
	_, err := c.wait(ctx, now, until, func([]byte) (int, error) { return 0, c.stream.Flush() }, nil)
	return err
}

// wait runs transfer until it has moved some bytes. It keeps a deadline that is
// merely too early, since setting one costs more than the rare second try.
func (c *conn) wait(ctx context.Context, now, until time.Time, transfer func([]byte) (int, error), b []byte) (int, error) {
	limit := until
	if done := ctx.Done(); done != nil && done != c.watched {
		limit = when.Earlier(until, now.Add(c.unwatched))
	}
	if !c.armed.After(now) || c.armed.After(limit) {
		c.arm(limit)
	}
	if err := ctx.Err(); err != nil { // its interruption may just have been undone
		return 0, err
	}
	n, err := transfer(b)
	if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	}

	defer context.AfterFunc(ctx, c.interrupt)()
	for errors.Is(err, os.ErrDeadlineExceeded) {
		c.arm(until) // ahead of the check, so that a cancellation cannot slip between
		switch {
		case n > 0:
			return n, nil
		case ctx.Err() != nil:
			return 0, ctx.Err()
		case !time.Now().Before(until):
			return 0, errTimeUp
		}
		n, err = transfer(b)
	}
	return n, err
}

func (c *conn) arm(deadline time.Time) {
	c.armed = deadline
	_ = c.stream.SetDeadline(deadline) // a dead stream says so on its next use
}
