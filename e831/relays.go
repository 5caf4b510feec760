package e831

import (
	"context"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// SetRelay switches one relay. On joins its NO contact to COM, and off its NC
// contact. With a pulse time set, it goes off again by itself.
//
// Like every call that only switches relays off, an off is [modbus.Urgent].
func (d *Device) SetRelay(ctx context.Context, channel int, on bool) error {
	if err := checkChannel(channel); err != nil {
		return d.base.Wrap("set relay", err)
	}
	return d.base.Wrap(fmt.Sprint("set relay ", channel), d.base.Client.WriteCoil(urgentIfOff(ctx, on), bitAddr(channel), on))
}

// SetAllRelays switches the relays in on on, and all others off, in one frame.
func (d *Device) SetAllRelays(ctx context.Context, on ChannelSet) error {
	states := make([]bool, NumChannels)
	for channel := range on.All() {
		states[channel-1] = true
	}
	err := on.check()
	if err == nil {
		err = d.writeRelays(ctx, 1, states)
	}
	return d.base.Wrap("set all relays", err)
}

// SetRelaysFrom switches neighbouring relays in one frame: first takes the
// first state, the relay after it the next, and so on. The others are left alone.
func (d *Device) SetRelaysFrom(ctx context.Context, first int, on ...bool) error {
	return d.base.Wrap("set relays", d.writeRelays(ctx, first, on))
}

func (d *Device) writeRelays(ctx context.Context, first int, on []bool) error {
	if err := checkChannel(first); err != nil {
		return err
	}
	if room := NumChannels - first + 1; len(on) < 1 || len(on) > room {
		return errs.Invalidf("%d states is outside the 1 to %d that fit from channel %d", len(on), room, first)
	}
	return d.base.Client.WriteCoils(urgentIfOff(ctx, on...), bitAddr(first), on)
}

func urgentIfOff(ctx context.Context, states ...bool) context.Context {
	if slices.Contains(states, true) {
		return ctx
	}
	return modbus.Urgent(ctx)
}

// ReadRelay reports whether a relay is on. That is what the module drives its
// coil with: it cannot sense the contacts.
func (d *Device) ReadRelay(ctx context.Context, channel int) (bool, error) {
	return d.readBit(ctx, "read relay", channel, d.base.Client.ReadCoils)
}

// ReadRelays returns the relays that are on.
func (d *Device) ReadRelays(ctx context.Context) (ChannelSet, error) {
	on, err := readBits(ctx, d.base.Client.ReadCoils)
	return on, d.base.Wrap("read relays", err)
}
