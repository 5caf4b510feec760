package e831

import (
	"cmp"
	"context"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// ReadUnit returns the Modbus address that the module has stored.
func (d *Device) ReadUnit(ctx context.Context) (uint8, error) {
	return read(ctx, d, "read unit", regUnit)
}

// SetUnit gives the module a Modbus address from 1 to 247. d keeps talking to
// the old one.
//
// The change is assumed to apply once the module has confirmed it. The manual
// does not say: if the new address stays silent, switch the module off and on.
// Holding its Reload button for 5 s brings back unit 1 and 9600 8N1.
func (d *Device) SetUnit(ctx context.Context, unit uint8) error {
	return set(ctx, d, "set unit", regUnit, unit)
}

// ReadSerial returns the format of the RS-485 port. A code with no meaning is
// [modbus.ErrBadReply], and [Device.SetSerial] overwrites it.
func (d *Device) ReadSerial(ctx context.Context) (modbus.Serial, error) {
	s, err := serialTable.Read(ctx, d.base.Client, serialSpan)
	if err != nil {
		return modbus.Serial{}, d.base.Wrap("read serial", err)
	}
	s.DataBits, s.StopBits = 8, 1
	return s, nil
}

// SetSerial sets the format of the RS-485 port: a standard rate from 1200 to
// 115200 baud, and any parity. There are always 8 data bits and 1 stop bit,
// which zero also means. It writes what differs, in one frame, and the change
// applies as that of [Device.SetUnit] does.
func (d *Device) SetSerial(ctx context.Context, s modbus.Serial) error {
	return d.base.Exclusive(ctx, "set serial", func(ctx context.Context) error {
		want, err := encodeSerial(s)
		if err != nil {
			return err
		}
		// Codes are compared, not values, so that an unknown one can be replaced.
		have, err := d.base.Client.ReadHoldingRegisters(ctx, serialSpan.Addr, serialSpan.Len)
		if err != nil || slices.Equal(have, want) {
			return err
		}
		w := regmap.Write{Addr: regBaud.Addr, Regs: want}
		if have[0] == want[0] {
			w = regmap.Write{Addr: regParity.Addr, Regs: want[1:]}
		} else if have[1] == want[1] {
			w.Regs = want[:1]
		}
		return w.Send(ctx, d.base.Client)
	})
}

// encodeSerial returns the registers of serialSpan.
func encodeSerial(s modbus.Serial) ([]uint16, error) {
	if cmp.Or(s.DataBits, 8) != 8 {
		return nil, errs.Invalidf("data_bits: %d is not 8, the module's only choice", s.DataBits)
	}
	if cmp.Or(s.StopBits, 1) != 1 {
		return nil, errs.Invalidf("stop_bits: %d is not 1, the module's only choice", s.StopBits)
	}
	baud, err := regBaud.Prepare(s.Baud)
	if err != nil {
		return nil, err
	}
	parity, err := regParity.Prepare(s.Parity)
	return slices.Concat(baud.Regs, parity.Regs), err
}
