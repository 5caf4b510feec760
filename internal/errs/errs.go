// Package errs builds the errors of package modbus for the rest of the module.
package errs

import (
	"fmt"

	"github.com/modbuskit/modbuskit/modbus"
)

// Invalidf returns an error that is modbus.ErrInvalid, in the given words only.
func Invalidf(format string, args ...any) error {
	return invalidError{fmt.Errorf(format, args...)}
}

type invalidError struct{ error }

func (e invalidError) Unwrap() error      { return e.error }
func (invalidError) Is(target error) bool { return target == modbus.ErrInvalid }

// BadReplyf returns modbus.ErrBadReply with what came.
func BadReplyf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", modbus.ErrBadReply, fmt.Errorf(format, args...))
}

// NotSent marks cause as having stopped a request before it left.
func NotSent(cause error) error {
	return fmt.Errorf("%w: %w", modbus.ErrNotSent, cause)
}

// AfterSending returns the error for a request that left and got no usable
// reply: cause itself for a read, and an unknown outcome for anything else.
func AfterSending(fn modbus.Function, cause error) error {
	if fn.IsRead() {
		return cause
	}
	return fmt.Errorf("%w: %w", cause, modbus.ErrOutcomeUnknown)
}

// Cause strips the operation and unit from err, for a caller that names its own.
func Cause(err error) error {
	if op, ok := err.(*modbus.OpError); ok { //nolint:errorlint // only the outermost may go
		return op.Err
	}
	return err
}
