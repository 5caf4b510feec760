// Package pseudoterm opens pseudo-terminals that stand in for serial lines.
package pseudoterm

import (
	"errors"
	"os"
)

// A Terminal is the device's end of a line. Its File has deadlines, and
// closing it ends a blocked Read.
type Terminal struct {
	*os.File
	Path string // the other end, for a client to open

	// held keeps the other end open, or reads would fail between clients.
	held *os.File
}

// Close makes the line vanish, like a USB adapter that is pulled out.
func (t *Terminal) Close() error { return errors.Join(t.File.Close(), t.held.Close()) }
