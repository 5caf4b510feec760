package transport_test

import (
	"bytes"
	"slices"
	"time"
)

// character is how long a byte takes at 9600 baud.
const character = 11 * time.Second / 9600

// A medium is a half-duplex line at 9600 baud. Frames that overlap on it collide,
// and neither can be read from there on.
type medium struct {
	after  func(time.Duration, func())
	frames []*transmission // under way
}

type transmission struct {
	ends     time.Time
	collided bool
}

// timeOf is 0 where there is no medium.
func (m *medium) timeOf(bytes int) time.Duration {
	if m == nil {
		return 0
	}
	return time.Duration(bytes) * character
}

// send passes b on as it goes, in pieces such as a port delivers, and then says
// whether it was left intact.
func (m *medium) send(b []byte, pass func([]byte), done func(intact bool)) {
	m.frames = slices.DeleteFunc(m.frames, func(t *transmission) bool { return !t.ends.After(time.Now()) })
	t := &transmission{ends: time.Now().Add(m.timeOf(len(b))), collided: len(m.frames) > 0}
	for _, other := range m.frames {
		other.collided = true
	}
	m.frames = append(m.frames, t)
	var next func(rest []byte)
	next = func(rest []byte) {
		piece := rest[:min(3, len(rest))]
		m.after(m.timeOf(len(piece)), func() {
			if t.collided {
				piece = bytes.Repeat([]byte{0xF8}, len(piece))
			}
			if pass(piece); len(rest) > len(piece) {
				next(rest[len(piece):])
			} else {
				done(!t.collided)
			}
		})
	}
	next(b)
}
