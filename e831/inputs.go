package e831

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// ReadInput reports whether an input is closed, that is, joined to DIG.
func (d *Device) ReadInput(ctx context.Context, channel int) (bool, error) {
	return d.readBit(ctx, "read input", channel, d.base.Client.ReadDiscreteInputs)
}

// ReadInputs returns the inputs that are closed.
func (d *Device) ReadInputs(ctx context.Context) (ChannelSet, error) {
	closed, err := readBits(ctx, d.base.Client.ReadDiscreteInputs)
	return closed, d.base.Wrap("read inputs", err)
}

// A bitReader reads coils, for the relays, or discrete inputs.
type bitReader func(ctx context.Context, addr, n uint16) ([]bool, error)

func (d *Device) readBit(ctx context.Context, op string, channel int, from bitReader) (bool, error) {
	if err := checkChannel(channel); err != nil {
		return false, d.base.Wrap(op, err)
	}
	bits, err := from(ctx, bitAddr(channel), 1)
	if err != nil {
		return false, d.base.Wrap(fmt.Sprint(op, " ", channel), err)
	}
	return bits[0], nil
}

func readBits(ctx context.Context, from bitReader) (ChannelSet, error) {
	bits, err := from(ctx, bitAddr(1), NumChannels)
	return setOf(bits), errs.Cause(err)
}
