package termios

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SetBaud sets any baud rate, standard or not.
func SetBaud(file *os.File, baud int) error {
	return edit(file, func(t *unix.Termios) {
		t.Cflag = t.Cflag&^(unix.CBAUD|unix.CIBAUD) | unix.BOTHER
		t.Ispeed, t.Ospeed = uint32(baud), uint32(baud)
	})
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
