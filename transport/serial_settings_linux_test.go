package transport_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/pseudoterm"
	"github.com/modbuskit/modbuskit/internal/termios"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func settingsOf(t *testing.T, term *pseudoterm.Terminal) string {
	t.Helper()
	var settings *unix.Termios
	expect.OK(t, termios.Control(term.File, func(fd int) (err error) {
		settings, err = unix.IoctlGetTermios(fd, unix.TCGETS)
		return err
	}))
	return fmt.Sprintf("%d baud, %+v", term.Baud(), *settings)
}

// heldByAnother returns a port that another program has set up in its own way.
func heldByAnother(t *testing.T, baud int) *pseudoterm.Terminal {
	t.Helper()
	term := newTerminal(t)
	err := termios.Control(term.File, func(fd int) error {
		if _, err := termios.Configure(fd, modbus.Serial{Baud: baud, StopBits: 2}); err != nil {
			return err
		}
		settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
		if err != nil {
			return err
		}
		settings.Lflag, settings.Iflag, settings.Cc[unix.VTIME] = unix.ICANON, unix.IXON, 7
		settings.Cflag |= unix.HUPCL | unix.CRTSCTS
		return unix.IoctlSetTermios(fd, unix.TCSETS, settings)
	})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skipf("this system sets only the standard rates: %v", err)
	}
	expect.OK(t, err)
	return term
}

func TestPortIsLeftAsItWasFound(t *testing.T) {
	for _, baud := range []int{2400, 31250} {
		t.Run(fmt.Sprint(baud), func(t *testing.T) {
			term := heldByAnother(t, baud)
			found := settingsOf(t, term)
			for query, opens := range map[string]bool{"baud=115200": true, "baud=19200&parity=odd": true, "baud=115200&rs485=on": false} {
				link, err := transport.Open("rtu://" + term.Path + "?" + query)
				if (err == nil) != opens {
					t.Fatalf("%s: %v", query, err)
				}
				if opens {
					if settingsOf(t, term) == found {
						t.Errorf("%s changes nothing", query)
					}
					expect.OK(t, link.Close())
				}
				if left := settingsOf(t, term); left != found {
					t.Errorf("%s: the port was found at %s, and left at %s", query, found, left)
				}
			}
		})
	}
}

func TestPseudoTerminalTakesAnyFormatUnderAnyName(t *testing.T) {
	alias := filepath.Join(t.TempDir(), "ttyUSB0")
	term := newTerminal(t)
	expect.OK(t, os.Symlink(term.Path, alias))
	go ascii.serve(term)
	for _, path := range []string{term.Path, alias} {
		link := open(t, "ascii://"+path+"?parity=even&databits=7&dtr=off&rts=off&timeout=1m")
		wantRegister(t, link, 3, 3)
		expect.OK(t, link.Close())
	}
}

// The device's end of a new pseudo-terminal stands in for a real port that has no
// parity and no modem lines.
func TestPortThatLacksASetting(t *testing.T) {
	for query, want := range map[string]string{
		"parity=even": "did not take 9600 8E1: its parity is none",
		"databits=7":  "did not take 9600 7N1: it has 8 data bits",
	} {
		_, err := transport.Open("ascii:///dev/ptmx?" + query)
		expect.Error(t, err, errors.ErrUnsupported, want)
	}
	_, err := transport.Open("rtu:///dev/ptmx?dtr=off")
	if wantText(t, err, "no control of DTR and RTS"); errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("%q passes for a refused rate", err)
	}
	open(t, "rtu:///dev/ptmx")
}

func TestPortThatKeepsItsRate(t *testing.T) {
	term := heldByAnother(t, 2400)
	found := settingsOf(t, term)
	err := termios.Control(term.File, func(fd int) error {
		locked := unix.Termios{Cflag: unix.CBAUD}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.TIOCSLCKTRMIOS, uintptr(unsafe.Pointer(&locked))); errno != 0 {
			return errno
		}
		undo, err := termios.Configure(fd, modbus.Serial{Baud: 9600})
		if err != nil {
			return err
		}
		defer undo()
		if term.Baud() != 2400 {
			return errors.New("the lock has no effect")
		}
		return nil
	})
	if err != nil {
		t.Skipf("locking a port's rate takes root, and no emulator: %v", err)
	}
	_, err = transport.Open("rtu://" + term.Path + "?baud=57600")
	expect.Error(t, err, errors.ErrUnsupported, "did not take 57600 8N1: its rate is 2400 baud")
	if left := settingsOf(t, term); left != found {
		t.Errorf("the port was found at %s, and left at %s", found, left)
	}
	open(t, "rtu://"+term.Path+"?baud=2400")
}
