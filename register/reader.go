package register

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/whole"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Reader reads fields from one device, and remembers which requests that device
// refuses. Keep one for each device. It is safe for concurrent use.
type Reader struct {
	client           *modbus.Client
	maxRead, maxHole int

	mu    sync.Mutex
	known [tables]knowledge
}

// An Option configures a [Reader].
type Option func(*Reader)

// WithMaxRead sets the most registers in one request: 1 to 125, and 125 unless
// given. It does not limit coils and discrete inputs.
func WithMaxRead(n uint16) Option { return func(r *Reader) { r.maxRead = int(n) } }

// WithMaxHole lets a request cross up to n unused addresses in a row, to save
// another request. It is 0 unless given, because reading a register can have side
// effects, and some devices do not answer such a request at all.
func WithMaxHole(n uint16) Option { return func(r *Reader) { r.maxHole = int(n) } }

// NewReader returns a reader for c's unit. It does no I/O.
func NewReader(c *modbus.Client, opts ...Option) *Reader {
	r := &Reader{maxRead: modbus.MaxReadRegisters}
	if c != nil {
		r.client = new(modbus.Client)
		*r.client = *c
		modbus.WithWholeReads()(r.client)
	}
	for _, opt := range opts {
		opt(r)
	}
	for t := range tables {
		if r.known[t].longest = r.maxRead; t.holdsBits() {
			r.known[t].longest = modbus.MaxReadBits
		}
	}
	return r
}

// Read sets every field, or none if it fails. The fields may come in any order,
// and may overlap.
//
// It takes the fewest requests that r's limits allow, and then the fewest
// registers. Each value comes whole from one request, over a radio path too.
// Different values may come from different requests, and so different instants.
//
// If the device refuses a request with exception 2 or 3, Read tries shorter ones
// until it has found the longest that work. Later calls go straight to those. A
// field that is refused by itself fails the call, and the error has its address.
func (r *Reader) Read(ctx context.Context, fields ...Field) error {
	if err := r.check(fields); err != nil {
		return err
	}
	fields = slices.Clone(fields)
	slices.SortFunc(fields, func(a, b Field) int {
		return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.span.start, b.span.start), cmp.Compare(b.span.end, a.span.end))
	})
	assignments := make([]func(), 0, len(fields))
	for len(fields) > 0 {
		n, values := r.nextGroup(fields)
		replies, err := r.readGroup(ctx, fields[0].table, values)
		if err != nil {
			return err
		}
		for _, f := range fields[:n] {
			assign, err := f.decode(replies.find(f.span))
			if err != nil {
				return r.failAt(f.table, f.span, err)
			}
			assignments = append(assignments, assign)
		}
		fields = fields[n:]
	}
	for _, assign := range assignments {
		assign()
	}
	return nil
}

func (r *Reader) check(fields []Field) error {
	switch {
	case r.client == nil:
		return failure(nil, "read", errNilClient)
	case r.maxRead < 1 || r.maxRead > modbus.MaxReadRegisters:
		return failure(r.client, "read", errs.Invalidf("a limit of %d registers in a request is outside 1 to %d", r.maxRead, modbus.MaxReadRegisters))
	}
	for i, f := range fields {
		switch {
		case f.decode == nil:
			return failure(r.client, "read", errs.Invalidf("field %d is the zero Field", i+1))
		case f.err != nil:
			return r.failAt(f.table, f.span, f.err)
		case f.span.len() > r.maxRead:
			return r.failAt(f.table, f.span, errs.Invalidf("the value takes %d registers, and the limit for a request is %d", f.span.len(), r.maxRead))
		}
	}
	return nil
}

// nextGroup returns how many of the sorted fields come before a hole that no
// request may cross, and their spans. It leaves out a span that lies inside
// another, so both the starts and the ends rise.
func (r *Reader) nextGroup(fields []Field) (n int, values []span) {
	values = []span{fields[0].span}
	for i, f := range fields {
		switch end := values[len(values)-1].end; {
		case f.table != fields[0].table || f.span.start-end > r.maxHole:
			return i, values
		case f.span.end > end:
			values = append(values, f.span)
		}
	}
	return len(fields), values
}

// readGroup keeps what the device has taught even if it fails, so that calls with
// short contexts get there in the end.
func (r *Reader) readGroup(ctx context.Context, t table, values []span) (replies, error) {
	r.mu.Lock()
	g := group{reader: r, table: t, values: values, known: r.known[t]}
	r.mu.Unlock()

	err := g.read(whole.Mark(ctx))

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range g.lessons {
		r.known[t].learn(l)
	}
	return g.replies, err
}

func (r *Reader) failAt(t table, s span, err error) error {
	return failure(r.client, "read "+t.name(s.start), err)
}
