// Package termios sets up serial ports and pseudo-terminals on Linux, macOS,
// FreeBSD and OpenBSD.
package termios
