// Package stream gives sockets, serial ports and the caller's own connections
// the two things that a link needs of them: deadlines, and a read that does
// not wait.
package stream

import (
	"io"
	"net"
	"time"
)

// A Stream is an open connection. One goroutine reads and writes; any may call
// SetDeadline and Close, which end a blocked call. A call that outlives the
// deadline fails with os.ErrDeadlineExceeded.
type Stream interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error

	// Poll is Read without the wait: it returns 0 if nothing has arrived.
	Poll(p []byte) (int, error)

	// Flush waits until the connection has taken all that was written.
	Flush() error
}

// New returns conn as a Stream, which then owns it.
func New(conn io.ReadWriteCloser) Stream {
	if s, ok := conn.(Stream); ok {
		return s
	}
	if s, ok := newDirect(conn); ok {
		return s
	}
	return newPumped(conn)
}

// Abandon has a TCP connection drop what it has yet to deliver, once it is closed.
// Otherwise the system goes on trying, and a write that was given up can arrive after
// those that have followed it on the next connection.
func Abandon(conn io.Closer) {
	switch conn := conn.(type) {
	case *net.TCPConn:
		_ = conn.SetLinger(0)
	case interface{ NetConn() net.Conn }: // TLS
		Abandon(conn.NetConn())
	case interface{ beneath() io.Closer }:
		Abandon(conn.beneath())
	}
}
