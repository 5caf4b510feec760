package transport

import (
	"bytes"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

var errReclaimed = errors.New("another call has come with its registration")

// registered is a connection after its registration, as a [stream.Stream] that
// its peer lends to the link and can take back.
//
// It takes the prefix off each packet, since one may start in the middle of a
// frame. Those between frames the matcher drops, wherever they are.
type registered struct {
	greeting
	socket stream.Stream
	close  func() error
	from   net.Addr
	prefix []byte

	reclaimed atomic.Bool
	control   sync.Mutex // orders reclaim among the link's SetDeadline and Close
	inUse     sync.Mutex // held while the link reads or writes
	lastSent  []byte     // by the link; guarded by inUse
}

func newRegistered(socket net.Conn, greeted greeting, prefix []byte) *registered {
	_ = socket.SetDeadline(time.Time{})
	s := stream.New(socket)
	return &registered{greeting: greeted, socket: s, close: sync.OnceValue(s.Close), from: socket.RemoteAddr(), prefix: prefix}
}

func (r *registered) Read(b []byte) (int, error) { return r.receive(b, r.socket.Read) }
func (r *registered) Poll(b []byte) (int, error) { return r.receive(b, r.socket.Poll) }

func (r *registered) receive(b []byte, read func([]byte) (int, error)) (int, error) {
	return r.use(func() (int, error) {
		if len(r.unread) > 0 {
			n := copy(b, r.unread)
			r.unread = r.unread[n:]
			return n, nil
		}
		for {
			n, err := read(b)
			if rest := bytes.TrimPrefix(b[:n], r.prefix); len(rest) > 0 || n == 0 || err != nil {
				return copy(b, rest), err
			}
		}
	})
}

func (r *registered) Write(b []byte) (int, error) {
	return r.use(func() (int, error) {
		r.lastSent = append(r.lastSent[:0], b...)
		return r.socket.Write(b)
	})
}

func (r *registered) Flush() error {
	_, err := r.use(func() (int, error) { return 0, r.socket.Flush() })
	return err
}

func (r *registered) use(transfer func() (int, error)) (int, error) {
	r.inUse.Lock()
	defer r.inUse.Unlock()
	if r.reclaimed.Load() {
		return 0, errReclaimed
	}
	n, err := transfer()
	if err != nil && r.reclaimed.Load() {
		err = errReclaimed
	}
	return n, err
}

func (r *registered) SetDeadline(t time.Time) error {
	return r.unlessReclaimed(func() error { return r.socket.SetDeadline(t) })
}

func (r *registered) Close() error { return r.unlessReclaimed(r.close) }

func (r *registered) unlessReclaimed(do func() error) error {
	r.control.Lock()
	defer r.control.Unlock()
	if r.reclaimed.Load() {
		return nil
	}
	return do()
}

// reclaim takes r from the link, to which it then seems lost, and returns the
// last that the link sent on it.
func (r *registered) reclaim() (lastSent []byte) {
	_ = r.unlessReclaimed(func() error {
		r.reclaimed.Store(true)
		return r.socket.SetDeadline(time.Unix(1, 0)) // ends the link's wait
	})
	r.inUse.Lock()
	defer r.inUse.Unlock()
	return r.lastSent
}

// isOpen reports whether neither end has closed a reclaimed connection. It drops
// what is unread, since the far end's close comes behind that.
func (r *registered) isOpen() bool {
	buf := make([]byte, 4096)
	for range 256 { // only a caller that is still sending has more
		if n, err := r.socket.Poll(buf); n == 0 || err != nil {
			return err == nil
		}
	}
	return true
}

func (r *registered) hangUp() { _ = r.close() }
