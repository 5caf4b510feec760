//go:build darwin || freebsd || openbsd

package termios

import (
	"errors"
	"path/filepath"

	"golang.org/x/sys/unix"
)

func get(fd int) (*unix.Termios, error) { return unix.IoctlGetTermios(fd, unix.TIOCGETA) }

func baudOf(t *unix.Termios) int { return int(t.Ospeed) }

func setBaud(t *unix.Termios, baud int) {
	assign(&t.Ispeed, baud)
	assign(&t.Ospeed, baud)
}

// assign is for a field that has another type on each system.
func assign[T int32 | uint32 | uint64](field *T, v int) { *field = T(v) }

func awaitTransmitter(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCDRAIN, 0) }

func flushInput(fd int) error { return unix.IoctlSetPointerInt(fd, unix.TIOCFLUSH, unix.TCIFLUSH) }

// IsPseudo reports whether the port that is open as fd under path is a client's
// end of a pseudo-terminal.
func IsPseudo(_ int, path string) bool {
	target, _ := filepath.EvalSymlinks(path)
	for _, pattern := range []string{"/dev/pts/*", "/dev/ttys[0-9]*", "/dev/tty[p-zP-T]?"} {
		if found, _ := filepath.Match(pattern, target); found {
			return true
		}
	}
	return false
}

// EnableRS485 fails: these systems have no RS-485 mode.
func EnableRS485(int) (undo func(), err error) { return nil, errors.ErrUnsupported }
