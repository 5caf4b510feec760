package termios

import (
	"cmp"
	"unsafe"

	"golang.org/x/sys/unix"
)

// standardRates go by their old codes, which every driver and stty understand.
var standardRates = map[int]uint32{
	300: unix.B300, 600: unix.B600, 1200: unix.B1200, 2400: unix.B2400, 4800: unix.B4800, 9600: unix.B9600,
	19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600, 115200: unix.B115200, 230400: unix.B230400,
}

// get and set fall back on the old requests where those will do: emulators and
// sandboxes may have no others.
func get(fd int) (*unix.Termios, error) {
	if t, err := unix.IoctlGetTermios(fd, getAnyRate); err == nil {
		return t, nil
	}
	return unix.IoctlGetTermios(fd, unix.TCGETS)
}

func set(fd int, t *unix.Termios) error {
	if t.Cflag&unix.CBAUD == unix.BOTHER || t.Cflag&unix.CIBAUD != 0 {
		return unix.IoctlSetTermios(fd, setAnyRate, t)
	}
	return unix.IoctlSetTermios(fd, unix.TCSETS, t)
}

// ReportsRate reports whether [Line] shows baud on a port that has taken it.
func ReportsRate(int) bool { return true }

func baudOf(t *unix.Termios) int {
	for baud, code := range standardRates {
		if t.Cflag&unix.CBAUD == code {
			return baud
		}
	}
	return int(t.Ospeed)
}

func setBaud(t *unix.Termios, baud int) {
	t.Cflag |= cmp.Or(standardRates[baud], unix.BOTHER)
	t.Ispeed, t.Ospeed = uint32(baud), uint32(baud)
}

func awaitTransmitter(fd int) error { return unix.IoctlSetInt(fd, unix.TCSBRK, 1) } // 1 sends no break

func flushInput(fd int) error { return unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCIFLUSH) }

// IsPseudo reports whether the port that is open as fd under path is a client's
// end of a pseudo-terminal. Its device number tells that under any name.
func IsPseudo(fd int, _ string) bool {
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil {
		return false
	}
	major := unix.Major(uint64(stat.Rdev)) //nolint:unconvert // it has 32 bits on MIPS
	return major == 3 || major >= 136 && major <= 143
}

// serialRS485 is the kernel's struct serial_rs485.
type serialRS485 struct {
	flags uint32
	rest  [7]uint32 // delays and padding
}

// EnableRS485 has the kernel drive RTS while it sends. It keeps the polarity
// and delays that the board has set up.
func EnableRS485(fd int) (undo func(), err error) {
	const enabled, rtsOnSend, rtsAfterSend = 1 << 0, 1 << 1, 1 << 2
	var found serialRS485
	if err := ioctlRS485(fd, unix.TIOCGRS485, &found); err != nil {
		return nil, err
	}
	config := found
	config.flags |= enabled
	if config.flags&rtsAfterSend == 0 {
		config.flags |= rtsOnSend
	}
	return func() { _ = ioctlRS485(fd, unix.TIOCSRS485, &found) }, ioctlRS485(fd, unix.TIOCSRS485, &config)
}

func ioctlRS485(fd int, request uintptr, config *serialRS485) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(config))); errno != 0 {
		return errno
	}
	return nil
}
