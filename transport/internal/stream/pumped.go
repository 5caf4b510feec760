package stream

import (
	"bytes"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	chunkSize = 1024
	queued    = 32 // chunks in each direction, standing in for a socket's buffers
)

// pumped is any connection, behind one goroutine that reads it and one that
// writes it. It asks nothing of the connection but that Close ends them.
type pumped struct {
	in, out chan []byte
	rest    []byte // of a chunk that was only partly read
	conn    io.Closer
	close   func() error

	unwritten atomic.Int32  // chunks that the connection has yet to take
	wrote     chan struct{} // signalled when it has taken one

	failOnce sync.Once
	failed   chan struct{}
	err      error // why; set before failed is closed

	mu       sync.Mutex
	deadline time.Time
	moved    chan struct{} // signalled when the deadline changes
}

func newPumped(conn io.ReadWriteCloser) *pumped {
	p := &pumped{
		in: make(chan []byte, queued), out: make(chan []byte, queued), wrote: make(chan struct{}, 1),
		conn: conn, close: sync.OnceValue(conn.Close), failed: make(chan struct{}), moved: make(chan struct{}, 1),
	}
	go p.pumpIn(conn)
	go p.pumpOut(conn)
	return p
}

func (p *pumped) beneath() io.Closer { return p.conn }

func (p *pumped) pumpIn(conn io.Reader) {
	buf := make([]byte, chunkSize)
	for {
		n, err := conn.Read(buf)
		if n > 0 {
			select {
			case p.in <- bytes.Clone(buf[:n]):
			case <-p.failed:
			}
		}
		if err != nil {
			p.fail(err)
		} else if n == 0 {
			select { // some serial libraries answer so, at once and for ever
			case <-time.After(time.Millisecond):
			case <-p.failed:
			}
		}
		if p.failure() != nil {
			return
		}
	}
}

func (p *pumped) pumpOut(conn io.Writer) {
	for {
		select {
		case chunk := <-p.out:
			if _, err := conn.Write(chunk); err != nil {
				p.fail(err)
				return
			}
			p.unwritten.Add(-1)
			signal(p.wrote)
		case <-p.failed:
			return
		}
	}
}

func (p *pumped) fail(err error) {
	p.failOnce.Do(func() {
		p.err = err
		close(p.failed)
	})
}

func (p *pumped) failure() error {
	select {
	case <-p.failed:
		return p.err
	default:
		return nil
	}
}

func (p *pumped) Poll(b []byte) (int, error) {
	if len(p.rest) == 0 {
		err := p.failure() // first, so that no chunk ahead of it is passed over
		select {
		case p.rest = <-p.in:
		default:
			return 0, err
		}
	}
	n := copy(b, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}

func (p *pumped) Read(b []byte) (int, error) {
	for {
		if n, err := p.Poll(b); n > 0 || err != nil {
			return n, err
		}
		select {
		case p.rest = <-p.in:
		case <-p.failed:
		case <-p.moved:
		case <-p.expiry():
			return 0, os.ErrDeadlineExceeded
		}
	}
}

func (p *pumped) Write(b []byte) (int, error) {
	for p.failure() == nil {
		select {
		case p.out <- bytes.Clone(b):
			p.unwritten.Add(1)
			return len(b), nil
		case <-p.failed:
		case <-p.moved:
		case <-p.expiry():
			return 0, os.ErrDeadlineExceeded
		}
	}
	return 0, p.err
}

func (p *pumped) Flush() error {
	for p.unwritten.Load() > 0 {
		if err := p.failure(); err != nil {
			return err
		}
		select {
		case <-p.wrote:
		case <-p.failed:
		case <-p.moved:
		case <-p.expiry():
			return os.ErrDeadlineExceeded
		}
	}
	return nil
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (p *pumped) expiry() <-chan time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.deadline.IsZero() {
		return nil
	}
	return time.After(time.Until(p.deadline))
}

func (p *pumped) SetDeadline(t time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.deadline = t
	signal(p.moved)
	return nil
}

func (p *pumped) Close() error {
	p.fail(net.ErrClosed)
	return p.close()
}
