package termios

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const getRequest, setRequest = unix.TIOCGETA, unix.TIOCSETA

func setBaud(t *unix.Termios, baud int) { t.Ispeed, t.Ospeed = uint64(baud), uint64(baud) }

// EnableRS485 fails: macOS has no RS-485 mode.
func EnableRS485(*os.File) error { return errors.ErrUnsupported }
