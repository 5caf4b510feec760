//go:build linux || darwin

package pseudoterm

import (
	"fmt"
	"os"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/internal/termios"
	"github.com/modbuskit/modbuskit/modbus"
)

// Open returns a new pseudo-terminal that passes bytes unchanged.
func Open() (*Terminal, error) {
	blocking, held, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("open a pseudo-terminal: %w", err)
	}
	defer blocking.Close()

	// Go's poller serves only a file that is non-blocking when it is made.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		_ = held.Close()
		return nil, fmt.Errorf("open a pseudo-terminal: %w", err)
	}
	if err = unix.SetNonblock(fd, true); err == nil {
		err = termios.Control(held, func(fd int) error {
			_, err := termios.Configure(fd, modbus.Serial{Baud: 9600})
			return err
		})
	}
	t := &Terminal{File: os.NewFile(uintptr(fd), blocking.Name()), Path: held.Name(), held: held}
	if err != nil {
		_ = t.Close()
		return nil, fmt.Errorf("set up %s: %w", t.Path, err)
	}
	return t, nil
}

// Baud returns the rate that the client has set, or 0 if that cannot be read.
func (t *Terminal) Baud() int {
	var line modbus.Serial
	_ = termios.Control(t.held, func(fd int) (err error) {
		line, err = termios.Line(fd)
		return err
	})
	return line.Baud
}
