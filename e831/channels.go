package e831

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// NumChannels is how many relays the module has, and how many inputs. They
// count from 1, as on the case.
const NumChannels = 6

const allBits = 1<<NumChannels - 1

func checkChannel(channel int) error {
	if channel < 1 || channel > NumChannels {
		return errs.Invalidf("channel %d is outside 1 to %d", channel, NumChannels)
	}
	return nil
}

// A ChannelSet is some of the six channels: the relays that are on, say, or the
// inputs that are closed. The zero value is empty, and sets compare with ==.
// Its JSON is a list such as [1,3].
type ChannelSet struct {
	bits     uint16 // bit 0 is channel 1
	standIn  bool   // in an unknown PowerOn: empty, yet unlike any set that a caller makes
	hasStray bool
	stray    int // the first channel that was out of range
}

// Channels returns the set of the given channels. If one is outside 1 to 6,
// every call that would send the set refuses it.
func Channels(channels ...int) ChannelSet {
	var s ChannelSet
	for _, channel := range channels {
		s = s.With(channel, true)
	}
	return s
}

// AllChannels returns the set of all six.
func AllChannels() ChannelSet { return ChannelSet{bits: allBits} }

func setOf(bits []bool) ChannelSet {
	var s ChannelSet
	for i, in := range bits {
		s = s.With(i+1, in)
	}
	return s
}

// Has reports whether channel is in s.
func (s ChannelSet) Has(channel int) bool {
	return channel >= 1 && channel <= NumChannels && s.bits>>(channel-1)&1 == 1
}

// With returns s with channel in it or not. A channel outside 1 to 6 is treated
// as by [Channels].
func (s ChannelSet) With(channel int, in bool) ChannelSet {
	switch {
	case checkChannel(channel) != nil:
		if !s.hasStray {
			s.hasStray, s.stray = true, channel
		}
	case in:
		s.bits |= 1 << (channel - 1)
	default:
		s.bits &^= 1 << (channel - 1)
	}
	return s
}

// All yields the channels in s, from the lowest.
func (s ChannelSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for channel := 1; channel <= NumChannels; channel++ {
			if s.Has(channel) && !yield(channel) {
				return
			}
		}
	}
}

// String returns text such as "[1 3]".
func (s ChannelSet) String() string {
	channels := slices.Collect(s.All())
	if s.hasStray {
		return fmt.Sprintf("%v and invalid(%d)", channels, s.stray)
	}
	return fmt.Sprint(channels)
}

// MarshalJSON returns a list of channels.
func (s ChannelSet) MarshalJSON() ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return json.Marshal(slices.AppendSeq([]int{}, s.All()))
}

// UnmarshalJSON replaces s with a list of channels.
func (s *ChannelSet) UnmarshalJSON(data []byte) error {
	var channels []int
	if err := json.Unmarshal(data, &channels); err != nil {
		return errs.Invalidf("%s is not a list of channels such as [1, 3]", data)
	}
	if channels == nil { // null, which by convention changes nothing
		return nil
	}
	parsed := Channels(channels...)
	if err := parsed.check(); err != nil {
		return err
	}
	*s = parsed
	return nil
}

func (s ChannelSet) check() error {
	if s.hasStray {
		return checkChannel(s.stray)
	}
	return nil
}
