package ectds10

import (
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
)

var manualReply = []byte{0x01, 0x04, 0x06, 0x08, 0x16, 0x00, 0x00, 0x05, 0x78, 0x2B, 0x6A}

func TestMatchOutputWaitsForAWholeFrame(t *testing.T) {
	d := New(nil, 1)
	stream := slices.Concat(manualReply, manualReply[:2])
	for n := 1; n <= len(stream); n++ {
		want := len(manualReply)
		if n < want {
			want = modbus.NeedMore
		}
		if got := d.matchOutput(stream[:n]); got != want {
			t.Errorf("after %d bytes: got %d, want %d", n, got, want)
		}
	}
	for _, start := range [][]byte{{2}, {1, 6}, {1, 0x83}, {1, 3, 0}, {1, 3, 5}, {1, 3, 252}} {
		if got := d.matchOutput(start); got != 0 {
			t.Errorf("[% X] holds up the line: got %d, want 0", start, got)
		}
	}
}

func FuzzMatchOutput(f *testing.F) {
	f.Add(manualReply)
	f.Add([]byte{1, 3, 250})
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) == 0 {
			return
		}
		if n := New(nil, 1).matchOutput(b); n > 0 {
			if regs := decodeOutput(b[:n])[0].Registers; 2*len(regs)+5 != n {
				t.Errorf("a frame of %d bytes gave %d registers", n, len(regs))
			}
		}
	})
}
