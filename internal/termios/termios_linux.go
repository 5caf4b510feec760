package termios

import (
	"cmp"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// standardRates go by their old codes, which every driver and stty understand.
var standardRates = map[int]uint32{
	300: unix.B300, 600: unix.B600, 1200: unix.B1200, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600,
	19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600, 115200: unix.B115200, 230400: unix.B230400,
}

// requestsFor keeps to the old requests where they will do: emulators and
// sandboxes may have no others.
func requestsFor(baud int) (get, set uint) {
	if _, standard := standardRates[baud]; standard {
		return unix.TCGETS, unix.TCSETS
	}
	return getAnyRate, setAnyRate
}

func getBaud(fd int) (int, error) {
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return 0, err
	}
	for baud, code := range standardRates {
		if t.Cflag&unix.CBAUD == code {
			return baud, nil
		}
	}
	t, err = unix.IoctlGetTermios(fd, getAnyRate)
	return int(t.Ospeed), err
}

func setBaud(t *unix.Termios, baud int) {
	t.Cflag |= cmp.Or(standardRates[baud], unix.BOTHER)
	t.Ispeed, t.Ospeed = uint32(baud), uint32(baud)
}

// serialRS485 is the kernel's struct serial_rs485.
type serialRS485 struct {
	flags uint32
	_     [7]uint32 // delays and padding
}

// EnableRS485 has the kernel drive RTS while it sends. It keeps the polarity
// and delays that the board has set up.
func EnableRS485(file *os.File) error {
	const enabled, rtsOnSend, rtsAfterSend = 1 << 0, 1 << 1, 1 << 2
	return Control(file, func(fd int) error {
		var config serialRS485
		if err := ioctlRS485(fd, unix.TIOCGRS485, &config); err != nil {
			return err
		}
		config.flags |= enabled
		if config.flags&rtsAfterSend == 0 {
			config.flags |= rtsOnSend
		}
		return ioctlRS485(fd, unix.TIOCSRS485, &config)
	})
}

func ioctlRS485(fd int, request uintptr, config *serialRS485) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(config))); errno != 0 {
		return errno
	}
	return nil
}
