package modbustest

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/modbus"
)

// A Recorder is a transport that notes the exchanges on another. Events and
// raw bytes pass through unrecorded. It is safe for concurrent use.
type Recorder struct {
	next modbus.Transport

	mu        sync.Mutex
	exchanges []Exchange
}

// NewRecorder returns a recorder in front of next.
func NewRecorder(next modbus.Transport) *Recorder { return &Recorder{next: next} }

// Exchanges returns what has been recorded, in the order of completion. Give
// it to [NewScript] to play it back.
func (r *Recorder) Exchanges() []Exchange {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.exchanges)
}

// Writes returns those of Exchanges that are not reads.
func (r *Recorder) Writes() []Exchange {
	return slices.DeleteFunc(r.Exchanges(), func(e Exchange) bool { return !IsWrite(e.Request) })
}

// Reset forgets what has been recorded.
func (r *Recorder) Reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.exchanges = nil
}

// RoundTrip implements [modbus.Transport].
func (r *Recorder) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	resp, err := r.next.RoundTrip(ctx, req)
	e := Exchange{Request: req, Response: resp, Err: err}
	e.Request.Data, e.Request.Prefix = bytes.Clone(req.Data), bytes.Clone(req.Prefix)
	e.Response.Data = bytes.Clone(resp.Data)

	r.mu.Lock()
	defer r.mu.Unlock()
	r.exchanges = append(r.exchanges, e)
	return resp, err
}

// Notify implements [modbus.EventSource], if the transport behind r does.
func (r *Recorder) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return modbus.Notify(r.next, match, deliver)
}

// WriteRaw implements [modbus.RawWriter], if the transport behind r does.
func (r *Recorder) WriteRaw(ctx context.Context, data []byte) error {
	return modbus.WriteRaw(ctx, r.next, data)
}
