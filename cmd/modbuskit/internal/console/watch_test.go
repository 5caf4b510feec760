package console

import (
	"strings"
	"testing"
	"time"
)

type reading struct {
	Voltage float64  `json:"input_voltage_set_point_v"`
	Probe   *float64 `json:"probe_c"`
	Model   string   `json:"model"`
}

// watchOn returns a watch on a terminal of a size that can be changed.
func watchOn(screen *strings.Builder, columns, rows *int) *Watch[reading] {
	c := New(nil, screen, screen)
	c.out.terminal, c.errOut.terminal = true, true
	w := NewWatch[reading](c)
	w.inPlace, c.size = true, func() (int, int) { return *columns, *rows }
	return w
}

func TestWatchOnATerminal(t *testing.T) {
	var screen strings.Builder
	columns, rows, cold := 80, 24, -2.5
	w := watchOn(&screen, &columns, &rows)
	at := time.Date(2026, 1, 1, 9, 30, 0, 0, time.UTC)
	draws := func(top string, lines ...string) {
		t.Helper()
		if want := top + strings.Join(lines, "\x1b[K\n") + "\x1b[K\n\x1b[J"; !strings.HasSuffix(screen.String(), want) {
			t.Errorf("drew\n%q\nwant\n%q", &screen, want)
		}
		screen.Reset()
	}
	for _, r := range []reading{{5, nil, ""}, {12, &cold, ""}, {-2, &cold, ""}, {9, nil, "a\x1b[2J"}} {
		_ = w.Show(at, r)
	}
	draws("\r\x1b[4A",
		"09:30:00                 now   min   max",
		"input voltage set point  9 V   -2    12    ▅█▁▇",
		"probe                    none  -2.5  -2.5  ▁▁",
		`model                    a\x1b[2J`)

	columns = 36 // three of those lines have wrapped
	_ = w.Show(at, reading{12, &cold, strings.Repeat("井", 20)})
	draws("\r\x1b[7A",
		"09:30:00  now      min   max",
		"inpu…int  12 V     -2    12    █▁▇█",
		"probe     -2.5 °C  -2.5  -2.5  ▁▁ ▁",
		"model     井井井井井井井井井井井井…")

	columns, rows = 80, 4
	w.Fail(at.Add(time.Second), "no reply")
	if !strings.HasPrefix(screen.String(), "\r\x1b[4A\x1b[Jno reply\n") {
		t.Errorf("the note is not above the table: %q", &screen)
	}
	draws("", "OLD VALUES: no reading at 09:30:01", "09:30:00                 now      min   max", "and 3 more lines")
}
