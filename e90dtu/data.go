package e90dtu

import (
	"cmp"
	"context"
	"iter"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Target is where a radio in fixed-point mode sends a frame.
type Target struct {
	Address uint16  `json:"address"` // the receiver's LoRa address, or [BroadcastAddress]
	Channel Channel `json:"channel"` // the receiver's channel
}

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (t *Target) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, t) }

// prefix returns the bytes that go ahead of a frame, or none for a nil t.
func (t *Target) prefix() []byte {
	if t == nil {
		return nil
	}
	return []byte{byte(t.Address >> 8), byte(t.Address), byte(t.Channel)}
}

// at returns t with another address, or nil for a nil t.
func (t *Target) at(address uint16) *Target {
	if t == nil {
		return nil
	}
	return &Target{Address: address, Channel: t.Channel}
}

func (t *Target) check() error {
	if t == nil {
		return nil
	}
	return named("target.channel", regChannel.Codec, t.Channel)
}

// Send transmits a payload that is not Modbus from a host in transparent mode.
// It comes out of the serial port of each radio that is tuned alike. Nothing
// confirms that it arrived.
//
// Send first reads the host's send mode and packet length, which the payload
// must fit. The transport must be a [modbus.RawWriter]. A radio whose switches
// make it a remote answers no such read on its own port: there, use
// [modbus.WriteRaw].
func (d *Device) Send(ctx context.Context, payload []byte) error {
	return d.base.Exclusive(ctx, "send", func(ctx context.Context) error { return d.send(ctx, nil, payload) })
}

// SendTo is [Device.Send] for a host in fixed-point mode. The target takes
// three bytes of the packet.
func (d *Device) SendTo(ctx context.Context, to Target, payload []byte) error {
	return d.base.Exclusive(ctx, "send", func(ctx context.Context) error { return d.send(ctx, &to, payload) })
}

// Receive yields the bytes that arrive and are neither a reply nor another
// stream's event, until ctx ends. Alarms and poll replies are among them unless
// their own streams are running, or, for an alarm, a [Path] is awaiting its
// remote. It sends nothing, so it works on the port of either radio.
//
// A payload has no length or sender of its own. Silence ends it, so two that
// come close together may be yielded as one. Errors are as in [Device.Alarms].
func (d *Device) Receive(ctx context.Context) iter.Seq2[[]byte, error] {
	whole := func(payload []byte) [][]byte { return [][]byte{payload} }
	return driver.Stream[[]byte]{Op: "receive", Decode: whole}.Events(ctx, d.base)
}

func (d *Device) send(ctx context.Context, to *Target, payload []byte) error {
	data := append(to.prefix(), payload...)
	if err := cmp.Or(to.check(), checkPayload(data, len(payload), longestPacket, d.Unit())); err != nil {
		return err
	}
	image := regmap.Image{}
	if err := d.readBlocks(ctx, image, radioBlock); err != nil {
		return err
	}
	role, roleErr := regRole.From(image)
	mode, modeErr := regSendMode.From(image)
	packetLength, _ := regPacketLength.From(image) // 0 for an unknown code
	switch err := cmp.Or(roleErr, modeErr); {
	case err != nil:
		return err
	case role != RoleHost:
		return errs.Invalidf("this radio's role is %v: send from the host", role)
	case to == nil && mode != SendTransparent:
		return errs.Invalidf("the send mode is %v: name a target, or set send_mode to transparent", mode)
	case to != nil && mode != SendFixedPoint:
		return errs.Invalidf("the send mode is %v: set send_mode to fixed-point to name a target", mode)
	}
	if err := checkPayload(data, len(payload), cmp.Or(packetLength, shortestPacket), d.Unit()); err != nil {
		return err
	}
	return modbus.WriteRaw(ctx, d.base.Transport, data)
}

// checkPayload refuses data, whose last n bytes are the payload, if the host
// would not put it on the air.
func checkPayload(data []byte, n, packetLength int, hostUnit uint8) error {
	if room := packetLength - (len(data) - n); n < 1 || n > room {
		return errs.Invalidf("a payload of %d bytes is outside 1 to %d", n, room)
	}
	if m, ok := frame.RTU.Decode(data); ok && m.Unit == hostUnit {
		return errs.Invalidf("[% X] is a Modbus frame for unit %d, which the host radio would obey and not send", data, hostUnit)
	}
	return nil
}
