package modbus

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
)

// queueLength is how far a subscription's consumer may fall behind.
const queueLength = 64

// A Subscription queues frames that nobody asked for until its consumer takes
// them, so that a slow consumer never stalls the link. It owns no goroutine.
type Subscription struct {
	stop  func()
	ready chan struct{} // signalled when queue or ended changes

	mu    sync.Mutex
	queue []delivery
	ended bool
}

type delivery struct {
	frame   []byte
	err     error
	dropped int // frames that found the queue full, at this place in the stream
}

// Subscribe starts to queue the frames on t that match recognises; see
// [EventSource] for a nil match. The caller must close the subscription. The
// error is [errors.ErrUnsupported] if t has no events.
func Subscribe(t Transport, match Matcher) (*Subscription, error) {
	s := &Subscription{ready: make(chan struct{}, 1)}
	stop, err := Notify(t, match, s.deliver)
	if err != nil {
		return nil, err
	}
	s.stop = sync.OnceFunc(stop)
	return s, nil
}

// Frames yields the frames in order, to one consumer at a time. It ends
// without an error when ctx ends or s is closed, and after yielding
// [ErrClosed] when the transport closes.
//
// Where the link was down, or more than 64 frames were waiting, it yields
// [ErrEventsMissed] and goes on.
func (s *Subscription) Frames(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for {
			d, ok := s.next(ctx)
			if d.dropped > 0 {
				d.err = fmt.Errorf("%w: the consumer fell behind and %d were dropped", ErrEventsMissed, d.dropped)
			}
			if !ok || !yield(d.frame, d.err) {
				return
			}
		}
	}
}

// Close stops the queueing. Frames still yields what is already queued.
func (s *Subscription) Close() {
	s.stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	s.wake()
}

func (s *Subscription) deliver(frame []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch n := len(s.queue); {
	case s.ended:
	case n < queueLength || errors.Is(err, ErrClosed):
		s.queue = append(s.queue, delivery{frame: frame, err: err})
		s.ended = errors.Is(err, ErrClosed)
	case s.queue[n-1].dropped > 0:
		s.queue[n-1].dropped++
	default:
		s.queue = append(s.queue, delivery{dropped: 1})
	}
	s.wake()
}

func (s *Subscription) wake() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

func (s *Subscription) next(ctx context.Context) (delivery, bool) {
	for ctx.Err() == nil {
		if d, ok, ended := s.pop(); ok || ended {
			return d, ok
		}
		select {
		case <-s.ready:
		case <-ctx.Done():
		}
	}
	return delivery{}, false
}

func (s *Subscription) pop() (d delivery, ok, ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ok = len(s.queue) > 0; ok {
		d, s.queue = s.queue[0], s.queue[1:]
	}
	return d, ok, s.ended
}
