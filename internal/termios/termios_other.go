//go:build !linux && !darwin && !freebsd && !openbsd

package termios

import "errors"

// DiscardInput fails: here, a port cannot be reached while another has it open.
func DiscardInput(string) (found bool, err error) { return false, errors.ErrUnsupported }
