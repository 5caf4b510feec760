//go:build linux || darwin

package stream

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/internal/termios"
)

// OpenSerial opens a serial port for this stream alone.
func OpenSerial(path string, want Settings) (Stream, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err == nil {
		var s Stream
		if s, err = setUp(file, want); err == nil {
			return s, nil
		}
		_ = termios.Control(file, unlock)
		_ = file.Close()
	}
	return nil, explain(path, err)
}

func setUp(file *os.File, want Settings) (Stream, error) {
	// The lock comes first, so that a port in use keeps its settings.
	if err := termios.Control(file, func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }); err != nil {
		return nil, err
	}
	if err := termios.Configure(file, want.Line); err != nil {
		return nil, err
	}
	if want.RS485 {
		if err := termios.EnableRS485(file); err != nil {
			return nil, fmt.Errorf("no kernel RS-485 mode (%s): USB adapters switch direction by themselves, so leave out rs485=on", err.Error())
		}
	}
	d, ok := directOver(file, false)
	if !ok {
		return nil, unix.ENOTTY
	}
	if isPseudoTerminal(file.Name()) {
		return port{d}, nil
	}
	for bit, on := range map[int]*bool{unix.TIOCM_DTR: want.DTR, unix.TIOCM_RTS: want.RTS} {
		if on == nil {
			continue
		}
		request := uint(unix.TIOCMBIC)
		if *on {
			request = unix.TIOCMBIS
		}
		if err := termios.Control(file, func(fd int) error { return unix.IoctlSetPointerInt(fd, request, bit) }); err != nil {
			return nil, err
		}
	}
	// Locks keep out only programs that look for them.
	return port{d}, termios.Control(file, func(fd int) error { return unix.IoctlSetInt(fd, unix.TIOCEXCL, 0) })
}

// A port is a serial port that has been locked.
type port struct{ *direct }

// Close does not leave unlocking to the kernel: a child process that is being
// started holds a copy of the descriptor, and would keep the port busy.
func (p port) Close() error {
	_ = p.raw.Control(func(fd uintptr) {
		_ = unix.IoctlSetInt(int(fd), unix.TIOCNXCL, 0) // the port may be gone
		_ = unlock(int(fd))
	})
	return p.direct.Close()
}

func unlock(fd int) error { return unix.Flock(fd, unix.LOCK_UN) }

// isPseudoTerminal spots the ports on which exclusive mode would outlive us,
// because their other end stays open.
func isPseudoTerminal(path string) bool {
	target, _ := filepath.EvalSymlinks(path)
	return strings.HasPrefix(target, "/dev/pts/") || strings.HasPrefix(target, "/dev/ttys")
}

func explain(path string, err error) error {
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ENXIO), errors.Is(err, unix.ENODEV):
		return portError(path, portMissing, err)
	case errors.Is(err, fs.ErrPermission):
		return portError(path, "is not permitted: add the user to the port's group (dialout or uucp) and log in again", err)
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EWOULDBLOCK):
		return portError(path, portBusy, unix.EBUSY)
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EISDIR):
		return portError(path, "is not a serial port", err)
	}
	return portError(path, "cannot be used", err)
}
