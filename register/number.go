package register

import (
	"errors"
	"math"
	"math/bits"
	"slices"
	"strconv"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

var errNotFinite = errors.New("not a finite number")

// Integer is the sized integer types, which [Scaled] builds on.
type Integer interface {
	~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// Uint16 is one register as it is.
func Uint16() Codec[uint16] { return integer[uint16](1, modbus.ABCD) }

// Int16 is one register in two's complement.
func Int16() Codec[int16] { return integer[int16](1, modbus.ABCD) }

// Uint32 is an integer in two registers.
func Uint32(o modbus.WordOrder) Codec[uint32] { return integer[uint32](2, o) }

// Int32 is an integer in two registers, in two's complement.
func Int32(o modbus.WordOrder) Codec[int32] { return integer[int32](2, o) }

// Uint64 is an integer in four registers. CDAB and DCBA put the lowest word
// first, and BADC and DCBA swap the bytes of each.
func Uint64(o modbus.WordOrder) Codec[uint64] { return integer[uint64](4, o) }

// Int64 is [Uint64] in two's complement.
func Int64(o modbus.WordOrder) Codec[int64] { return integer[int64](4, o) }

func integer[I Integer](size uint16, o modbus.WordOrder) Codec[I] {
	_, err := o.MarshalText()
	return Codec[I]{
		size: size, err: err,
		decode: func(regs []uint16) (I, error) {
			var words [4]uint16
			var n uint64
			for _, word := range reorder(append(words[:0], regs...), o) {
				n = n<<16 | uint64(word)
			}
			return I(n), nil
		},
		encode: func(v I) ([]uint16, error) {
			regs := make([]uint16, size)
			for i := range regs {
				regs[i] = uint16(uint64(v) >> (16 * (len(regs) - 1 - i)))
			}
			return reorder(regs, o), nil
		},
	}
}

// reorder turns big-endian registers into order o in place, or back.
func reorder(regs []uint16, o modbus.WordOrder) []uint16 {
	if o == modbus.CDAB || o == modbus.DCBA {
		slices.Reverse(regs)
	}
	if o == modbus.BADC || o == modbus.DCBA {
		for i, word := range regs {
			regs[i] = bits.ReverseBytes16(word)
		}
	}
	return regs
}

// Float32 is an IEEE 754 float in two registers. It is widened by its shortest
// decimal, so 230.1 stays 230.1 in a float64. NaN and the infinities are errors,
// unless it is [Optional].
func Float32[V ~float32 | ~float64](o modbus.WordOrder) Codec[V] {
	return number[V](Uint32(o),
		func(raw uint32) float64 { return widen(math.Float32frombits(raw)) },
		func(v float64) (uint32, bool) { return math.Float32bits(float32(v)), math.Abs(v) < float32Overflow })
}

// float32Overflow is the least number that rounds to an infinite float32.
const float32Overflow = 0x1.ffffffp127

func widen(f float32) float64 {
	var text [24]byte
	wide, err := strconv.ParseFloat(string(strconv.AppendFloat(text[:0], float64(f), 'e', -1, 32)), 64)
	if err != nil || float32(wide) != f { // rounded twice, 7.038531e-26 becomes its neighbour
		return float64(f)
	}
	return wide
}

// Float64 is an IEEE 754 float in four registers, ordered as [Uint64]. NaN and the
// infinities are errors, unless it is [Optional].
func Float64[V ~float32 | ~float64](o modbus.WordOrder) Codec[V] {
	return number[V](Uint64(o), math.Float64frombits, func(v float64) (uint64, bool) {
		if isNarrow := float64(V(0.1)) != 0.1; isNarrow {
			v = widen(float32(v))
		}
		return math.Float64bits(v), true
	})
}

// Scaled is a quantity that is held as perUnit steps for each unit: 10 if the
// register counts tenths, and 0.001 if it counts thousands. A write is rounded to
// the nearest step, and refused if raw cannot hold that.
func Scaled[V ~float64, I Integer](raw Codec[I], perUnit float64) Codec[V] {
	if !finite(perUnit) || perUnit <= 0 {
		return Codec[V]{err: errs.Invalidf("%v steps for each unit is not a finite number above zero", perUnit)}
	}
	// A float64 holds 1000 exactly and 0.001 not, so whole numbers do the work.
	steps, units := perUnit, 1.0
	if whole := math.Round(1 / perUnit); 1/whole == perUnit {
		steps, units = 1, whole
	}
	return number[V](raw,
		func(n I) float64 { return float64(n) * units / steps },
		func(v float64) (I, bool) { return exactly[I](math.Round(v * steps / units)) })
}

// exactly returns the whole number n as an I, and whether an I holds it.
func exactly[I Integer](n float64) (I, bool) {
	switch {
	case n < -(1<<63) || n >= 1<<64:
		return 0, false
	case n < 0:
		i := I(int64(n))
		return i, float64(i) == n
	}
	i := I(uint64(n))
	return i, float64(i) == n
}

// number is a finite value that is held as an integer. store reports whether it fits.
func number[V ~float32 | ~float64, I Integer](raw Codec[I], load func(I) float64, store func(float64) (I, bool)) Codec[V] {
	return Codec[V]{
		size: raw.size, err: raw.check(),
		decode: func(regs []uint16) (V, error) {
			n, err := raw.decode(regs)
			switch v := load(n); {
			case err != nil:
				return 0, err
			case !finite(v):
				return 0, errs.BadReplyf("%v is %w", v, errNotFinite)
			case !finite(float64(V(v))):
				return 0, errs.BadReplyf("%v does not fit a float32", v)
			default:
				return V(v), nil
			}
		},
		encode: func(v V) ([]uint16, error) {
			if !finite(float64(v)) {
				return nil, errs.Invalidf("%v is %w", v, errNotFinite)
			}
			n, fits := store(float64(v))
			if !fits {
				return nil, errs.Invalidf("%v does not fit a %d-bit register", v, 16*raw.size)
			}
			return raw.encode(n)
		},
	}
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
