package modbus

import (
	"context"
	"time"
)

// A Transport carries requests to devices.
//
// An implementation must be safe for concurrent use, and:
//
//   - returns the reply to this request or an error, never another's reply;
//   - returns an exception as a [Response], not as an error;
//   - never sends a write twice;
//   - returns soon after ctx ends, with ctx's error in the chain;
//   - neither changes nor keeps the request's slices, and gives the
//     response's Data to the caller for good.
//
// A [Client] assumes that a write which failed may have been applied, unless
// the error is [ErrNotSent], [ErrInvalid], [ErrClosed] or
// [errors.ErrUnsupported].
//
// A transport may also be an [EventSource] and a [RawWriter]. One that wraps
// another should pass both on, and every field of the request.
type Transport interface {
	RoundTrip(ctx context.Context, req Request) (Response, error)
}

// TransportFunc makes a [Transport] of a function.
type TransportFunc func(context.Context, Request) (Response, error)

// RoundTrip calls f.
func (f TransportFunc) RoundTrip(ctx context.Context, req Request) (Response, error) {
	return f(ctx, req)
}

// A Request is one question to one unit. Fields may be added, so name them in
// literals.
type Request struct {
	Unit     uint8
	Function Function
	Data     []byte // the PDU after the function code

	// Timeout is how long each attempt waits for the reply. Zero leaves it to
	// the transport.
	Timeout time.Duration

	// Gap is the least silence that the device needs ahead of a request.
	Gap time.Duration

	// Prefix goes on the line ahead of the frame, for a radio that routes by
	// it. A transport that cannot send it must refuse the request.
	Prefix []byte

	// Broadcast marks a write to unit 0 that every device obeys and none
	// answers. The transport returns an empty Response once it has left.
	Broadcast bool

	// Whole marks a read that must reach the device as one request, so that no
	// value in it is torn. A transport that would have to split it must refuse it
	// with [ErrInvalid].
	Whole bool

	// ReadOnly marks a request that changes nothing, though its function is not
	// one of the four reads. Like a read, it is safe to repeat, and its failure is
	// never [ErrOutcomeUnknown]. [Client.ReadDeviceID] sets it.
	ReadOnly bool
}

// A Response is a device's reply to a [Request].
type Response struct {
	Function Function // with the high bit set for an exception
	Data     []byte   // the PDU after the function code
}

// A RawWriter is a [Transport] that can also send bytes that are not Modbus,
// between two exchanges.
type RawWriter interface {
	// WriteRaw puts data on the line as it is, and awaits no reply.
	WriteRaw(ctx context.Context, data []byte) error
}

// WriteRaw sends data on t, or returns [errors.ErrUnsupported] if t is not a
// [RawWriter].
func WriteRaw(ctx context.Context, t Transport, data []byte) error {
	w, ok := t.(RawWriter)
	if !ok {
		return unsupported(t, "send raw bytes")
	}
	return w.WriteRaw(ctx, data)
}
