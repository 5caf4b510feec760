package e90dtu

import (
	"cmp"
	"context"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// ReadUnit returns the stored Modbus address. In configuration mode a radio
// also answers as unit 1, which is the way to find a forgotten one.
func (d *Device) ReadUnit(ctx context.Context) (uint8, error) {
	return read(ctx, d, "read unit", regUnit)
}

// SetUnit gives the radio a Modbus address from 1 to 247, which no other radio
// and no device behind one may have. A host takes it on at once, and a remote
// after [Device.Reboot]. d keeps talking to the old one.
func (d *Device) SetUnit(ctx context.Context, unit uint8) error {
	if path := d.ownPath(); path != nil && unit == path.Settings().HostUnit {
		return d.base.Wrap("set unit", errs.Invalidf("unit %d is the host radio's, and would put this one out of reach", unit))
	}
	return set(ctx, d, "set unit", regUnit, unit)
}

// ReadSerial returns the stored format of the serial port. In configuration
// mode the port runs at 9600 8N1 whatever is stored.
func (d *Device) ReadSerial(ctx context.Context) (modbus.Serial, error) {
	s, err := serialTable.Read(ctx, d.base.Client, serialSpan)
	return s, d.base.Wrap("read serial", err)
}

// SetSerial sets the format of the serial port: 1200, 2400, 4800 or 9600 baud,
// 7 or 8 data bits, any parity, and 1 or 2 stop bits. DataBits and StopBits of
// zero mean 8 and 1. If anything differs it writes all four in one frame, and
// the change applies as that of [Device.SetUnit] does.
//
// Warning: Modbus RTU cannot pass with 7 data bits. A host set to them can be
// reached again only in configuration mode.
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
		return d.base.Client.WriteRegisters(ctx, serialSpan.Addr, want)
	})
}

// encodeSerial returns the registers of serialSpan.
func encodeSerial(s modbus.Serial) ([]uint16, error) {
	baud, baudErr := regBaud.Prepare(s.Baud)
	dataBits, dataErr := regDataBits.Prepare(cmp.Or(s.DataBits, 8))
	parity, parityErr := regParity.Prepare(s.Parity)
	stopBits, stopErr := regStopBits.Prepare(cmp.Or(s.StopBits, 1))
	return slices.Concat(baud.Regs, dataBits.Regs, parity.Regs, stopBits.Regs), cmp.Or(baudErr, dataErr, parityErr, stopErr)
}

func decodeStopBits(code uint16) (int, error) {
	switch code {
	case 0:
		return 1, nil
	case 2:
		return 2, nil
	}
	return 0, errs.BadReplyf("code %d is not one of the known 0 and 2", code)
}

func encodeStopBits(bits int) (uint16, error) {
	switch bits {
	case 1:
		return 0, nil
	case 2:
		return 2, nil
	}
	return 0, errs.Invalidf("%d is not one of 1, 2", bits)
}
