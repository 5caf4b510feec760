package termios

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func requestsFor(int) (get, set uint) { return unix.TIOCGETA, unix.TIOCSETA }

func getBaud(fd int) (int, error) {
	t, err := unix.IoctlGetTermios(fd, unix.TIOCGETA)
	return int(t.Ospeed), err
}

func setBaud(t *unix.Termios, baud int) { t.Ispeed, t.Ospeed = uint64(baud), uint64(baud) }

// EnableRS485 fails: macOS has no RS-485 mode.
func EnableRS485(*os.File) error { return errors.ErrUnsupported }
