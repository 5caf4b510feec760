//go:build unix

package stream

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

type pollable interface {
	io.ReadWriteCloser
	syscall.Conn
	SetDeadline(time.Time) error
}

// direct is a descriptor that Go's poller serves. It needs no goroutine.
type direct struct {
	pollable
	raw       syscall.RawConn
	datagrams bool

	// Poll's argument and results live here, so that it allocates no closure.
	readNow func(fd uintptr)
	p       []byte
	n       int
	err     error
}

// newDirect goes by exact type: a wrapper that embeds a socket has its methods,
// but its bytes are not the descriptor's.
func newDirect(conn io.ReadWriteCloser) (*direct, bool) {
	switch conn := conn.(type) {
	case *net.TCPConn:
		return directOver(conn, false)
	case *net.UDPConn:
		return directOver(conn, true)
	}
	return nil, false
}

func directOver(conn pollable, datagrams bool) (*direct, bool) {
	raw, err := conn.SyscallConn()
	if err != nil || conn.SetDeadline(time.Time{}) != nil {
		return nil, false
	}
	d := &direct{pollable: conn, raw: raw, datagrams: datagrams}
	d.readNow = func(fd uintptr) { d.n, d.err = syscall.Read(int(fd), d.p) }
	return d, true
}

func (*direct) Flush() error { return nil }

func (d *direct) Poll(p []byte) (int, error) {
	d.p = p
	// Control, unlike Read, does not mind a deadline that has passed.
	if err := d.raw.Control(d.readNow); err != nil {
		return 0, err
	}
	switch {
	case errors.Is(d.err, syscall.EAGAIN), errors.Is(d.err, syscall.EINTR):
		return 0, nil
	case d.err != nil:
		return 0, os.NewSyscallError("read", d.err)
	case d.n == 0 && !d.datagrams:
		return 0, io.EOF
	}
	return d.n, nil
}

// IsDirect reports whether s is a bare descriptor, whose Poll is a system call.
func IsDirect(s Stream) bool {
	_, ok := s.(*direct)
	return ok
}
