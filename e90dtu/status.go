package e90dtu

import (
	"context"
	"errors"
	"math"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

// ErrNoSignal means that a radio has heard no packet since it started, and so
// has no signal strength to report.
var ErrNoSignal = errors.New("nothing has been heard yet")

// Status is what a radio measures, and the state of its input and output.
type Status struct {
	Battery     units.Volts `json:"battery_v"`
	RSSI        *units.DBm  `json:"rssi_dbm"` // nil until a packet has been heard
	InputClosed bool        `json:"input_closed"`
	OutputOn    bool        `json:"output_on"`
}

// ReadStatus reads battery, signal, input and output, in four requests.
func (d *Device) ReadStatus(ctx context.Context) (Status, error) {
	var s Status
	rssi, err := d.ReadRSSI(ctx)
	if err == nil {
		s.RSSI = &rssi
	}
	if err == nil || errors.Is(err, ErrNoSignal) {
		s.Battery, err = d.ReadBatteryVoltage(ctx)
	}
	if err == nil {
		s.InputClosed, err = d.ReadInput(ctx)
	}
	if err == nil {
		s.OutputOn, err = d.ReadOutput(ctx)
	}
	if err != nil {
		return Status{}, d.base.Wrap("read status", err)
	}
	return s, nil
}

// ReadBatteryVoltage returns the latest measurement of the battery. In
// low-power mode that is up to [Config.BatteryCycle] old.
func (d *Device) ReadBatteryVoltage(ctx context.Context) (units.Volts, error) {
	const op = "read battery voltage"
	codec := register.Float32[units.Volts](modbus.ABCD)
	regs, err := d.base.Client.ReadInputRegisters(ctx, addrBattery, codec.Len())
	if err != nil {
		return 0, d.base.Wrap(op, err)
	}
	v, err := codec.Decode(regs)
	if err != nil {
		return 0, d.base.Wrap(op, errs.BadReplyf("%v is not a voltage", math.Float32frombits(modbus.ABCD.Join(regs[0], regs[1]))))
	}
	return v, nil
}

// ReadRSSI returns the strength of the last packet that the radio heard, or
// [ErrNoSignal].
func (d *Device) ReadRSSI(ctx context.Context) (units.DBm, error) {
	return read(ctx, d, "read signal strength", regRSSI)
}

func decodeRSSI(word uint16) (units.DBm, error) {
	switch {
	case word == 0:
		return 0, ErrNoSignal
	case word > 255:
		return 0, errs.BadReplyf("%d is outside 0 to 255", word)
	}
	return units.DBm(word) - 256, nil
}

// ReadInput reports whether the contact on DI is closed.
func (d *Device) ReadInput(ctx context.Context) (closed bool, err error) {
	closed, err = readBit(ctx, d.base.Client.ReadDiscreteInputs, addrInput)
	return closed, d.base.Wrap("read input", err)
}

// ReadOutput reports whether the transistor on DO is switched on.
func (d *Device) ReadOutput(ctx context.Context) (on bool, err error) {
	on, err = readBit(ctx, d.base.Client.ReadCoils, addrOutput)
	return on, d.base.Wrap("read output", err)
}

// SetOutput switches the transistor on DO, which takes up to 100 mA below
// 30 V. It stays as it is when the link dies, and takes the state of
// [Config.OutputAtPowerOn] when the radio restarts.
func (d *Device) SetOutput(ctx context.Context, on bool) error {
	return d.base.Wrap("set output", d.base.Client.WriteCoil(ctx, addrOutput, on))
}

func readBit(ctx context.Context, read func(context.Context, uint16, uint16) ([]bool, error), addr uint16) (bool, error) {
	bits, err := read(ctx, addr, 1)
	return err == nil && bits[0], err
}
