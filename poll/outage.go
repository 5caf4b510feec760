package poll

import (
	"container/list"
	"time"
)

// An outage is points that began to fail together, and so may have one cause, such
// as their gateway. They take turns at trying, and one's value brings all back.
type outage struct {
	grew    time.Time // when its latest point began to fail
	lost    int       // how many of its points had been answering
	waiting list.List // of *task; the front has gone longest without a try
}

// tryEvery is the periods between two tries that let all values be back within four.
const tryEvery = 3

// noteFailure puts t last in its outage, and has the first try in time. That must not
// cost the answering points anything.
func (p *Poller) noteFailure(t *task, now time.Time) {
	if t.outage == nil {
		p.join(t, now)
	}
	o := t.outage
	t.stopWaiting()
	t.place = o.waiting.PushBack(t)

	next := o.waiting.Front().Value.(*task)
	switch turn := next.maxBackoff / time.Duration(o.waiting.Len()); {
	case turn/tryEvery <= next.period: // there are enough for each to keep its longest back-off
		next.hasten(now.Add(max(turn, next.period)))
	case o.lost > 1 && p.valueAt.Before(o.grew): // no point answers, so the line is idle
		next.hasten(now.Add(tryEvery * next.period))
	}
}

// join makes t part of the latest outage, unless t has had a value since that grew.
func (p *Poller) join(t *task, now time.Time) {
	if p.outage == nil || t.valueAt.After(p.outage.grew) {
		p.outage = &outage{}
	}
	t.outage, p.outage.grew = p.outage, now
	if !t.valueAt.IsZero() {
		t.outage.lost++
	}
}

// noteValue ends the back-off of the points that failed with t.
func (p *Poller) noteValue(t *task, now time.Time) {
	t.valueAt, p.valueAt = now, now
	o := t.outage
	if o == nil {
		return
	}
	for o.waiting.Len() > 0 {
		other := o.waiting.Front().Value.(*task)
		other.stopWaiting()
		other.stats.Backoff = 0
		other.hasten(now)
	}
	if t.outage = nil; p.outage == o {
		p.outage = nil
	}
}

func (t *task) stopWaiting() {
	if t.place != nil {
		t.outage.waiting.Remove(t.place)
		t.place = nil
	}
}
