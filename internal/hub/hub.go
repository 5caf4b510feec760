// Package hub keeps the subscribers of a modbus.EventSource.
package hub

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/modbus"
)

type subscriber struct {
	match   modbus.Matcher
	deliver func([]byte, error)
}

// A Hub is a list of subscribers. The zero value is empty and ready for use.
type Hub struct {
	mu   sync.Mutex                    // orders changes to list
	list atomic.Pointer[[]*subscriber] // replaced, never changed, so that readers take no lock
}

// Add adds a subscriber, until remove is called.
func (h *Hub) Add(match modbus.Matcher, deliver func([]byte, error)) (remove func()) {
	s := &subscriber{match: match, deliver: deliver}
	h.change(func(list []*subscriber) []*subscriber { return append(list, s) })
	return func() {
		h.change(func(list []*subscriber) []*subscriber {
			return slices.DeleteFunc(list, func(other *subscriber) bool { return other == s })
		})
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

// Deliver gives a whole frame to each subscriber that recognises it.
func (h *Hub) Deliver(frame []byte) {
	for _, s := range h.all() {
		if s.match != nil && s.match(frame) == len(frame) {
			s.deliver(bytes.Clone(frame), nil)
		}
	}
}

// WantsUnclaimed reports whether any subscriber has no matcher.
func (h *Hub) WantsUnclaimed() bool {
	return slices.ContainsFunc(h.all(), func(s *subscriber) bool { return s.match == nil })
}

// DeliverUnclaimed gives bytes that nobody recognised to those with no matcher.
func (h *Hub) DeliverUnclaimed(b []byte) {
	for _, s := range h.all() {
		if s.match == nil {
			s.deliver(bytes.Clone(b), nil)
		}
	}
}

// Publish delivers a packet that arrived whole, as a frame or as unclaimed bytes.
func (h *Hub) Publish(packet []byte) {
	switch {
	case len(packet) == 0:
	case h.Match(packet) == len(packet):
		h.Deliver(packet)
	default:
		h.DeliverUnclaimed(packet)
	}
}

// Fail gives err to every subscriber.
func (h *Hub) Fail(err error) {
	for _, s := range h.all() {
		s.deliver(nil, err)
	}
}
