package termios

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// setSpeed is IOSSIOSPEED, without which drivers take only the standard rates.
const setSpeed = 0x80045402

var standardRates = []int{0, 300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400}

func set(fd int, t *unix.Termios) error {
	if baud := baudOf(t); !slices.Contains(standardRates, baud) {
		standard := *t
		setBaud(&standard, 9600)
		if err := unix.IoctlSetTermios(fd, unix.TIOCSETA, &standard); err != nil {
			return err
		}
		// A pseudo-terminal lacks the request, and takes any rate without it.
		if err := unix.IoctlSetPointerInt(fd, setSpeed, baud); !errors.Is(err, unix.ENOTTY) {
			return err
		}
	}
	return unix.IoctlSetTermios(fd, unix.TIOCSETA, t)
}

// ReportsRate reports whether [Line] shows baud on a port that has taken it. What
// setSpeed sets need not show, but that fails on a rate that the port lacks.
func ReportsRate(baud int) bool { return slices.Contains(standardRates, baud) }
