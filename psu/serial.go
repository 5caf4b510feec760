package psu

import (
	"cmp"
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// ReadUnit reads the stored Modbus address.
func (d *Device) ReadUnit(ctx context.Context) (uint8, error) {
	return read(ctx, d, "read unit", anyModel, func(s *supply) (uint8, error) { return regUnit.Read(ctx, s.client) })
}

// SetUnit stores a Modbus address, 1 to 247, which applies after a power cycle.
// d keeps talking to the old one.
func (d *Device) SetUnit(ctx context.Context, unit uint8) error {
	return d.change(ctx, "set unit", anyModel, func(ctx context.Context, s *supply) error { return regUnit.Write(ctx, s.client, unit) })
}

// ReadSerial reads the stored line settings. Only the baud rate varies. A code for
// it that is not known is modbus.ErrBadReply, and [Device.SetSerial] overwrites it.
func (d *Device) ReadSerial(ctx context.Context) (modbus.Serial, error) {
	return read(ctx, d, "read serial", anyModel, func(s *supply) (modbus.Serial, error) {
		image := regmap.Image{}
		if err := image.Read(ctx, s.client, regBaud.Span()); err != nil {
			return modbus.Serial{}, err
		}
		baud, err := regBaud.From(image)
		if err != nil {
			err = errs.BadReplyf("the baud rate is unknown(%d): set it anew", image[regBaud.Addr])
		}
		return lineAt(baud), err
	})
}

// SetSerial stores a baud rate, which applies after a power cycle: 2400, 4800,
// 9600, 14400, 19200, 38400, 56000, 57600 or 115200. The format must be 8N1,
// where DataBits and StopBits of 0 mean 8 and 1.
func (d *Device) SetSerial(ctx context.Context, line modbus.Serial) error {
	line.DataBits, line.StopBits = cmp.Or(line.DataBits, 8), cmp.Or(line.StopBits, 1)
	return d.change(ctx, "set serial", anyModel, func(ctx context.Context, s *supply) error {
		if line != lineAt(line.Baud) {
			return errs.Invalidf("%v is not 8N1, the supply's only format", line)
		}
		w, err := regBaud.Prepare(line.Baud)
		if err != nil {
			return err
		}
		image := regmap.Image{}
		if err := image.Read(ctx, s.client, regBaud.Span()); err != nil || image[w.Addr] == w.Regs[0] {
			return err
		}
		return w.Send(ctx, s.client)
	})
}

func lineAt(baud int) modbus.Serial {
	return modbus.Serial{Baud: baud, DataBits: 8, Parity: modbus.ParityNone, StopBits: 1}
}
