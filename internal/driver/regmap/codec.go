// Package regmap describes a device's registers once, for reading, writing and
// validation.
//
// A [Codec] converts a value, a [Register] gives it an address, and a [Table]
// binds registers to the fields of a configuration struct. Package register turns
// numbers and text into registers; the codecs here add what a device accepts.
package regmap

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
)

// A Codec converts between a value and Len registers. Encode refuses a bad
// value with modbus.ErrInvalid. Decode accepts whatever has a meaning, in
// range or not, and refuses the rest with modbus.ErrBadReply.
type Codec[V any] struct {
	Len    uint16
	Decode func(regs []uint16) (V, error)
	Encode func(V) ([]uint16, error)
}

// From returns a codec of package register as one for a driver's table.
func From[V any](c register.Codec[V]) Codec[V] {
	return Codec[V]{Len: c.Len(), Decode: c.Decode, Encode: c.Encode}
}

// Word returns the codec for a value in one register.
func Word[V any](decode func(uint16) (V, error), encode func(V) (uint16, error)) Codec[V] {
	return Codec[V]{
		Len:    1,
		Decode: func(regs []uint16) (V, error) { return decode(regs[0]) },
		Encode: func(v V) ([]uint16, error) {
			word, err := encode(v)
			if err != nil {
				return nil, err
			}
			return []uint16{word}, nil
		},
	}
}

// Bytes returns registers as they travel, high byte first.
func Bytes(regs []uint16) []byte {
	b := make([]byte, 0, 2*len(regs))
	for _, word := range regs {
		b = binary.BigEndian.AppendUint16(b, word)
	}
	return b
}

// Words is the reverse of [Bytes]. An odd last byte is padded with zero.
func Words(b []byte) []uint16 {
	regs := make([]uint16, 0, (len(b)+1)/2)
	for pair := range slices.Chunk(b, 2) {
		var word [2]byte
		copy(word[:], pair)
		regs = append(regs, binary.BigEndian.Uint16(word[:]))
	}
	return regs
}

// Bool is 0 for false and 1 for true.
func Bool() Codec[bool] { return OneOf(false, true) }

// Int is a whole number from low to high.
func Int[V ~int | ~uint8 | ~uint16](low, high V) Codec[V] {
	return Word(
		func(word uint16) (V, error) {
			if uint16(V(word)) != word {
				return 0, errs.BadReplyf("%d is outside %v to %v", word, low, high)
			}
			return V(word), nil
		},
		func(v V) (uint16, error) {
			if v < low || v > high {
				return 0, Outside(v, low, high)
			}
			return fit(v, int64(v))
		})
}

// OneOf is a value from a list, coded as its index.
func OneOf[V comparable](values ...V) Codec[V] {
	return Word(
		func(code uint16) (v V, err error) {
			if int(code) >= len(values) {
				return v, errs.BadReplyf("code %d is not one of the known 0 to %d", code, len(values)-1)
			}
			return values[code], nil
		},
		func(v V) (uint16, error) {
			texts := make([]string, len(values))
			for code, known := range values {
				if v == known {
					return uint16(code), nil
				}
				texts[code] = fmt.Sprint(known)
			}
			return 0, errs.Invalidf("%v is not one of %s", v, strings.Join(texts, ", "))
		})
}

// Enum is a value of table.
func Enum[V ~int32](table enum.Table[V]) Codec[V] {
	return Word(func(code uint16) (V, error) { return table.Decode(code), nil }, table.Encode)
}

// Scaled is a quantity from low to high, held as perUnit steps for each unit.
// The register is signed if low is negative.
func Scaled[V ~float64](perUnit float64, low, high V) Codec[V] {
	if low < 0 {
		return ScaledIn(register.Int16(), perUnit, low, high)
	}
	return ScaledIn(register.Uint16(), perUnit, low, high)
}

// ScaledIn is [Scaled] for any integer, such as one of two registers.
func ScaledIn[V ~float64, I register.Integer](raw register.Codec[I], perUnit float64, low, high V) Codec[V] {
	codec := From(register.Scaled[V](raw, perUnit))
	encode := codec.Encode
	codec.Encode = func(v V) ([]uint16, error) {
		if _, err := Steps(v, perUnit, low, high); err != nil {
			return nil, err
		}
		return encode(v)
	}
	return codec
}

// fit returns the register for v's steps. Bounds may come from a caller, so
// being inside them does not rule out wrapping around.
func fit[V any](v V, steps int64) (uint16, error) {
	if steps != int64(uint16(steps)) {
		return 0, errs.Invalidf("%v does not fit a 16-bit register", v)
	}
	return uint16(steps), nil
}

// Steps rounds v to the nearest step, and then checks that it lies from low to
// high. A bound between two steps admits only the step inside it.
func Steps[V ~float64](v V, perUnit float64, low, high V) (int64, error) {
	const slack = 1e-6 // of a step: 4.35 × 100 is just under 435
	wide := register.Int64(modbus.ABCD)
	if regs, err := register.Scaled[V](wide, perUnit).Encode(v); err == nil {
		steps, err := wide.Decode(regs)
		if n := float64(steps); n >= float64(low)*perUnit-slack && n <= float64(high)*perUnit+slack { // never with a NaN
			return steps, err
		}
	}
	return 0, Outside(v, low, high)
}

// Duration is a time from low to high, rounded to the nearest step.
func Duration(step, low, high time.Duration) Codec[time.Duration] {
	return Word(
		func(word uint16) (time.Duration, error) { return time.Duration(word) * step, nil },
		func(d time.Duration) (uint16, error) {
			rounded := d.Round(step)
			if d < 0 || rounded < low || rounded > high {
				return 0, Outside(d, low, high)
			}
			return fit(d, int64(rounded/step))
		})
}

// DurationOrOff is Duration where zero means off. A time that would round to
// zero is refused, because off is not the nearest thing to a short time.
func DurationOrOff(step, low, high time.Duration) Codec[time.Duration] {
	codec := Duration(step, max(low, step), high)
	encode := codec.Encode
	codec.Encode = func(d time.Duration) ([]uint16, error) {
		if d == 0 {
			return []uint16{0}, nil
		}
		regs, err := encode(d)
		if err != nil {
			return nil, fmt.Errorf("%w, and not zero for off", err)
		}
		return regs, nil
	}
	return codec
}

// Outside returns the error for a value out of range.
func Outside[V any](v, low, high V) error {
	return errs.Invalidf("%v is outside %v to %v", v, low, high)
}
