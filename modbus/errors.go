package modbus

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// What went wrong, for [errors.Is]. An error can be several of these at once.
var (
	// ErrInvalid means that an argument was refused. Nothing was written to
	// the device.
	ErrInvalid = errors.New("invalid argument")

	// ErrTimeout means that a request left and no reply came in time.
	ErrTimeout = errors.New("no reply")

	// ErrBadReply means that what came is corrupt, does not fit the request,
	// or holds a value that the device cannot mean.
	ErrBadReply = errors.New("bad reply")

	// ErrClosed means that the transport has been closed.
	ErrClosed = errors.New("link closed")

	// ErrNotSent means that the request never left, so it is safe to repeat.
	// It is joined with its cause, such as a failed dial.
	ErrNotSent = errors.New("not sent")

	// ErrOutcomeUnknown means that a write left, and that no usable reply
	// came, or exception 4, 5 or 11: the device may have obeyed. It is joined with
	// its cause.
	ErrOutcomeUnknown = errors.New("the write may or may not have been applied")

	// ErrEventsMissed marks a hole in a stream of events: its consumer fell
	// behind, or the link was down. The stream goes on after it.
	ErrEventsMissed = errors.New("events may have been missed")
)

// An OpError is the failure of one call on a [Client] or a driver.
type OpError struct {
	Device string // "modbus", or the driver's package name
	Unit   uint8
	Op     string // such as "set voltage"
	Err    error
}

// Error returns text such as "psu unit 1: set voltage: no reply within 1s".
func (e *OpError) Error() string {
	return fmt.Sprintf("%s unit %d: %s: %v", e.Device, e.Unit, e.Op, e.Err)
}

// Unwrap returns the cause.
func (e *OpError) Unwrap() error { return e.Err }

// A PartialError is the failure of a call that had already changed something.
type PartialError struct {
	Applied []string // what the device has accepted, in order
	Failed  string   // the step that failed; later ones were not tried
	Err     error
}

// Error names the step that failed and those before it.
func (e *PartialError) Error() string {
	return fmt.Sprintf("%s: %v (already applied: %s)", e.Failed, e.Err, strings.Join(e.Applied, ", "))
}

// Unwrap returns the cause.
func (e *PartialError) Unwrap() error { return e.Err }

// invalidError is ErrInvalid in words of its own.
type invalidError string

func (e invalidError) Error() string      { return string(e) }
func (invalidError) Is(target error) bool { return target == ErrInvalid }

func invalidf(format string, args ...any) error {
	return invalidError(fmt.Sprintf(format, args...))
}

func unsupported(t Transport, action string) error {
	return fmt.Errorf("%w: a %T cannot %s", errors.ErrUnsupported, t, action)
}

// markOutcome adds ErrOutcomeUnknown to the failure of a write, unless that
// shows that the device did not obey. Transports of other authors need not
// know the rule.
func markOutcome(err error) error {
	for _, known := range [...]error{ErrOutcomeUnknown, ErrNotSent, ErrInvalid, ErrClosed, errors.ErrUnsupported} {
		if errors.Is(err, known) {
			return err
		}
	}
	var e Exception
	mayHaveActed := []Exception{ExceptionDeviceFailure, ExceptionAcknowledge, ExceptionGatewayNoReply}
	if errors.As(err, &e) && !slices.Contains(mayHaveActed, e) {
		return err
	}
	return fmt.Errorf("%w: %w", err, ErrOutcomeUnknown)
}
