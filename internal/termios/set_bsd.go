//go:build freebsd || openbsd

package termios

import "golang.org/x/sys/unix"

func set(fd int, t *unix.Termios) error { return unix.IoctlSetTermios(fd, unix.TIOCSETA, t) }

// ReportsRate reports whether [Line] shows baud on a port that has taken it.
func ReportsRate(int) bool { return true }
