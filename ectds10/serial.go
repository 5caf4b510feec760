package ectds10

import (
	"cmp"
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// Protocol is the framing that the probe speaks on its serial line.
type Protocol int32

// The protocols.
const (
	ProtocolRTU Protocol = iota + 1 // the factory setting
	ProtocolASCII
)

var protocols = enum.Table[Protocol]{
	{Value: ProtocolRTU, Text: "rtu", Code: 0},
	{Value: ProtocolASCII, Text: "ascii", Code: 1},
}

// String returns "rtu" or "ascii", which is also the scheme of a link to it.
func (p Protocol) String() string { return protocols.String(p) }

// MarshalText returns the text of String.
func (p Protocol) MarshalText() ([]byte, error) { return protocols.Marshal(p) }

// UnmarshalText accepts the text of String, in any case.
func (p *Protocol) UnmarshalText(text []byte) error { return protocols.Unmarshal(p, text) }

// ReadUnit returns the stored Modbus address.
func (d *Device) ReadUnit(ctx context.Context) (uint8, error) {
	return get(ctx, d, "read unit", regUnit)
}

// SetUnit stores a Modbus address from 1 to 255. The probe takes it on at its
// next power cycle. d keeps talking to the old one, so make a new [Device] then.
func (d *Device) SetUnit(ctx context.Context, unit uint8) error {
	return set(ctx, d, "set unit", regUnit, unit)
}

var (
	serialSpan  = regmap.Between(regBaud.Addr, regStopBits.Addr)
	serialTable = regmap.Table[modbus.Serial]{
		regmap.Bind(regBaud, func(s *modbus.Serial) *int { return &s.Baud }),
		regmap.Bind(regParity, func(s *modbus.Serial) *modbus.Parity { return &s.Parity }),
		regmap.Bind(regDataBits, func(s *modbus.Serial) *int { return &s.DataBits }),
		regmap.Bind(regStopBits, func(s *modbus.Serial) *int { return &s.StopBits }),
	}
)

// ReadSerial returns the stored format of the serial line. A code with no meaning
// is [modbus.ErrBadReply], and [Device.SetSerial] overwrites it.
func (d *Device) ReadSerial(ctx context.Context) (modbus.Serial, error) {
	s, err := serialTable.Read(ctx, d.base.Client, serialSpan)
	return s, d.base.Wrap("read serial", err)
}

// SetSerial stores the format of the serial line, which applies after a power
// cycle: 1200, 2400, 4800, 9600, 19200 or 38400 baud, 8 data bits, any parity,
// and 1 or 2 stop bits. DataBits and StopBits of zero mean 8 and 1.
//
// The changes go in one request, so the probe never holds half of them.
func (d *Device) SetSerial(ctx context.Context, s modbus.Serial) error {
	return d.base.Exclusive(ctx, "set serial", func(ctx context.Context) error {
		wanted, err := encodeSerial(s)
		if err != nil {
			return err
		}
		// Codes are compared, not values, so that a code with no meaning can
		// be put right.
		held := regmap.Image{}
		if err := held.Read(ctx, d.base.Client, serialSpan); err != nil {
			return err
		}
		return writeChanges(ctx, d.base.Client, held, wanted)
	})
}

// ReadProtocol returns the stored protocol.
func (d *Device) ReadProtocol(ctx context.Context) (Protocol, error) {
	return get(ctx, d, "read protocol", regProtocol)
}

// SetProtocol stores the protocol. After a power cycle the probe answers only
// that one, so open the link anew with the matching scheme.
func (d *Device) SetProtocol(ctx context.Context, p Protocol) error {
	return set(ctx, d, "set protocol", regProtocol, p)
}

// ReadResponseDelay returns the stored response delay.
func (d *Device) ReadResponseDelay(ctx context.Context) (time.Duration, error) {
	return get(ctx, d, "read response delay", regResponseDelay)
}

// SetResponseDelay makes the probe wait before each reply, from its next power
// cycle on. The delay is 10 ms to [MaxResponseDelay] in steps of 10 ms, or zero.
//
// A link waits one second unless told otherwise, so a long delay makes the
// probe seem dead. Give [WithResponseDelay] to every [Device] that talks to it.
func (d *Device) SetResponseDelay(ctx context.Context, delay time.Duration) error {
	return set(ctx, d, "set response delay", regResponseDelay, delay)
}

// encodeSerial returns a write for each part of s, in order of address.
func encodeSerial(s modbus.Serial) ([]regmap.Write, error) {
	baud, baudErr := regBaud.Prepare(s.Baud)
	parity, parityErr := regParity.Prepare(s.Parity)
	dataBits, dataErr := regDataBits.Prepare(cmp.Or(s.DataBits, 8))
	stopBits, stopErr := regStopBits.Prepare(cmp.Or(s.StopBits, 1))
	return []regmap.Write{baud, parity, dataBits, stopBits}, cmp.Or(baudErr, parityErr, dataErr, stopErr)
}

// writeChanges sends one request, from the first register that differs to the
// last. Those in between get the value that they hold.
func writeChanges(ctx context.Context, c *modbus.Client, held regmap.Image, wanted []regmap.Write) error {
	var changed []uint16
	for _, w := range wanted {
		if held[w.Addr] != w.Regs[0] {
			held.Put(w.Addr, w.Regs)
			changed = append(changed, w.Addr)
		}
	}
	if len(changed) == 0 {
		return nil
	}
	run := regmap.Write{Addr: changed[0]}
	for addr := run.Addr; addr <= changed[len(changed)-1]; addr++ {
		run.Regs = append(run.Regs, held[addr])
	}
	return run.Send(ctx, c)
}
