package e831

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestTimesSurviveARoundTripOverTheirWholeRange(t *testing.T) {
	for _, tt := range []struct {
		register  regmap.Register[time.Duration]
		step      time.Duration
		low, high int
		canBeOff  bool
	}{
		{regPulseTime, time.Millisecond, 300, 65535, true},
		{regHeartbeatInterval, time.Second, 2, 65535, true},
		{regKeepAliveIdle, time.Second, 2, 7200, true},
		{regKeepAliveInterval, time.Second, 2, 7200, false},
		{regIdleRestart, time.Second, 60, 65535, false},
	} {
		for n := -1; n <= tt.high+1; n++ {
			d := time.Duration(n) * tt.step
			regs, err := tt.register.Encode(d)
			if valid := n >= tt.low && n <= tt.high || n == 0 && tt.canBeOff; valid != (err == nil) {
				t.Fatalf("%s: %v: got error %v", tt.register.Name, d, err)
			}
			if err != nil {
				continue
			}
			if back, err := tt.register.Decode(regs); int(regs[0]) != n || back != d || err != nil {
				t.Fatalf("%s: %v became %v, and then %v, %v", tt.register.Name, d, regs, back, err)
			}
		}
	}
}

func TestKeepAliveSurvivesARoundTrip(t *testing.T) {
	for n := 2; n <= 7200; n++ {
		k := KeepAlive{Idle: time.Duration(n) * time.Second, Interval: time.Duration(7202-n) * time.Second, Probes: 2 + n%254}
		regs, err := encodeKeepAlive(k)
		if err != nil {
			t.Fatal(err)
		}
		if back, err := decodeKeepAlive(regs); back != k || err != nil {
			t.Fatalf("%+v came back as %+v, %v", k, back, err)
		}
	}
}

func TestContentSurvivesRegistersAndJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := rapid.SliceOfN(rapid.Byte(), 0, 40).Draw(t, "bytes")
		c := BinaryContent(b)
		if rapid.Bool().Draw(t, "text") {
			for i := range b {
				b[i] &= 0x7F
			}
			c = TextContent(string(b))
		}
		regs, err := encodeContent(c)
		if err != nil {
			t.Fatal(err)
		}
		if back, err := decodeContent(regs); back != c || err != nil || !slices.Equal(back.Bytes(), b) {
			t.Fatalf("%v came back from registers as %v, %v", c, back, err)
		}
		var back Content
		if data, err := json.Marshal(c); err != nil || json.Unmarshal(data, &back) != nil || back != c {
			t.Fatalf("%v came back from %s as %v, %v", c, data, back, err)
		}
	})
}

func TestMatchReport(t *testing.T) {
	const report = "\xAA\xBB\x00\x00\x01\xFF\xFF\xFF\xF1\x7B"
	want := map[string]int{
		report:                  10,
		report + "\x01\x03":     10,
		report[:9] + "\x7C":     0,
		"\x01":                  0,
		"\xAA\x03":              0, // a reply from unit 170
		report[:4] + "\x00\x06": 0, // a Modbus TCP reply with id 0xAABB
	}
	for n := 1; n < len(report); n++ {
		want[report[:n]] = modbus.NeedMore
	}
	for b, n := range want {
		if got := matchReport([]byte(b)); got != n {
			t.Errorf("% X: got %d, want %d", b, got, n)
		}
	}
}
