package poll

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// A task is a point without its type.
type task struct {
	period, timeout, maxBackoff time.Duration

	read   func(context.Context) error // keeps the value for record
	record func(at time.Time, err error)

	timer     *time.Timer
	slot      time.Time // the first read's time, plus whole periods
	due       time.Time // slot, unless it is backing off
	answering bool      // it has had a value since it last met silence
	stats     Stats
}

func (t *task) try(ctx context.Context) error {
	if t.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, t.timeout)
		defer cancel()
	}
	return t.read(ctx)
}

// advance sets when t is next due.
func (t *task) advance(began, ended time.Time) {
	if t.stats.Backoff > 0 {
		t.due = ended.Add(t.stats.Backoff)
		return
	}
	// A read that began late, after the process has stalled, gets no other on its heels.
	earliest := max(t.due.Sub(t.slot)+t.period, began.Sub(t.slot)+t.period/2, ended.Sub(t.slot))
	t.slot = t.slot.Add((earliest - 1).Truncate(t.period)).Add(t.period) // rounds up
	t.stats.Skipped += uint64(t.slot.Sub(t.due)/t.period - 1)
	t.due = t.slot
}

// A result is what a read says about its unit.
type result uint8

const (
	gotValue result = iota
	gotError        // but not silence
	silence
	notSent
)

func classify(err error, took time.Duration) result {
	// A radio path reads its remote before its first request. If it has waited for
	// that in vain, the request is not sent, but the line was held all the same.
	waitedInVain := errors.Is(err, modbus.ErrTimeout) && took >= time.Millisecond
	switch {
	case err == nil:
		return gotValue
	case errors.Is(err, modbus.ErrNotSent) && !waitedInVain: // first: its cause may be a deadline
		return notSent
	case errors.Is(err, modbus.ErrTimeout), errors.Is(err, context.DeadlineExceeded), errors.Is(err, modbus.ExceptionGatewayNoReply):
		return silence
	}
	return gotError
}

func (t *task) adjustBackoff(r result, outage bool) {
	switch {
	case r == gotValue, r == gotError:
		t.stats.Backoff = 0
	case r == silence && !outage && t.period < t.maxBackoff:
		pause := max(t.stats.Backoff, t.period)
		t.stats.Backoff = pause + min(pause, t.maxBackoff-pause)
	}
}

// outagePoints is how many points must fall silent together to put the blame on the
// line. Two may be chance.
const outagePoints = 3

// An outage is the evidence that the line is down, and not the units. Backing off
// would then make room for nobody, and only delay the values when it is back.
type outage struct {
	fallen []*task // that have fallen silent since any point had a value
}

func (o *outage) underWay() bool { return len(o.fallen) == outagePoints }

func (o *outage) note(t *task, r result) {
	switch {
	case r == gotValue:
		t.answering, o.fallen = true, nil
	case r == silence && t.answering:
		if t.answering = false; o.underWay() {
			return
		}
		if o.fallen = append(o.fallen, t); o.underWay() {
			for _, t := range o.fallen {
				t.stats.Backoff = 0
			}
		}
	}
}
