//go:build linux || darwin

package termios

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/modbus"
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

// Configure sets file to the line's format, with no flow control, and makes it
// pass bytes unchanged.
func Configure(file *os.File, line modbus.Serial) error {
	return edit(file, line.Baud, func(t *unix.Termios) {
		t.Iflag, t.Oflag, t.Lflag = 0, 0, 0
		t.Cflag = unix.CREAD | unix.CLOCAL | unix.CS8
		if line.DataBits == 7 {
			t.Cflag = t.Cflag&^unix.CSIZE | unix.CS7
		}
		if line.StopBits == 2 {
			t.Cflag |= unix.CSTOPB
		}
		if line.Parity != modbus.ParityNone {
			t.Iflag |= unix.INPCK
			t.Cflag |= unix.PARENB
		}
		if line.Parity == modbus.ParityOdd {
			t.Cflag |= unix.PARODD
		}
		// With a VMIN of 0 an idle read looks like the end of the file.
		t.Cc[unix.VMIN], t.Cc[unix.VTIME] = 1, 0
		setBaud(t, line.Baud)
	})
}

// Baud returns file's baud rate.
func Baud(file *os.File) (baud int, err error) {
	err = Control(file, func(fd int) error {
		baud, err = getBaud(fd)
		return err
	})
	return baud, err
}

func edit(file *os.File, baud int, change func(*unix.Termios)) error {
	get, set := requestsFor(baud)
	return Control(file, func(fd int) error {
		t, err := unix.IoctlGetTermios(fd, get)
		if err != nil {
			return err
		}
		change(t)
		return unix.IoctlSetTermios(fd, set, t)
	})
}
