package e90dtu

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// A Channel is one of 84 frequencies, 1 MHz apart: 0 is 410.125 MHz and 83 is
// 493.125 MHz. The factory setting is 23. Which of them may be used, and at
// what power, depends on the country.
type Channel int

const (
	maxChannel     Channel         = 83
	firstFrequency units.Megahertz = 410.125
)

// ChannelAt returns the channel whose frequency is f, to the nearest kHz.
func ChannelAt(f units.Megahertz) (Channel, error) {
	const kHzPerChannel = 1000
	kHz, err := regmap.Steps(f, kHzPerChannel, firstFrequency, maxChannel.Frequency())
	if err != nil {
		return 0, err
	}
	above := kHz - int64(firstFrequency*kHzPerChannel)
	c := Channel(above / kHzPerChannel)
	if above%kHzPerChannel != 0 {
		return 0, errs.Invalidf("%v is between two channels, %v and %v", f, c.Frequency(), (c + 1).Frequency())
	}
	return c, nil
}

// channelCodec shows a channel beyond the known ones, unless it is erased memory.
func channelCodec() regmap.Codec[Channel] {
	codec := regmap.Int(0, maxChannel)
	codec.Decode = func(regs []uint16) (Channel, error) {
		if regs[0] == erased {
			return 0, errs.BadReplyf("channel %d is outside 0 to %d", regs[0], maxChannel)
		}
		return Channel(regs[0]), nil
	}
	return codec
}

// Frequency returns the channel's frequency.
func (c Channel) Frequency() units.Megahertz { return firstFrequency + units.Megahertz(c) }

// ReadChannel returns the stored channel.
func (d *Device) ReadChannel(ctx context.Context) (Channel, error) {
	return read(ctx, d, "read channel", regChannel)
}

// SetChannel sets the channel of this radio alone, which cuts it off from those
// that keep the old one. To change a working pair, use [Device.Retune].
func (d *Device) SetChannel(ctx context.Context, c Channel) error {
	return set(ctx, d, "set channel", regChannel, c)
}

// ReadFrequency returns the frequency of the stored channel.
func (d *Device) ReadFrequency(ctx context.Context) (units.Megahertz, error) {
	const op = "read frequency"
	c, err := read(ctx, d, op, regChannel)
	if err != nil {
		return 0, err
	}
	if c > maxChannel {
		return 0, d.base.Wrap(op, errs.BadReplyf("channel %d is outside 0 to %d", c, maxChannel))
	}
	return c.Frequency(), nil
}

// SetFrequency is [Device.SetChannel] for the channel at f.
func (d *Device) SetFrequency(ctx context.Context, f units.Megahertz) error {
	const op = "set frequency"
	c, err := ChannelAt(f)
	if err != nil {
		return d.base.Wrap(op, err)
	}
	return set(ctx, d, op, regChannel, c)
}
