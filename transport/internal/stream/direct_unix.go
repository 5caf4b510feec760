//go:build unix

package stream

import (
	"errors"
	"io"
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
	const mostEmpty = 1024 // datagrams in a row, behind which a reply may be waiting
	d.p = p
	for range mostEmpty {
		// Control, unlike Read, does not mind a deadline that has passed.
		if err := d.raw.Control(d.readNow); err != nil {
			return 0, err
		}
		if !d.datagrams || d.n != 0 || d.err != nil {
			break
		}
	}
	return d.readResult()
}

func (d *direct) readResult() (int, error) {
	switch {
	case notYet(d.err):
		return 0, nil
	case d.err != nil:
		return 0, os.NewSyscallError("read", d.err)
	case d.n == 0 && !d.datagrams:
		return 0, io.EOF
	}
	return d.n, nil
}

func notYet(err error) bool {
	return err != nil && (errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EINTR))
}
