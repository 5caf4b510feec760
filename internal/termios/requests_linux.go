//go:build !ppc && !ppc64 && !ppc64le

package termios

import "golang.org/x/sys/unix"

// Only the second edition of these requests carries the baud rate as a number.
const getAnyRate, setAnyRate = unix.TCGETS2, unix.TCSETS2
