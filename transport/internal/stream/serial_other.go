//go:build !linux && !darwin && !freebsd && !openbsd && !windows

package stream

import "errors"

// OpenSerial fails on this system.
func OpenSerial(path string, _ Settings) (Stream, error) {
	return nil, portError(path, "cannot be opened on this system: open it yourself and use transport.Over", errors.ErrUnsupported)
}
