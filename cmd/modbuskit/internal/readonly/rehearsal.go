package readonly

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/modbus"
)

// A Rehearsal is [Wrap] that keeps what it has read, so that the real call which
// follows at once need not ask for the same again.
type Rehearsal struct {
	guard

	mu    sync.Mutex
	reads []exchange
}

type exchange struct {
	req  modbus.Request
	resp modbus.Response
	err  error
}

// NewRehearsal returns a rehearsal on t.
func NewRehearsal(t modbus.Transport) *Rehearsal { return &Rehearsal{guard: guard{t}} }

// RoundTrip implements [modbus.Transport].
func (r *Rehearsal) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	resp, err := r.guard.RoundTrip(ctx, req)
	if req.Function.IsRead() {
		kept := exchange{req, resp, err}
		kept.req.Data, kept.resp.Data = bytes.Clone(req.Data), bytes.Clone(resp.Data)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reads = append(r.reads, kept)
	}
	return resp, err
}

// Performance returns the transport for the real call. Until its first write it
// answers from the rehearsal's reads, once from each.
func (r *Rehearsal) Performance() modbus.Transport { return performance{r} }

type performance struct{ *Rehearsal }

func (p performance) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if e, ok := p.take(req); ok {
		return e.resp, e.err
	}
	return p.inner.RoundTrip(ctx, req)
}

func (r *Rehearsal) take(req modbus.Request) (exchange, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !req.Function.IsRead() {
		r.reads = nil
	}
	for i, e := range r.reads {
		if e.req.Unit == req.Unit && e.req.Function == req.Function && bytes.Equal(e.req.Data, req.Data) {
			r.reads = slices.Delete(r.reads, i, i+1)
			return e, true
		}
	}
	return exchange{}, false
}
