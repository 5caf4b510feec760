package poll

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// A Point is one value that a [Poller] reads. It is safe for concurrent use.
type Point[T any] struct {
	poller  *Poller
	name    string
	invalid bool

	task    task
	latest  Sample[T]
	streams []*stream[T]
}

// A Sample is the state of a point after a read. Before the first it is zero.
//
// Value outlasts failures, so check Time before you act on it.
type Sample[T any] struct {
	Value T         // the last good one
	Time  time.Time // when that was read; zero if never
	Err   error     // of the latest try
}

// Stats counts a point's reads.
type Stats struct {
	Reads    uint64 `json:"reads"`    // that have ended, well or not
	Failures uint64 `json:"failures"` // reads that returned an error
	Silences uint64 `json:"silences"` // failures that met silence
	NotSent  uint64 `json:"not_sent"` // failures whose request was not sent
	Skipped  uint64 `json:"skipped"`  // periods lost to a read that was slow or late

	Took    time.Duration `json:"took_ns"`    // the latest read, with its wait for the line
	Backoff time.Duration `json:"backoff_ns"` // the pause after silence; zero if not backing off
}

func (s *Stats) count(r result, took time.Duration) {
	s.Reads++
	s.Took = took
	if r != gotValue {
		s.Failures++
	}
	if r == silence {
		s.Silences++
	}
	if r == notSent {
		s.NotSent++
	}
}

// Add has p call read once in each period, starting now if p is running. read must
// return soon after its context ends. What it returns is shared with every caller
// of [Point.Latest], so it must not change that afterwards.
//
// A point with a bad argument, or with a name that p already has, is never read.
// Its sample's Err is [modbus.ErrInvalid].
func Add[T any](p *Poller, name string, period time.Duration, read func(context.Context) (T, error), opts ...Option) *Point[T] {
	point := &Point[T]{poller: p, name: name}
	var value T
	point.task = task{
		period: period, maxBackoff: time.Minute,
		read:   func(ctx context.Context) (err error) { value, err = read(ctx); return err },
		record: func(at time.Time, err error) { point.record(value, at, err) },
	}
	t := &point.task
	for _, opt := range slices.Concat(p.defaults, opts) {
		opt(t)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	var err error
	switch {
	case read == nil:
		err = errs.Invalidf("the read function is nil")
	case period <= 0:
		err = errs.Invalidf("period %v is not above zero", period)
	case t.timeout < 0:
		err = errs.Invalidf("timeout %v is negative", t.timeout)
	case t.maxBackoff < 0:
		err = errs.Invalidf("longest back-off %v is negative", t.maxBackoff)
	case p.names[name]:
		err = errs.Invalidf("another point has this name")
	}
	if err != nil {
		point.invalid, point.latest.Err = true, fmt.Errorf("poll %q: %w", name, err)
		return point
	}
	p.names[name], p.tasks = true, append(p.tasks, t)
	if p.ctx != nil {
		p.start(t)
	}
	return point
}

// Name returns the name that the point was added with.
func (p *Point[T]) Name() string { return p.name }

// Latest returns the last good value and the latest error. It never waits for a read.
func (p *Point[T]) Latest() Sample[T] {
	p.poller.mu.Lock()
	defer p.poller.mu.Unlock()
	return p.latest
}

// Stats returns the point's counters.
func (p *Point[T]) Stats() Stats {
	p.poller.mu.Lock()
	defer p.poller.mu.Unlock()
	return p.task.stats
}

func (p *Point[T]) record(value T, at time.Time, err error) {
	if p.latest.Err = err; err == nil {
		p.latest.Value, p.latest.Time = value, at
	}
	for _, s := range p.streams {
		s.put(p.latest)
	}
}
