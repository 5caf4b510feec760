package errs

import (
	"context"
	"errors"

	"github.com/modbuskit/modbuskit/modbus"
)

// MetSilence reports whether a request has left and got no reply. A timeout that kept
// it from leaving does not count.
func MetSilence(err error) bool {
	if errors.Is(err, modbus.ErrNotSent) {
		return errors.As(err, new(SilenceOnTheWayError))
	}
	return errors.Is(err, modbus.ErrTimeout) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, modbus.ExceptionGatewayNoReply)
}

// SilenceOnTheWayError is why a request was not sent: another one had to go first,
// such as to a remote radio, and has left and met silence. It tells package poll
// that the line was held all the same.
type SilenceOnTheWayError struct{ Err error }

func (e SilenceOnTheWayError) Error() string { return e.Err.Error() }

// Unwrap returns the other request's failure.
func (e SilenceOnTheWayError) Unwrap() error { return e.Err }
