package match

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
)

const (
	// shortSilence ends what has no length of its own. It outlasts the 16 ms
	// for which a USB adapter sits on bytes.
	shortSilence = 50 * time.Millisecond

	// longSilence outlasts the pauses between the pieces that a radio delivers.
	longSilence = 350 * time.Millisecond
)

// Patience returns how long the line may stay silent before Silence should be
// called, or zero if silence would change nothing.
func (m *Matcher) Patience() time.Duration {
	switch {
	case len(m.buf) == 0 && len(m.unclaimed) == 0:
		return 0
	case m.blocker == partOfReply && m.wait.open && m.wait.headLen == 0 && m.Framing == frame.RTU:
		return shortSilence
	case !m.Subscribers.WantsUnclaimed():
		return 0
	case m.blocker == partOfEvent:
		return longSilence
	case m.blocker == partOfReply && len(m.unclaimed) == 0:
		return 0
	}
	return shortSilence
}

// Silence says that the line has been silent for as long as Patience asked.
func (m *Matcher) Silence() {
	if m.blocker == partOfEvent {
		m.scan(longQuiet)
	} else {
		m.scan(quiet)
	}
	if m.blocker != partOfEvent {
		m.flushUnclaimed()
	}
}

// keepUnclaimed collects b, which starts the buffer.
func (m *Matcher) keepUnclaimed(b []byte) {
	if !m.Subscribers.WantsUnclaimed() {
		m.unclaimed = nil
		return
	}
	m.unclaimedEnd = m.base + uint64(len(b))
	if m.unclaimed = append(m.unclaimed, b...); len(m.unclaimed) >= frame.MaxRTU {
		m.flushUnclaimed()
	}
}

func (m *Matcher) flushUnclaimed() {
	if len(m.unclaimed) > 0 {
		m.Subscribers.DeliverRun(m.unclaimed, m.unclaimedEnd)
		m.unclaimed = m.unclaimed[:0]
	}
}
