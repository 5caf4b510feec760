//go:build unix

package console

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func isBrokenPipe(err error) bool { return errors.Is(err, unix.EPIPE) }

// awaitHangUp reports whether file is a pipe, once that has lost its reader.
func awaitHangUp(file *os.File) bool {
	if info, err := file.Stat(); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return false
	}
	fds := []unix.PollFd{{Fd: int32(file.Fd())}}
	for {
		if _, err := unix.Poll(fds, -1); !errors.Is(err, unix.EINTR) {
			return err == nil && fds[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
		}
	}
}

// enableEscapes reports whether a terminal obeys escape sequences.
func enableEscapes(*os.File) bool { return true }
