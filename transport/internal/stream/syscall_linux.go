//go:build !race

package stream

import (
	"syscall"
	"unsafe"
)

// readSocket and writeSocket do not tell Go's scheduler, since the socket never blocks.
// After a rest that would wake the scheduler's monitor thread, which costs a lone read
// as much as all of a link's own work. The race detector does need to be told.

func readSocket(fd int, p []byte) (int, error)  { return rawCall(syscall.SYS_READ, fd, p) }
func writeSocket(fd int, p []byte) (int, error) { return rawCall(syscall.SYS_WRITE, fd, p) }

func rawCall(call uintptr, fd int, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
