package match

import (
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
)

func TestDebtsCannotUseUpTheIDs(t *testing.T) {
	m := New(Config{Framing: frame.TCP})
	var now time.Time
	for call := range Call(1100) {
		m.Begin(Attempt{Request: fuzzRequests[0], Call: call, Expires: now.Add(time.Hour)}, now)
	}
	if len(m.owed) != 1024 {
		t.Errorf("%d replies are owed, want 1024", len(m.owed))
	}
}
