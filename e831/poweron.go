package e831

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
)

// PowerOn is what the relays do when power returns. With the zero value they
// all stay off. It has no effect while a pulse time is set.
type PowerOn struct {
	// KeepLast puts every relay back as it was, so a pump that was running
	// starts again. It is the factory setting.
	KeepLast bool `json:"keep_last"`

	// Relays are those that come on. It must be empty with KeepLast.
	Relays ChannelSet `json:"relays_on"`
}

// MarshalJSON returns an object with every field.
func (p PowerOn) MarshalJSON() ([]byte, error) { return textjson.Marshal(p) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (p *PowerOn) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, p) }

// ReadPowerOn returns what the relays do when power returns. A code with no meaning
// is [modbus.ErrBadReply], and [Device.SetPowerOn] overwrites it.
func (d *Device) ReadPowerOn(ctx context.Context) (PowerOn, error) {
	return read(ctx, d, "read power-on state", regPowerOn)
}

// SetPowerOn sets what the relays do when power returns.
func (d *Device) SetPowerOn(ctx context.Context, p PowerOn) error {
	return set(ctx, d, "set power-on state", regPowerOn, p)
}

const codeKeepLast = 0x40

// unknownPowerOn stands in for a code with no meaning. It reads as KeepLast, the
// safest to believe, yet assigning PowerOn{KeepLast: true} is a change.
var unknownPowerOn = PowerOn{KeepLast: true, Relays: ChannelSet{standIn: true}}

func decodePowerOn(code uint16) (PowerOn, error) {
	if code > codeKeepLast {
		return PowerOn{}, errs.BadReplyf("code 0x%02X is outside 0x00 to 0x%02X", code, codeKeepLast)
	}
	return PowerOn{KeepLast: code == codeKeepLast, Relays: ChannelSet{bits: code & allBits}}, nil
}

func encodePowerOn(p PowerOn) (uint16, error) {
	switch err := p.Relays.check(); {
	case err != nil || !p.KeepLast:
		return p.Relays.bits, err
	case p.Relays.bits != 0:
		return 0, errs.Invalidf("relays_on is %v while keep_last is true: choose one", p.Relays)
	}
	return codeKeepLast, nil
}
