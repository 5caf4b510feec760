package match

import (
	"bytes"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/modbus"
)

var fuzzRequests = []modbus.Request{
	{Unit: 1, Function: 3, Data: []byte{0, 1, 0, 1}},
	{Unit: 1, Function: 3, Data: []byte{4, 0, 0, 2}},
	{Unit: 1, Function: 6, Data: []byte{0, 1, 0, 3}},
	{Unit: 1, Function: 16, Data: []byte{0, 0x6B, 0, 1, 2, 0, 9}},
	{Unit: 1, Function: 0x41},
}

// FuzzMatcher feeds any bytes, in any pieces, to a matcher that awaits a reply.
// Each byte must meet one fate in order, memory must stay bounded, and a reply
// must be a sound frame that was really there.
func FuzzMatcher(f *testing.F) {
	for setup := range uint8(60) {
		f.Add(setup, uint8(0), []byte("\x00\x00\x01\x03\x02\x00\x02\x39\x85"))
		f.Add(setup, uint8(3), []byte("ping\xAA\xBB\x00\x00\x01\x83\x02\xC0\xF1"))
		f.Add(setup, uint8(5), []byte(":01:0103020001f9\r\n:010600010003F5\r\n"))
		f.Add(setup, uint8(1), []byte("\xFF\x00\x01\x00\x00\x00\x15\x01\x10\x00\x6B\x00\x01"))
	}
	f.Fuzz(func(t *testing.T, setup, piece uint8, line []byte) {
		framing := []frame.Framing{frame.RTU, frame.ASCII, frame.TCP}[setup%3]
		req, variant := fuzzRequests[setup/3%5], setup/15
		var reported, replyFrame []byte
		subscribers := new(hub.Hub)
		subscribers.Add(matchMarker, func([]byte, error) {})
		m := New(Config{
			Framing: framing, TrustCopies: variant&1 != 0, AnyID: variant&2 != 0, Echo: Echo(variant / 4 % 3),
			Ignore: [][]byte{[]byte("ping")}, Subscribers: subscribers,
			Heard: func(Answer) {},
			Report: func(fate Fate, b []byte) {
				if reported = append(reported, b...); fate == Reply {
					replyFrame = bytes.Clone(b)
				}
			},
		})

		var now time.Time
		_, w := m.Begin(&Attempt{Request: req, Call: 1, Expires: now.Add(time.Hour)})
		for rest := line; len(rest) > 0; {
			n := min(len(rest), int(piece-1)+1)
			m.Feed(rest[:n])
			if rest = rest[n:]; piece%2 == 1 && m.Patience() > 0 {
				m.Silence()
			}
			if len(m.buf) > 2*frame.MaxASCII {
				t.Fatalf("%d bytes are held", len(m.buf))
			}
		}
		m.Timeout(true)
		_, _ = m.Failure(w), m.Clues(w)
		m.Cut()

		if !bytes.Equal(reported, line) {
			t.Fatalf("the fates cover [% X]", reported)
		}
		if w.Status() != Answered {
			return
		}
		reply := w.Reply()
		want := framing.Append(nil, frame.Message{Unit: req.Unit, Function: reply.Function, Data: reply.Data})
		switch framing {
		case frame.TCP:
			want, replyFrame = want[6:], replyFrame[6:] // the header may misstate the length
		case frame.ASCII:
			replyFrame = append([]byte(":"), bytes.ToUpper(replyFrame[1:])...)
		}
		if reply.Function&^modbus.ExceptionBit != req.Function || !bytes.Equal(want, replyFrame) {
			t.Fatalf("the reply is %+v, but its frame is [% X]", reply, replyFrame)
		}
	})
}

// matchMarker recognises four bytes that start with AA BB.
func matchMarker(b []byte) int {
	switch {
	case !startAlike(b, []byte{0xAA, 0xBB}):
		return 0
	case len(b) < 4:
		return modbus.NeedMore
	}
	return 4
}
