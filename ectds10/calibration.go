package ectds10

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// Standard is one of the two solutions that the probe is calibrated in.
type Standard int32

// The standards, named by their µS/cm at 25 °C.
const (
	Standard1413 Standard = iota + 1
	Standard12880
)

// A standard's code is its conductivity.
var standards = enum.Table[Standard]{
	{Value: Standard1413, Text: "1413", Code: 1413},
	{Value: Standard12880, Text: "12880", Code: 12880},
}

// Conductivity returns what s conducts at 25 °C, or 0 if s is not a standard.
func (s Standard) Conductivity() units.MicrosiemensPerCm {
	code, _ := standards.Encode(s)
	return units.MicrosiemensPerCm(code)
}

// String returns "1413" or "12880".
func (s Standard) String() string { return standards.String(s) }

// MarshalText returns the text of String.
func (s Standard) MarshalText() ([]byte, error) { return standards.Marshal(s) }

// UnmarshalText accepts the text of String.
func (s *Standard) UnmarshalText(text []byte) error { return standards.Unmarshal(s, text) }

// command returns the write that makes the probe calibrate at s.
func (s Standard) command() (regmap.Write, error) {
	if _, err := standards.Encode(s); err != nil {
		return regmap.Write{}, fmt.Errorf("standard: %w", err)
	}
	point := regPoint1413
	if s == Standard12880 {
		point = regPoint12880
	}
	return regmap.Write{Name: point.Name, Addr: point.Addr, Regs: []uint16{calibrateNow}}, nil
}

// A Calibration is what the probe has learnt from the two standards. The
// points have no unit, and suit only the electrode that they came from. From
// the factory they are 223 and 1851.
type Calibration struct {
	Point1413  uint16 `json:"point_1413"`
	Point12880 uint16 `json:"point_12880"`
}

// MarshalJSON returns both points.
func (c Calibration) MarshalJSON() ([]byte, error) { return textjson.Marshal(c) }

// UnmarshalJSON needs both points. One that is missing or null is an error, as
// is an unknown key, and c is then left as it was.
func (c *Calibration) UnmarshalJSON(data []byte) error {
	var saved struct {
		Point1413  *uint16 `json:"point_1413"`
		Point12880 *uint16 `json:"point_12880"`
	}
	switch err := textjson.Unmarshal(data, &saved); {
	case err != nil:
		return err
	case saved.Point1413 == nil:
		return errs.Invalidf("%s is missing", regPoint1413.Name)
	case saved.Point12880 == nil:
		return errs.Invalidf("%s is missing", regPoint12880.Name)
	}
	*c = Calibration{Point1413: *saved.Point1413, Point12880: *saved.Point12880}
	return nil
}

var (
	calibrationSpan  = regmap.Between(regPoint1413.Addr, regPoint12880.Addr)
	calibrationTable = regmap.Table[Calibration]{
		regmap.Bind(regPoint1413, func(c *Calibration) *uint16 { return &c.Point1413 }),
		regmap.Bind(regPoint12880, func(c *Calibration) *uint16 { return &c.Point12880 }),
	}
)

// ReadCalibration returns the points. Keep them as JSON, to undo a bad
// calibration or a reset with [Device.SetCalibration].
func (d *Device) ReadCalibration(ctx context.Context) (Calibration, error) {
	c, err := calibrationTable.Read(ctx, d.base.Client, calibrationSpan)
	return c, d.base.Wrap("read calibration", err)
}

// SetCalibration restores saved points, both in one request. Each is 1 to
// 65534: zero is a point that nobody filled in, and 65535 is the command to
// calibrate. Points that are swapped or equal are refused.
//
// That the probe takes points back is an assumption, so they are read again,
// and a probe that holds others gets [modbus.ErrBadReply]. Any failure after
// the write is a [*modbus.PartialError].
func (d *Device) SetCalibration(ctx context.Context, c Calibration) error {
	return d.base.Exclusive(ctx, "set calibration", func(ctx context.Context) error {
		if _, err := c.write(); err == nil && !c.inOrder() {
			return errs.Invalidf("%s is %d and %s is %d: the first must be the lower, so they are swapped or from one liquid",
				regPoint1413.Name, c.Point1413, regPoint12880.Name, c.Point12880)
		}
		return d.storePoints(ctx, c)
	})
}

func (c Calibration) inOrder() bool { return c.Point1413 < c.Point12880 }

func (c Calibration) write() (regmap.Write, error) {
	low, lowErr := regPoint1413.Prepare(c.Point1413)
	high, highErr := regPoint12880.Prepare(c.Point12880)
	return regmap.Write{Name: "points", Addr: low.Addr, Regs: slices.Concat(low.Regs, high.Regs)}, cmp.Or(lowErr, highErr)
}

// storePoints writes c and reads it back.
func (d *Device) storePoints(ctx context.Context, c Calibration) error {
	both, err := c.write()
	if err != nil {
		return err
	}
	var steps regmap.Progress
	if err := steps.Apply(ctx, d.base.Client, both); err != nil {
		return err
	}
	held, err := calibrationTable.Read(ctx, d.base.Client, calibrationSpan)
	if err == nil && held != c {
		err = errs.BadReplyf("the probe holds %d and %d, not %d and %d", held.Point1413, held.Point12880, c.Point1413, c.Point12880)
	}
	return steps.Check("read back", err)
}

// Calibrate tells the probe that it is in the standard s, now. It checks
// nothing: in another liquid, in air, or before the reading has settled, it
// spoils every later reading. Prefer [Device.CalibrateGuided].
func (d *Device) Calibrate(ctx context.Context, s Standard) error {
	return d.base.Exclusive(ctx, "calibrate", func(ctx context.Context) error {
		command, err := s.command()
		if err != nil {
			return err
		}
		return command.Send(ctx, d.base.Client)
	})
}
