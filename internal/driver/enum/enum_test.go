package enum_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/modbus"
)

var table = enum.Table[int32]{
	{Value: 1, Text: "tcp-server", Code: 0},
	{Value: 2, Text: "9dBm", Code: 5},
	{Value: 2, Text: "9dBm", Code: 6},
	{Value: 3, Text: "-9dBm", Code: 7},
}

func TestEveryCodeSurvivesTextAndOnlyKnownOnesAreSet(t *testing.T) {
	known := map[int]uint16{0: 0, 5: 5, 6: 5, 7: 7}
	for code := range 1 << 16 {
		v, back := table.Decode(uint16(code)), int32(0)
		text, err := table.Marshal(v)
		if err := errors.Join(err, table.Unmarshal(&back, text)); err != nil || back != v {
			t.Fatalf("code %d: %d came back from %q as %d, %v", code, v, text, back, err)
		}
		got, err := table.Encode(v)
		if want, ok := known[code]; ok != (err == nil) || got != want || !ok && string(text) != fmt.Sprintf("unknown(%d)", code) {
			t.Fatalf("code %d: %q encodes as %d, %v", code, text, got, err)
		}
	}
}

func TestUnmarshal(t *testing.T) {
	for text, want := range map[string]int32{
		" TCP_Server ": 1, "tcpserver": 1, "9 dbm": 2, "-9 dBm": 3,
		"": 0, "tcp": 0, "unknown(65536)": 0, "unknown(9": 0, "invalid(9)": 0,
	} {
		var got int32
		if err := table.Unmarshal(&got, []byte(text)); got != want || errors.Is(err, modbus.ErrInvalid) != (want == 0) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestAValueThatIsNoConstantIsRefused(t *testing.T) {
	for _, v := range []int32{0, 4, -65537} {
		_, encodeErr := table.Encode(v)
		_, marshalErr := table.Marshal(v)
		want := fmt.Sprintf("invalid(%d) is not one of tcp-server, 9dBm, -9dBm", v)
		for _, err := range []error{encodeErr, marshalErr} {
			if !errors.Is(err, modbus.ErrInvalid) || err.Error() != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}
