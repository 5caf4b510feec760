//go:build ppc || ppc64 || ppc64le

package termios

import "golang.org/x/sys/unix"

const getAnyRate, setAnyRate = unix.TCGETS, unix.TCSETS
