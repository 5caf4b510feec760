package ectds10

import (
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/units"
)

// Range is the conductivity at the top of an analogue output. It is fixed at
// the factory, and is the third letter after ECTDS10 in the ordering code.
type Range int32

// The ranges, from 0 to the µS/cm in their names.
const (
	Range2000  Range = iota + 1 // ordering code D
	Range5000                   // ordering code C
	Range10000                  // ordering code B
	Range20000                  // ordering code A
)

// A range has no register, so its code is its full scale.
var ranges = enum.Table[Range]{
	{Value: Range2000, Text: "2000", Code: 2000},
	{Value: Range5000, Text: "5000", Code: 5000},
	{Value: Range10000, Text: "10000", Code: 10000},
	{Value: Range20000, Text: "20000", Code: 20000},
}

// String returns the full scale in µS/cm, such as "5000".
func (r Range) String() string { return ranges.String(r) }

// MarshalText returns the text of String.
func (r Range) MarshalText() ([]byte, error) { return ranges.Marshal(r) }

// UnmarshalText accepts the text of String.
func (r *Range) UnmarshalText(text []byte) error { return ranges.Unmarshal(r, text) }

// ConductivityFromVoltage converts the signal of a probe with a 0-2 V output.
// A voltage outside that is [modbus.ErrInvalid].
func ConductivityFromVoltage(v units.Volts, r Range) (units.MicrosiemensPerCm, error) {
	return convert(v, 0, 2, r)
}

// ConductivityFromCurrent converts the signal of a probe with a 4-20 mA output.
// A current outside that, such as a broken loop's, is [modbus.ErrInvalid].
func ConductivityFromCurrent(i units.Milliamps, r Range) (units.MicrosiemensPerCm, error) {
	return convert(i, 4, 20, r)
}

func convert[S ~float64](signal, low, high S, r Range) (units.MicrosiemensPerCm, error) {
	fullScale, err := ranges.Encode(r)
	if err != nil {
		return 0, fmt.Errorf("ectds10: range: %w", err)
	}
	if inside := signal >= low && signal <= high; !inside { // NaN is not inside
		return 0, fmt.Errorf("ectds10: %w", regmap.Outside(signal, low, high))
	}
	return units.MicrosiemensPerCm((signal - low) * S(fullScale) / (high - low)), nil
}
