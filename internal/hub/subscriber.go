package hub

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/modbus"
)

type subscriber struct {
	match   modbus.Matcher
	deliver func([]byte, error)
	from    atomic.Uint64 // it gets nothing that starts before this position in the stream
	stopped atomic.Bool

	mu      sync.Mutex
	busy    bool // a goroutine is delivering
	backlog []delivery
	closed  bool
}

type delivery struct {
	frame []byte
	err   error
}

// send delivers, or leaves that to the goroutine that is already at it. So deliver
// never runs beside itself, and nobody waits for it.
func (s *subscriber) send(frame []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	s.closed = errors.Is(err, modbus.ErrClosed)
	if s.backlog = append(s.backlog, delivery{frame, err}); s.busy {
		return
	}
	s.busy = true
	for len(s.backlog) > 0 { // it grows meanwhile
		next := s.backlog[0]
		s.backlog = s.backlog[1:]
		s.deliverUnlocked(next)
	}
	s.busy, s.backlog = false, nil
}

func (s *subscriber) deliverUnlocked(d delivery) {
	s.mu.Unlock()
	defer s.mu.Lock()
	if !s.stopped.Load() {
		s.deliver(d.frame, d.err)
	}
}
