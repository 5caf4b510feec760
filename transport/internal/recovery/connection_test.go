package recovery

import (
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// lifetimes sends a request a second, with no answer, and returns for how many
// seconds each connection is kept. 0 is for good.
func lifetimes(c *Connections, now time.Time, echoes bool) (kept []int) {
	for range 4 {
		c.Opened(now)
		seconds := 0
		for ; c.Dead(now) == "" && seconds < 100; seconds++ {
			if c.Sent(now, match.Device{}, time.Second, true); echoes {
				c.GotBytes()
			}
			now = now.Add(time.Second)
		}
		kept = append(kept, seconds%100)
	}
	return kept
}

// connect opens a connection whose requests, one a second, are answered from the
// given age on.
func connect(c *Connections, now time.Time, deaf time.Duration) time.Time {
	c.Opened(now)
	for hears := now.Add(deaf); now.Before(hears); now = now.Add(time.Second) {
		c.Sent(now, match.Device{}, time.Second, true)
	}
	c.Sent(now, match.Device{}, time.Second, true)
	c.Heard(match.Answer{Latest: true})
	return now.Add(time.Hour)
}

func TestWhenASilentConnectionIsReplaced(t *testing.T) {
	for name, tc := range map[string]struct {
		kind           Kind
		prompt, echoes bool
		want           []int
	}{
		"tcp":                   {Stream, false, false, []int{3, 12, 3, 12}},
		"tcp that was prompt":   {Stream, true, false, []int{3, 3, 3, 12}},
		"udp":                   {Datagrams, false, false, []int{3, 3, 3, 3}},
		"udp that only echoes":  {Datagrams, false, true, []int{6, 6, 6, 6}},
		"a port":                {Port, false, false, []int{6, 6, 6, 6}},
		"the caller's own conn": {Given, false, false, []int{0, 0, 0, 0}},
	} {
		c, now := &Connections{Kind: tc.kind, Timeout: time.Second}, epoch
		if tc.prompt {
			now = connect(c, now, 0)
		}
		if got := lifetimes(c, now, tc.echoes); !slices.Equal(got, tc.want) {
			t.Errorf("%s: connections last %v s, want %v", name, got, tc.want)
		}
	}
}

func TestWhatTeachesADeafStart(t *testing.T) {
	const s = time.Second
	for name, tc := range map[string]struct {
		deaf        []time.Duration // of each connection in turn
		read, write time.Duration   // how long the next holds them back, with no probe to try it
	}{
		"one connection":         {[]time.Duration{5 * s}, 0, 0},
		"two":                    {[]time.Duration{6 * s, 5 * s}, 5 * s, 0},
		"two, not in a row":      {[]time.Duration{5 * s, 0, 5 * s}, 0, 0},
		"two long outages":       {[]time.Duration{20 * s, 20 * s}, 0, 0},
		"a third that holds":     {[]time.Duration{s, s, s}, s, s},
		"a third that is longer": {[]time.Duration{s, s, 4 * s}, 4 * s, 0},
		"a third that is prompt": {[]time.Duration{5 * s, 5 * s, 0}, 0, 0},
	} {
		c, now := &Connections{Kind: Stream, Timeout: s, Learnt: func(string) {}}, epoch
		for _, deaf := range tc.deaf {
			now = connect(c, now, deaf)
		}
		c.Opened(now)
		c.Sent(now, match.Device{}, s, true)
		held := func(call Call) time.Duration { return max(0, c.Heed(now, &call, Step{}).At.Sub(now)) }
		if held(Call{Urgent: true}) > 0 || held(Call{Deadline: now.Add(s / 2)}) > 0 {
			t.Errorf("%s: an urgent or a short write waits", name)
		}
		read, write := held(Call{Read: true}), held(Call{})
		if read != tc.read || write != tc.write {
			t.Errorf("%s: reads wait for %v, and writes for %v; want %v and %v", name, read, write, tc.read, tc.write)
		}
	}
}
