// Package hub keeps the subscribers of a modbus.EventSource.
package hub

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/modbus"
)

// Undecided is the position of a subscriber that gets no frames until [Hub.Admit].
const Undecided = math.MaxUint64

// A Hub is a list of subscribers. The zero value is empty and ready for use.
type Hub struct {
	mu   sync.Mutex                    // orders changes to list
	list atomic.Pointer[[]*subscriber] // replaced, never changed, so that readers take no lock
}

// Add adds a subscriber, until remove is called.
func (h *Hub) Add(match modbus.Matcher, deliver func([]byte, error)) (remove func()) {
	return h.AddFrom(0, match, deliver)
}

// AddFrom is Add for a stream of bytes, of which the subscriber gets only those
// from the given position on.
func (h *Hub) AddFrom(position uint64, match modbus.Matcher, deliver func([]byte, error)) (remove func()) {
	s := &subscriber{match: match, deliver: deliver}
	s.from.Store(position)
	h.change(func(list []*subscriber) []*subscriber { return append(list, s) })
	return func() {
		s.stopped.Store(true)
		h.change(func(list []*subscriber) []*subscriber {
			return slices.DeleteFunc(list, func(other *subscriber) bool { return other == s })
		})
	}
}

// Admit gives a position to the subscribers whose own is Undecided.
func (h *Hub) Admit(position uint64) {
	for _, s := range h.all() {
		s.from.CompareAndSwap(Undecided, position)
	}
}

func (h *Hub) change(edit func([]*subscriber) []*subscriber) {
	h.mu.Lock()
	defer h.mu.Unlock()
	list := edit(slices.Clone(h.all()))
	h.list.Store(&list)
}

func (h *Hub) all() []*subscriber {
	if list := h.list.Load(); list != nil {
		return *list
	}
	return nil
}

// Len returns the number of subscribers.
func (h *Hub) Len() int { return len(h.all()) }

// Match is all the subscribers' matchers as one. A whole frame beats NeedMore.
func (h *Hub) Match(b []byte) int {
	verdict := 0
	for _, s := range h.all() {
		if s.match == nil {
			continue
		}
		switch n := s.match(b); {
		case n > 0 && n <= len(b):
			return n
		case n != 0:
			verdict = modbus.NeedMore
		}
	}
	return verdict
}

// Deliver gives a whole frame, which starts at the given position, to each
// subscriber that recognises it.
func (h *Hub) Deliver(frame []byte, start uint64) {
	for _, s := range h.all() {
		if s.match != nil && s.from.Load() <= start && s.match(frame) == len(frame) {
			s.send(bytes.Clone(frame), nil)
		}
	}
}

// WantsUnclaimed reports whether any subscriber has no matcher.
func (h *Hub) WantsUnclaimed() bool {
	return slices.ContainsFunc(h.all(), func(s *subscriber) bool { return s.match == nil })
}

// DeliverUnclaimed gives bytes that nobody recognised to those with no matcher.
func (h *Hub) DeliverUnclaimed(b []byte) { h.DeliverRun(b, uint64(len(b))) }

// DeliverRun is DeliverUnclaimed for bytes that end at the given position.
func (h *Hub) DeliverRun(b []byte, end uint64) {
	for _, s := range h.all() {
		if from := s.from.Load(); s.match == nil && from < end {
			s.send(bytes.Clone(b[len(b)-int(min(uint64(len(b)), end-from)):]), nil)
		}
	}
}

// Publish delivers a packet that arrived whole, as a frame or as unclaimed bytes.
func (h *Hub) Publish(packet []byte) {
	switch {
	case len(packet) == 0:
	case h.Match(packet) == len(packet):
		h.Deliver(packet, 0)
	default:
		h.DeliverUnclaimed(packet)
	}
}

// Fail gives err to every subscriber. After modbus.ErrClosed they get nothing more.
func (h *Hub) Fail(err error) {
	for _, s := range h.all() {
		s.send(nil, err)
	}
}
