package poll

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/modbuskit/modbuskit/modbus"
)

// backlog is how many samples wait for a consumer.
const backlog = 64

// Samples yields the latest sample, if there has been a read, and then one after
// each read, until ctx ends. A failed read is a sample too, with its Err set.
//
// A slow consumer never delays the poller. If it falls 64 samples behind, the oldest
// are dropped, and [modbus.ErrEventsMissed] is yielded in their place. A point that
// [Add] has refused yields its [modbus.ErrInvalid], and ends.
func (p *Point[T]) Samples(ctx context.Context) iter.Seq2[Sample[T], error] {
	return func(yield func(Sample[T], error) bool) {
		if p.invalid {
			yield(p.latest, p.latest.Err)
			return
		}
		s := p.subscribe()
		defer p.unsubscribe(s)
		for ctx.Err() == nil {
			switch sample, missed, ok := p.take(s); {
			case missed > 0:
				if !yield(Sample[T]{}, fmt.Errorf("poll %q: %w: %d samples were dropped", p.name, modbus.ErrEventsMissed, missed)) {
					return
				}
			case ok:
				if !yield(sample, nil) {
					return
				}
			default:
				select {
				case <-s.ready:
				case <-ctx.Done():
				}
			}
		}
	}
}

// A stream is what one consumer has yet to get.
type stream[T any] struct {
	waiting []Sample[T]
	missed  uint64 // ahead of those waiting
	ready   chan struct{}
}

func (s *stream[T]) put(sample Sample[T]) {
	if s.waiting = append(s.waiting, sample); len(s.waiting) > backlog {
		s.waiting = s.waiting[1:]
		s.missed++
	}
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

// take returns how many samples s has missed, or else its next, if there is one.
func (p *Point[T]) take(s *stream[T]) (sample Sample[T], missed uint64, ok bool) {
	p.poller.mu.Lock()
	defer p.poller.mu.Unlock()
	if missed, s.missed = s.missed, 0; missed > 0 || len(s.waiting) == 0 {
		return sample, missed, false
	}
	sample, s.waiting = s.waiting[0], s.waiting[1:]
	return sample, 0, true
}

func (p *Point[T]) subscribe() *stream[T] {
	s := &stream[T]{ready: make(chan struct{}, 1)}
	p.poller.mu.Lock()
	defer p.poller.mu.Unlock()
	if p.task.stats.Reads > 0 {
		s.put(p.latest)
	}
	p.streams = append(p.streams, s)
	return s
}

func (p *Point[T]) unsubscribe(s *stream[T]) {
	p.poller.mu.Lock()
	defer p.poller.mu.Unlock()
	p.streams = slices.DeleteFunc(p.streams, func(other *stream[T]) bool { return other == s })
}
