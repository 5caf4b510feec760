//go:build ppc || ppc64 || ppc64le

package termios

import "golang.org/x/sys/unix"

const getRequest, setRequest = unix.TCGETS, unix.TCSETS
