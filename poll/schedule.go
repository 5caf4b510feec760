package poll

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/when"
	"github.com/modbuskit/modbuskit/modbus"
)

// A task is a point without its type.
type task struct {
	period, timeout, maxBackoff time.Duration

	read   func(context.Context) error // keeps the value for record
	record func(at time.Time, err error)

	timer   *time.Timer
	slot    time.Time // the first read's time, plus whole periods
	due     time.Time // slot, unless it is backing off
	ended   time.Time // its latest read
	valueAt time.Time // its latest good one
	stats   Stats

	outage *outage       // that it is part of, until it has a value
	place  *list.Element // among that outage's waiting points
}

// try keeps a panic from ending the other points, and the service around them.
func (t *task) try(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("poll: the read panicked: %v\n%s", cause, debug.Stack())
		}
	}()
	if t.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, t.timeout)
		defer cancel()
	}
	return t.read(ctx)
}

// advance sets when t is next due, after a read. queued says that this may have failed
// only because it waited behind a dead unit.
func (t *task) advance(r result, began, ended time.Time, queued bool) {
	t.ended = ended
	switch {
	case r == gotValue, r == gotError:
		t.stats.Backoff = 0
	case r == silence && t.period < t.maxBackoff:
		pause := max(t.stats.Backoff, t.period)
		t.stats.Backoff = pause + min(pause, t.maxBackoff-pause)
	}
	if t.stats.Backoff > 0 {
		if t.due = ended.Add(t.stats.Backoff); queued { // or the two would stay in step for ever
			t.due = when.Later(began.Add(t.stats.Backoff), ended.Add(t.period))
		}
		return
	}
	// A read that began late, after the process has stalled, gets no other on its heels.
	earliest := max(t.due.Sub(t.slot)+t.period, began.Sub(t.slot)+t.period/2, ended.Sub(t.slot))
	t.slot = t.slot.Add((earliest - 1).Truncate(t.period)).Add(t.period) // rounds up
	t.stats.Skipped += uint64(t.slot.Sub(t.due)/t.period - 1)
	t.due = t.slot
}

// hasten brings t's next read forward to at, but not within a period of its last.
func (t *task) hasten(at time.Time) {
	if at = when.Later(at, t.ended.Add(t.period)); at.Before(t.due) && t.timer.Stop() {
		t.due = at
		t.timer.Reset(time.Until(at))
	}
}

// A result is what a read says about its unit.
type result uint8

const (
	gotValue result = iota
	gotError        // but not silence
	silence
	notSent
)

func classify(err error) result {
	switch {
	case err == nil:
		return gotValue
	case errs.MetSilence(err):
		return silence
	case errors.Is(err, modbus.ErrNotSent):
		return notSent
	}
	return gotError
}
