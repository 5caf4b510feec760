package frame_test

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// The checksums are pymodbus's, and the TCP frame is the E831 manual's.
var examples = []struct {
	framing frame.Framing
	wire    []byte
	message frame.Message
}{
	{frame.RTU, unhex("11 03 006B 0003 7687"), frame.Message{Unit: 17, Function: 3, Data: unhex("006B 0003")}},
	{frame.RTU, unhex("01 83 02 C0F1"), frame.Message{Unit: 1, Function: 0x83, Data: []byte{2}}},
	{frame.RTU, unhex("01 07 41E2"), frame.Message{Unit: 1, Function: 7, Data: []byte{}}},
	{frame.ASCII, []byte(":1103006B00037E\r\n"), frame.Message{Unit: 17, Function: 3, Data: unhex("006B 0003")}},
	{frame.ASCII, []byte(":0107F8\r\n"), frame.Message{Unit: 1, Function: 7, Data: []byte{}}},
	{frame.TCP, unhex("0001 0000 0006 01 05 0011 FF00"), frame.Message{ID: 1, Unit: 1, Function: 5, Data: unhex("0011 FF00")}},
}

func TestExamples(t *testing.T) {
	for _, tt := range examples {
		got, ok := tt.framing.Decode(tt.wire)
		if diff := cmp.Diff(tt.message, got); !ok || diff != "" {
			t.Errorf("% X: sound: %t, (-want +got):\n%s", tt.wire, ok, diff)
		}
		if got := tt.framing.Append([]byte("pre"), tt.message); string(got) != "pre"+string(tt.wire) {
			t.Errorf("appended % X, want % X", got[3:], tt.wire)
		}
		if got := tt.framing.Size(len(tt.message.Data)); got != len(tt.wire) {
			t.Errorf("% X: size %d", tt.wire, got)
		}
	}
}

func TestDamageIsNoticed(t *testing.T) {
	for _, tt := range examples {
		for i := range tt.wire {
			if _, ok := tt.framing.Decode(tt.wire[:i]); ok {
				t.Errorf("took the first %d bytes of % X", i, tt.wire)
			}
			if tt.framing == frame.TCP && (i < 2 || i > 5) {
				continue // only protocol and length can be checked
			}
			for bit := range 8 {
				damaged := bytes.Clone(tt.wire)
				damaged[i] ^= 1 << bit
				_, ok := tt.framing.Decode(damaged)
				harmless := bytes.EqualFold(damaged, tt.wire) || i == 0 && damaged[0] == '>' // as some devices send
				if ok != (tt.framing == frame.ASCII && harmless) {
					t.Errorf("% X: sound: %t", damaged, ok)
				}
			}
		}
	}
}

func TestLongestFrames(t *testing.T) {
	for framing, size := range map[frame.Framing]int{frame.RTU: 256, frame.TCP: 260, frame.ASCII: 513} {
		longest := framing.Append(nil, frame.Message{Function: 0x41, Data: make([]byte, 252)})
		_, fits := framing.Decode(longest)
		_, longerFits := framing.Decode(framing.Append(nil, frame.Message{Function: 0x41, Data: make([]byte, 253)}))
		if len(longest) != size || !fits || longerFits {
			t.Errorf("framing %d: %d bytes decode: %t, and more: %t", framing, len(longest), fits, longerFits)
		}
	}
}

// The PDUs are the examples in the Modbus Application Protocol Specification.
func TestLengths(t *testing.T) {
	check := func(length func(modbus.Function, []byte) int, pdus ...string) {
		for _, text := range pdus {
			fn, data := modbus.Function(unhex(text)[0]), unhex(text)[1:]
			for i := range len(data) + 1 {
				if got := length(fn, data[:i]); got != len(data) && (got != frame.TooShort || i == len(data)) {
					t.Errorf("%s: got %d from %d bytes, want %d", text, got, i, len(data))
				}
			}
		}
		if got := length(0x41, nil); got != frame.Unknown {
			t.Errorf("got %d for a vendor's function", got)
		}
	}
	check(frame.RequestLen, "01 0013 0013", "04 0008 0001", "05 00AC FF00", "06 0001 0003", "0F 0013 000A 02 CD01", "10 0001 0002 04 000A 0102")
	check(frame.ReplyLen, "01 03 CD6B05", "03 06 022B 0000 0064", "05 00AC FF00", "10 0001 0002", "81 02", "07 6D", "0B FFFF 0108",
		"0C 08 0000 0108 0121 2000", "16 0004 00F2 0025", "17 0C 00FE 0ACD 0001 0003 000D 00FF", "18 0006 0002 01B8 1284")
}

// FuzzDecode checks that whatever is taken for a frame is the one way to write it.
func FuzzDecode(f *testing.F) {
	for _, tt := range examples {
		f.Add(tt.wire)
	}
	f.Add([]byte(":1103006b00037e\r\n"))
	f.Add([]byte(":\r\n\r\n\r\n\r\n"))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, framing := range []frame.Framing{frame.RTU, frame.ASCII, frame.TCP} {
			m, ok := framing.Decode(b)
			if !ok {
				continue
			}
			want := b
			if framing == frame.ASCII {
				want = bytes.ToUpper(b)
			}
			if got := framing.Append(nil, m); !bytes.Equal(got, want) {
				t.Errorf("framing %d: % X came back as % X", framing, b, got)
			}
		}
	})
}
