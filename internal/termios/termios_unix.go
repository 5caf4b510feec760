//go:build linux || darwin || freebsd || openbsd

package termios

import (
	"os"
	"time"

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

// Configure sets fd to the line's format, with no flow control, and makes it pass
// bytes unchanged. undo puts back what was there, and is not nil if anything may
// have changed, even after an error.
func Configure(fd int, line modbus.Serial) (undo func(), err error) {
	found, err := get(fd)
	if err != nil {
		return nil, err
	}
	t := *found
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
	setBaud(&t, line.Baud)
	return func() { _ = set(fd, found) }, set(fd, &t)
}

// Line returns the format that fd has. A driver may take another than it was
// given, without an error.
func Line(fd int) (modbus.Serial, error) {
	t, err := get(fd)
	if err != nil {
		return modbus.Serial{}, err
	}
	line := modbus.Serial{Baud: baudOf(t), DataBits: 8, StopBits: 1}
	if t.Cflag&unix.CSIZE == unix.CS7 {
		line.DataBits = 7
	}
	if t.Cflag&unix.CSTOPB != 0 {
		line.StopBits = 2
	}
	switch t.Cflag & (unix.PARENB | unix.PARODD) {
	case unix.PARENB:
		line.Parity = modbus.ParityEven
	case unix.PARENB | unix.PARODD:
		line.Parity = modbus.ParityOdd
	}
	return line, nil
}

// SetModemLine raises or lowers a line, such as unix.TIOCM_DTR.
func SetModemLine(fd, line int, on bool) (undo func(), err error) {
	found, err := unix.IoctlGetInt(fd, unix.TIOCMGET)
	if err != nil {
		return nil, err
	}
	change := func(on bool) error {
		if on {
			return unix.IoctlSetPointerInt(fd, unix.TIOCMBIS, line)
		}
		return unix.IoctlSetPointerInt(fd, unix.TIOCMBIC, line)
	}
	return func() { _ = change(found&line != 0) }, change(on)
}

// AwaitOutput waits until all that was written has left the port. It gives up on
// a queue that does not empty within limit.
func AwaitOutput(fd int, limit time.Duration) {
	for end := time.Now().Add(limit); time.Now().Before(end); time.Sleep(time.Millisecond) {
		if queued, err := unix.IoctlGetInt(fd, unix.TIOCOUTQ); err != nil || queued == 0 {
			_ = awaitTransmitter(fd) // the port may be gone
			return
		}
	}
}

// DiscardInput empties the input of the port at path, for all who have it open,
// and reports whether there was any. It sends nothing and changes no setting.
func DiscardInput(path string) (found bool, err error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = unix.Close(fd) }()
	if _, err := get(fd); err != nil { // it is no port, and must not be read
		return false, err
	}
	n, _ := unix.Read(fd, make([]byte, 1)) // it fails if there is nothing
	return n > 0, flushInput(fd)
}
