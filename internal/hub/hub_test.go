package hub_test

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/modbus"
)

// literal recognises one frame.
func literal(frame string) modbus.Matcher {
	return func(b []byte) int {
		switch {
		case strings.HasPrefix(string(b), frame):
			return len(frame)
		case strings.HasPrefix(frame, string(b)):
			return modbus.NeedMore
		}
		return 0
	}
}

func TestMatch(t *testing.T) {
	var h hub.Hub
	h.Add(nil, nil)
	h.Add(literal("abcd"), nil)
	h.Add(literal("ab"), nil)
	h.Add(func(b []byte) int { return 9 * strings.Count(string(b), "!") }, nil) // names a length before it is there
	for text, want := range map[string]int{"x": 0, "a": modbus.NeedMore, "abc": 2, "abx": 2, "!": modbus.NeedMore} {
		if got := h.Match([]byte(text)); got != want {
			t.Errorf("%q: got %d, want %d", text, got, want)
		}
	}
}

func TestWhoGetsWhat(t *testing.T) {
	var h hub.Hub
	var got []string
	add := func(name string, match modbus.Matcher) func() {
		return h.Add(match, func(b []byte, err error) {
			got = append(got, fmt.Sprintf("%s %s %v", name, b, err))
			clear(b) // it is this subscriber's own
		})
	}
	removeFirst := add("first", literal("ab"))
	add("second", literal("ab"))
	removeRest := add("rest", nil)
	for _, packet := range []string{"ab", "", "abc"} {
		h.Publish([]byte(packet))
	}
	removeFirst()
	removeFirst()
	h.Fail(io.EOF)
	want := []string{"first ab <nil>", "second ab <nil>", "rest abc <nil>", "second  EOF", "rest  EOF"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	wanted := h.WantsUnclaimed()
	if removeRest(); !wanted || h.WantsUnclaimed() || h.Len() != 1 {
		t.Errorf("unclaimed bytes wanted: %t, then %t, with %d subscribers", wanted, h.WantsUnclaimed(), h.Len())
	}
}
