package match

import (
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/hub"
)

func TestDebtsCannotUseUpTheIDs(t *testing.T) {
	m := New(Config{Framing: frame.TCP})
	var now time.Time
	for call := range Call(1100) {
		m.Begin(&Attempt{Request: fuzzRequests[0], Call: call, Expires: now.Add(time.Hour)})
	}
	if len(m.owed) != 1024 {
		t.Errorf("%d replies are owed, want 1024", len(m.owed))
	}
}

func TestIDThatIsOwedIsSkipped(t *testing.T) {
	m := New(Config{Framing: frame.TCP})
	var now time.Time
	read := Attempt{Request: fuzzRequests[0], Expires: now.Add(time.Hour)}
	m.Begin(&read)
	m.lastID = 0xFFFF
	if wire, _ := m.Begin(&read); wire[0] != 0 || wire[1] != 2 {
		t.Errorf("sent [% X], want id 2", wire)
	}
}

func TestReplyThatBeganBeforeItsDebtExpired(t *testing.T) {
	m := New(Config{Framing: frame.RTU, Subscribers: new(hub.Hub), Report: func(Fate, []byte) {}, Heard: func(Answer) {}})
	var now time.Time
	m.Begin(&Attempt{Request: fuzzRequests[0], Call: 1, Expires: now.Add(time.Second)})
	_, w := m.Begin(&Attempt{Request: fuzzRequests[0], Call: 2, Expires: now.Add(time.Hour)})
	m.Feed([]byte("\x01\x03\x02"))
	m.Expire(now.Add(time.Second + time.Millisecond))
	m.Feed([]byte("\x00\x01\x79\x84"))
	if w.Status() != Waiting {
		t.Errorf("the second call got %v", w.Reply())
	}
}
