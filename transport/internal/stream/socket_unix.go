//go:build unix

package stream

import (
	"io"
	"net"
	"os"
)

// A socket is a direct stream that makes its own system calls: see readSocket.
type socket struct {
	*direct
	tryRead, tryWrite func(fd uintptr) (done bool)
}

// newDirect goes by exact type: a wrapper that embeds a socket has its methods,
// but its bytes are not the descriptor's.
func newDirect(conn io.ReadWriteCloser) (_ *socket, ok bool) {
	var d *direct
	switch conn := conn.(type) {
	case *net.TCPConn:
		d, ok = directOver(conn, false)
	case *net.UDPConn:
		d, ok = directOver(conn, true)
	}
	if !ok {
		return nil, false
	}
	d.readNow = func(fd uintptr) { d.n, d.err = readSocket(int(fd), d.p) }
	return &socket{
		direct: d,
		tryRead: func(fd uintptr) bool {
			d.n, d.err = readSocket(int(fd), d.p)
			return !notYet(d.err)
		},
		tryWrite: func(fd uintptr) bool {
			for d.err = nil; d.n < len(d.p) && d.err == nil; {
				var n int
				n, d.err = writeSocket(int(fd), d.p[d.n:])
				d.n += max(n, 0)
			}
			return !notYet(d.err)
		},
	}, true
}

func (s *socket) beneath() io.Closer { return s.pollable }

func (s *socket) Read(p []byte) (int, error) {
	s.p = p
	if err := s.raw.Read(s.tryRead); err != nil {
		return 0, err
	}
	return s.readResult()
}

func (s *socket) Write(p []byte) (int, error) {
	s.p, s.n = p, 0
	if err := s.raw.Write(s.tryWrite); err != nil {
		return s.n, err
	}
	return s.n, os.NewSyscallError("write", s.err)
}

// IsDirect reports whether s is a bare socket, whose Poll is a system call.
func IsDirect(s Stream) bool {
	_, ok := s.(*socket)
	return ok
}
