package ectds10

import (
	"context"
	"iter"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// An ActiveOutput is one frame of the probe's active output.
type ActiveOutput struct {
	// Registers are as they came. The maker has not published which they are:
	// compare them with a [Reading] of your own probe before relying on them.
	Registers []uint16 `json:"registers"`
}

// ReadActiveOutput returns the stored interval of the active output, or zero
// if that is off.
func (d *Device) ReadActiveOutput(ctx context.Context) (time.Duration, error) {
	return get(ctx, d, "read active output", regActiveOutput)
}

// SetActiveOutput makes the probe send its data unasked, from its next power
// cycle on. The interval is 1 s to 255 s in whole seconds, or zero for off.
//
// Warning: the probe then needs the bus to itself, and the only documented way
// out is its reset button, which also erases the calibration and every
// setting. Save [Device.ReadCalibration] and [Device.ReadConfig] first. Should
// the probe still answer requests, an output frame can be taken for a reply.
// Polling [Device.Read] has none of these drawbacks.
func (d *Device) SetActiveOutput(ctx context.Context, interval time.Duration) error {
	return set(ctx, d, "set active output", regActiveOutput, interval)
}

// WatchActiveOutput yields the probe's active output until ctx ends: each sound
// reply to a register read that comes from its unit and that nobody awaits.
//
// It only listens, because a request could collide with the output. It cannot
// tell that the output is off, so give ctx a deadline if you are unsure. See
// [Device.SetActiveOutput] for what the mode costs.
//
// After [modbus.ErrEventsMissed] the stream goes on. On a transport without
// events it yields [errors.ErrUnsupported] and ends.
func (d *Device) WatchActiveOutput(ctx context.Context) iter.Seq2[ActiveOutput, error] {
	return driver.Stream[ActiveOutput]{Op: "watch active output", Match: d.matchOutput, Decode: decodeOutput}.Events(ctx, d.base)
}

// An output frame is unit, function and byte count, the registers, and a CRC.
const (
	outputHeader = 3
	outputCRC    = 2
)

func (d *Device) matchOutput(b []byte) int {
	switch {
	case b[0] != d.Unit():
		return 0
	case len(b) > 1 && b[1] != byte(modbus.FuncReadHoldingRegisters) && b[1] != byte(modbus.FuncReadInputRegisters):
		return 0
	case len(b) < outputHeader:
		return modbus.NeedMore
	}
	count := int(b[2])
	switch size := outputHeader + count + outputCRC; {
	case count == 0 || count%2 != 0 || count > 2*modbus.MaxReadRegisters:
		return 0
	case len(b) < size:
		return modbus.NeedMore
	case frame.CRC(b[:size]) != 0:
		return 0
	default:
		return size
	}
}

func decodeOutput(b []byte) []ActiveOutput {
	return []ActiveOutput{{Registers: regmap.Words(b[outputHeader : len(b)-outputCRC])}}
}
