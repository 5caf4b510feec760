package report

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/modbus"
)

// A recorder passes reads on, and nothing else. It sends no read again that has
// been answered or has failed twice, since a trip over the air takes seconds.
type recorder struct {
	next         modbus.Transport
	timeout, gap time.Duration

	call    string // the one under way
	log     []exchange
	sent    bool          // anything at all
	slowest time.Duration // of the answers
}

// gather makes the device's calls, reads the spans that those have missed, and
// returns all that it has tried.
func (r *recorder) gather(ctx context.Context, unit uint8, d Device) ([]call, error) {
	calls := slices.Clone(d.calls)
	var first error
	for _, c := range calls {
		r.call = c.name
		_, err := c.do(ctx, r, unit)
		if first = cmp.Or(first, err); !r.sent {
			return nil, first // there is no line
		}
	}
	calls = append(calls, r.fill(ctx, unit, d.spans)...)
	if d.further != nil {
		calls = append(calls, r.fill(ctx, unit, d.further(readings{exchanges: r.log}))...)
	}
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		return nil, ctx.Err()
	case !r.answered():
		return nil, first
	}
	return calls, nil
}

// fill reads each span that has not been read or tried.
func (r *recorder) fill(ctx context.Context, unit uint8, spans []span) (calls []call) {
	for _, s := range spans {
		if ctx.Err() == nil && !slices.ContainsFunc(r.log, func(e exchange) bool { return e.span == s || e.holds(s) }) {
			c := s.call()
			r.call, calls = c.name, append(calls, c)
			_, _ = c.do(ctx, r, unit) // the log has it
		}
	}
	return calls
}

func (r *recorder) answered() bool { return slices.ContainsFunc(r.log, exchange.answered) }

func (r *recorder) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if !req.Function.IsRead() {
		return readonly.Nowhere.RoundTrip(ctx, req)
	}
	s := spanOf(req)
	earlier := slices.DeleteFunc(slices.Clone(r.log), func(e exchange) bool { return e.span != s })
	var e exchange
	if n := len(earlier); n >= 2 || n == 1 && earlier[0].settled() {
		e = earlier[n-1]
	} else {
		e = exchange{span: s}
		e.resp, e.err = r.send(ctx, req)
	}
	e.call = r.call
	r.log = append(r.log, e)
	return modbus.Response{Function: e.resp.Function, Data: bytes.Clone(e.resp.Data)}, e.err
}

// send gives a read half of the time that is left, so that one which the device
// ignores cannot use up that of the others.
func (r *recorder) send(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	start := time.Now()
	if deadline, ok := ctx.Deadline(); ok {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, max(deadline.Sub(start)/2, 2*r.slowest))
		defer cancel()
	}
	req.Timeout, req.Gap = r.timeout, r.gap
	resp, err := r.next.RoundTrip(ctx, req)
	if r.sent = r.sent || !errors.Is(err, modbus.ErrNotSent); err == nil {
		r.slowest = max(r.slowest, time.Since(start))
	}
	return resp, err
}
