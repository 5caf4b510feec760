// Package termios has the terminal settings that goburrow/serial lacks, on
// Linux and macOS.
package termios
