// Package termios sets up serial ports and pseudo-terminals on Linux and macOS.
package termios
