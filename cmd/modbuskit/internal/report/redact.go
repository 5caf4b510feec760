package report

import (
	"context"
	"errors"
	"net"
	"regexp"
	"syscall"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

// Redact returns err with a text that can be published. A link's own text names
// its address and quotes the bytes that came, which may be a registration packet.
func Redact(err error) error {
	if op := new(modbus.OpError); errors.As(err, &op) {
		shown := *op
		shown.Err = errors.New(cause(op.Err))
		return redacted{shown.Error(), err}
	}
	return redacted{cause(err), err}
}

type redacted struct {
	text string
	err  error
}

func (r redacted) Error() string { return r.text }
func (r redacted) Unwrap() error { return r.err }

// quoted matches a string in quotes, which is how a refusal repeats a link's URL.
var quoted = regexp.MustCompile(`"(\\.|[^"\\])*"`)

// cause names the kind of a failure. It keeps the words only of a refusal of the
// caller's own input, and of a difference between two radios.
func cause(err error) string {
	var code modbus.Exception
	var errno syscall.Errno
	switch {
	case errors.Is(err, context.Canceled):
		return context.Canceled.Error()
	case errors.As(err, &code):
		return code.Error()
	case errors.As(err, &errno):
		return "the link failed: " + errno.Error()
	case errors.As(err, new(*net.DNSError)):
		return "the link's host name was not found"
	case errors.Is(err, modbus.ErrBadReply):
		return modbus.ErrBadReply.Error()
	case errors.Is(err, modbus.ErrInvalid), errors.Is(err, e90dtu.ErrMismatch):
		return quoted.ReplaceAllString(err.Error(), `"..."`)
	case errors.Is(err, modbus.ErrNotSent):
		return modbus.ErrNotSent.Error()
	case errors.Is(err, modbus.ErrTimeout):
		return modbus.ErrTimeout.Error()
	case errors.Is(err, context.DeadlineExceeded):
		return "no reply in the time that a report has"
	}
	return "the link failed"
}
