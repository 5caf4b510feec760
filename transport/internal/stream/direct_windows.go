package stream

import (
	"io"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// recv is called by hand, since windows.WSARecv allocates its error.
var recv = windows.NewLazySystemDLL("ws2_32.dll").NewProc("recv")

// direct is a socket that Go's poller serves. It needs no goroutine.
type direct struct {
	*net.TCPConn
	raw syscall.RawConn

	// Poll's arguments and results live here, so that it allocates nothing.
	readNow func(socket uintptr)
	p       []byte
	n       int32
	errno   syscall.Errno
}

// newDirect goes by exact type: a wrapper that embeds a socket has its methods,
// but its bytes are not the socket's.
func newDirect(conn io.ReadWriteCloser) (*direct, bool) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil, false
	}
	raw, err := tcp.SyscallConn()
	if err != nil || tcp.SetDeadline(time.Time{}) != nil || !stopBlocking(raw) {
		return nil, false
	}
	d := &direct{TCPConn: tcp, raw: raw}
	d.readNow = func(socket uintptr) {
		n, _, errno := syscall.SyscallN(recv.Addr(), socket, uintptr(unsafe.Pointer(unsafe.SliceData(d.p))), uintptr(len(d.p)), 0)
		d.n, d.errno = int32(n), errno
	}
	return d, true
}

// stopBlocking concerns only Poll, since Go's own calls are overlapped.
func stopBlocking(raw syscall.RawConn) (ok bool) {
	const fionbio = 0x8004667E
	_ = raw.Control(func(socket uintptr) {
		on, returned := uint32(1), uint32(0)
		ok = windows.WSAIoctl(windows.Handle(socket), fionbio, (*byte)(unsafe.Pointer(&on)), 4, nil, 0, &returned, nil, 0) == nil
	})
	return ok
}

func (d *direct) beneath() io.Closer { return d.TCPConn }

func (*direct) Flush() error { return nil }

func (d *direct) Poll(p []byte) (int, error) {
	d.p = p
	// Control, unlike Read, does not mind a deadline that has passed.
	switch err := d.raw.Control(d.readNow); {
	case err != nil:
		return 0, err
	case d.n < 0 && d.errno == windows.WSAEWOULDBLOCK:
		return 0, nil
	case d.n < 0:
		return 0, os.NewSyscallError("recv", d.errno)
	case d.n == 0:
		return 0, io.EOF
	}
	return int(d.n), nil
}

// IsDirect reports whether s is a bare socket, whose Poll is a system call.
func IsDirect(s Stream) bool {
	_, ok := s.(*direct)
	return ok
}
