//go:build linux || darwin || freebsd || openbsd

package stream

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/internal/termios"
	"github.com/modbuskit/modbuskit/modbus"
)

// longestOutput is the time for the largest frame at 1200 baud.
const longestOutput = 5 * time.Second

// A port is a serial port that has been locked and set up.
type port struct {
	*direct
	file   *os.File
	pseudo bool

	undo     []func() // of each change, oldest first
	undoOnce sync.Once
}

// OpenSerial opens a serial port for this stream alone. Closing it, or a failure,
// leaves the port as it was found.
func OpenSerial(path string, want Settings) (Stream, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, explain(path, err)
	}
	p := &port{file: file}
	if err = termios.Control(file, func(fd int) error { return p.setUp(fd, want) }); err == nil {
		var pollable bool
		if p.direct, pollable = directOver(file, false); pollable {
			return p, nil
		}
		err = unix.ENOTTY
	}
	_ = p.Close()
	return nil, explain(path, err)
}

func (p *port) setUp(fd int, want Settings) error {
	p.pseudo = termios.IsPseudo(fd, p.file.Name())
	// The lock comes first, so that a port in use keeps its settings.
	if err := p.keep(lock(fd)); err != nil {
		return err
	}
	if err := p.setLine(fd, want.Line); err != nil {
		return err
	}
	if want.RS485 {
		if err := p.keep(termios.EnableRS485(fd)); err != nil {
			return fmt.Errorf("no kernel RS-485 mode (%s): USB adapters switch direction by themselves, so leave out rs485=on", err.Error())
		}
	}
	if p.pseudo { // it has no modem lines, and exclusive mode would outlive a crash
		return nil
	}
	for line, on := range map[int]*bool{unix.TIOCM_DTR: want.DTR, unix.TIOCM_RTS: want.RTS} {
		if on == nil {
			continue
		}
		if err := p.keep(termios.SetModemLine(fd, line, *on)); err != nil {
			return fmt.Errorf("no control of DTR and RTS (%s): leave out dtr and rts", err.Error())
		}
	}
	// Locks keep out only programs that look for them.
	return p.keep(func() { _ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0) }, unix.IoctlSetInt(fd, unix.TIOCEXCL, 0))
}

func (p *port) setLine(fd int, want modbus.Serial) error {
	if err := p.keep(termios.Configure(fd, want)); errors.Is(err, unix.EINVAL) {
		return refusal{want, err.Error()}
	} else if err != nil {
		return err
	}
	got, err := termios.Line(fd)
	if err != nil {
		return err
	}
	if !termios.ReportsRate(want.Baud) {
		got.Baud = want.Baud
	}
	return checkTaken(want, got, p.pseudo)
}

// keep notes how to undo a change, and passes on its error.
func (p *port) keep(undo func(), err error) error {
	if undo != nil {
		p.undo = append(p.undo, undo)
	}
	return err
}

// lock does not leave unlocking to the kernel: a child process that is being
// started holds a copy of the descriptor, and would keep the port busy.
func lock(fd int) (undo func(), err error) {
	err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EOPNOTSUPP) { // exclusive mode has to do
		return nil, nil
	}
	return func() { _ = unix.Flock(fd, unix.LOCK_UN) }, err
}

func (p *port) Close() error {
	p.undoOnce.Do(func() {
		_ = termios.Control(p.file, func(fd int) error {
			if p.direct != nil && !p.pseudo { // the last frame must leave at our rate
				termios.AwaitOutput(fd, longestOutput)
			}
			for _, undo := range slices.Backward(p.undo) {
				undo()
			}
			return nil
		})
	})
	return p.file.Close()
}

func explain(path string, err error) error {
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	switch {
	case errors.As(err, new(refusal)):
		return fmt.Errorf("port %s %w", path, err)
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
