//go:build linux || darwin

package termios

import (
	"os"

	"golang.org/x/sys/unix"
)

// Control runs f on file's descriptor. Unlike Fd, it leaves deadlines working.
func Control(file *os.File, f func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	if err := raw.Control(func(fd uintptr) { result = f(int(fd)) }); err != nil {
		return err
	}
	return result
}

// MakeRaw makes file pass bytes unchanged. VMIN is 1, since with 0 an idle
// read looks like the end of the file.
func MakeRaw(file *os.File) error {
	return edit(file, func(t *unix.Termios) {
		t.Iflag &= unix.INPCK
		t.Oflag, t.Lflag = 0, 0
		t.Cc[unix.VMIN], t.Cc[unix.VTIME] = 1, 0
	})
}

// Baud returns file's baud rate.
func Baud(file *os.File) (baud int, err error) {
	err = Control(file, func(fd int) error {
		t, err := unix.IoctlGetTermios(fd, getRequest)
		if err == nil {
			baud = int(t.Ospeed)
		}
		return err
	})
	return baud, err
}

func edit(file *os.File, change func(*unix.Termios)) error {
	return Control(file, func(fd int) error {
		t, err := unix.IoctlGetTermios(fd, getRequest)
		if err != nil {
			return err
		}
		change(t)
		return unix.IoctlSetTermios(fd, setRequest, t)
	})
}
