package e831

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// Counters is how many pulses each input has seen. A pulse is counted when the
// input opens after more than 10 ms closed. The counts are lost at power-off,
// and the manual does not say what follows 65535.
//
// Its JSON is a list of six numbers, from channel 1 on.
type Counters struct{ counts [NumChannels]uint16 }

// Count returns one channel's count.
func (c Counters) Count(channel int) (uint16, error) {
	if err := checkChannel(channel); err != nil {
		return 0, err
	}
	return c.counts[channel-1], nil
}

// All yields each channel and its count, from channel 1 on.
func (c Counters) All() iter.Seq2[int, uint16] {
	return func(yield func(int, uint16) bool) {
		for i, count := range c.counts {
			if !yield(i+1, count) {
				return
			}
		}
	}
}

// String returns text such as "[16 3 0 0 0 0]".
func (c Counters) String() string { return fmt.Sprint(c.counts) }

// MarshalJSON returns a list of six counts.
func (c Counters) MarshalJSON() ([]byte, error) { return json.Marshal(c.counts) }

// UnmarshalJSON replaces c with a list of six counts.
func (c *Counters) UnmarshalJSON(data []byte) error {
	counts := append([]uint16(nil), c.counts[:]...)
	if err := json.Unmarshal(data, &counts); err != nil || counts != nil && len(counts) != NumChannels {
		return errs.Invalidf("%s is not a list of %d counts from 0 to 65535", data, NumChannels)
	}
	copy(c.counts[:], counts)
	return nil
}

// ReadCounter returns how many pulses one input has seen; see [Counters].
func (d *Device) ReadCounter(ctx context.Context, channel int) (uint16, error) {
	if err := checkChannel(channel); err != nil {
		return 0, d.base.Wrap("read counter", err)
	}
	return read(ctx, d, fmt.Sprint("read counter ", channel), regCounter(channel))
}

// ReadCounters returns all six counters, from one request.
func (d *Device) ReadCounters(ctx context.Context) (Counters, error) {
	return read(ctx, d, "read counters", regCounters)
}

// ClearCounters sets the given counters to zero. An empty set is refused. A
// pulse that comes between a read and a clear is lost, so a running total is
// better kept from the differences between reads.
func (d *Device) ClearCounters(ctx context.Context, channels ChannelSet) error {
	const op = "clear counters"
	if err := channels.check(); err != nil {
		return d.base.Wrap(op, err)
	}
	if channels == (ChannelSet{}) {
		return d.base.Wrap(op, errs.Invalidf("no channel given: name some of 1 to %d", NumChannels))
	}
	return d.base.Wrap(op, d.base.Client.WriteRegister(ctx, addrClearCounters, channels.bits))
}
