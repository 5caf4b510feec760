// Package queue decides who goes next, wherever calls wait: for a line, a radio
// path or a driver. A [Queue] lets urgent calls go first, and an [Order] keeps the
// writes that they pass from undoing them.
package queue

import (
	"context"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/modbus"
)

// A Queue gives the turn to one caller at a time: urgent ones first, and
// otherwise in order of arrival. The zero value is ready for use.
type Queue struct {
	mu      sync.Mutex
	taken   bool
	waiting []*waiter // in the order of their turns
}

type waiter struct {
	urgent bool
	turn   chan struct{} // closed when it has the turn
}

// Take waits for the turn, which the caller must then release, or returns ctx's
// error.
func (q *Queue) Take(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	q.mu.Lock()
	if !q.taken {
		q.taken = true
		q.mu.Unlock()
		return nil
	}
	w := &waiter{urgent: modbus.IsUrgent(ctx), turn: make(chan struct{})}
	place := len(q.waiting)
	for w.urgent && place > 0 && !q.waiting[place-1].urgent {
		place--
	}
	q.waiting = slices.Insert(q.waiting, place, w)
	q.mu.Unlock()

	select {
	case <-w.turn:
		return nil
	case <-ctx.Done():
		q.giveUp(w)
		return ctx.Err()
	}
}

// Release passes the turn on.
func (q *Queue) Release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.passOn()
}

func (q *Queue) giveUp(w *waiter) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.Index(q.waiting, w); i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	} else {
		q.passOn() // the turn came just then
	}
}

func (q *Queue) passOn() {
	if q.taken = len(q.waiting) > 0; q.taken {
		close(q.waiting[0].turn)
		q.waiting = slices.Delete(q.waiting, 0, 1)
	}
}
