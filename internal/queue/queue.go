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

// maxPassed is how many urgent calls may come, one after the other, and pass an
// ordinary one. So many are a steady stream, which must not stop all else for good.
const maxPassed = 32

// A Queue gives the turn to one caller at a time: urgent ones first, and
// otherwise in order of arrival. The zero value is ready for use.
type Queue struct {
	// OnWait, if set, is called whenever a caller has begun to wait.
	OnWait func(urgent bool)

	mu               sync.Mutex
	holder           holder
	urgent, ordinary []chan struct{} // each is closed to give its caller the turn
	newUrgent        bool            // one has come since the turn last passed
	passed           int             // counts towards maxPassed
}

// A holder says how the turn was got.
type holder uint8

const (
	nobody holder = iota
	inOrder
	urgently
	overdue // ahead of urgent calls, after maxPassed of them
)

// Take waits for the turn, which the caller must then release, or returns ctx's
// error.
func (q *Queue) Take(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	urgent := modbus.IsUrgent(ctx)
	q.mu.Lock()
	if q.holder == nobody {
		if q.holder = inOrder; urgent {
			q.holder = urgently
		}
		q.mu.Unlock()
		return nil
	}
	turn := make(chan struct{})
	if urgent {
		q.urgent, q.newUrgent = append(q.urgent, turn), true
	} else {
		q.ordinary = append(q.ordinary, turn)
	}
	q.mu.Unlock()
	if q.OnWait != nil {
		q.OnWait(urgent)
	}
	return q.await(ctx, turn)
}

// TryTake takes the turn if it is free, and reports whether it was.
func (q *Queue) TryTake() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	free := q.holder == nobody
	if free {
		q.holder = inOrder
	}
	return free
}

// Release passes the turn on.
func (q *Queue) Release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.holder != urgently {
		q.passed = 0
	}
	q.passOn()
}

// Yield lets the urgent callers go, and then has the turn again, ahead of all
// others. With an error the caller has lost the turn, and must not release it.
func (q *Queue) Yield(ctx context.Context) error {
	turn := make(chan struct{})
	q.mu.Lock()
	q.ordinary = slices.Insert(q.ordinary, 0, turn)
	q.passOn()
	q.mu.Unlock()
	return q.await(ctx, turn)
}

// Waiting returns how many callers of each kind wait.
func (q *Queue) Waiting() (urgent, ordinary int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.urgent), len(q.ordinary)
}

// Overdue reports whether the holder has its turn ahead of urgent callers, because so
// many have passed it.
func (q *Queue) Overdue() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.holder == overdue
}

// Outranked reports whether an urgent caller waits who should have the turn
// rather than its holder.
func (q *Queue) Outranked() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.holder == inOrder && len(q.urgent) > 0
}

func (q *Queue) await(ctx context.Context, turn chan struct{}) error {
	select {
	case <-turn:
		return nil
	case <-ctx.Done():
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	select {
	case <-turn:
		q.passOn() // it came just then
	default:
		mine := func(c chan struct{}) bool { return c == turn }
		q.urgent, q.ordinary = slices.DeleteFunc(q.urgent, mine), slices.DeleteFunc(q.ordinary, mine)
	}
	return ctx.Err()
}

func (q *Queue) passOn() {
	next := &q.ordinary
	switch {
	case len(q.ordinary) > 0 && q.passed >= maxPassed:
		q.holder, q.passed = overdue, 0
	case len(q.urgent) > 0:
		q.holder, next = urgently, &q.urgent
		if q.newUrgent && len(q.ordinary) > 0 {
			q.passed++
		}
		q.newUrgent = false
	case len(q.ordinary) > 0:
		q.holder = inOrder
	default:
		q.holder, q.passed = nobody, 0
		return
	}
	close((*next)[0])
	*next = (*next)[1:]
}
