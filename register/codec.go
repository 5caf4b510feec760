package register

import (
	"errors"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// A Codec converts between a value and the registers that hold it. It never
// changes, so goroutines may share it. The zero Codec is invalid.
type Codec[V any] struct {
	size   uint16
	decode func(regs []uint16) (V, error)
	encode func(V) ([]uint16, error)
	mask   uint16 // for a value that shares its register, the bits that are its own
	err    error  // what was wrong with the constructor's arguments
}

// Len returns how many registers a value takes.
func (c Codec[V]) Len() uint16 { return c.size }

// Decode returns the value in regs, for registers that did not come through a
// [Reader]. Registers that hold no value are [modbus.ErrBadReply].
func (c Codec[V]) Decode(regs []uint16) (v V, err error) {
	if err := c.check(); err != nil {
		return v, err
	}
	if len(regs) != int(c.size) {
		return v, errs.Invalidf("got %d registers for a value that takes %d", len(regs), c.size)
	}
	return c.decode(regs)
}

// Encode returns the registers that hold v, such as for a fake device. A value
// that does not fit is [modbus.ErrInvalid].
func (c Codec[V]) Encode(v V) ([]uint16, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	return c.encode(v)
}

func (c Codec[V]) check() error {
	if c.err == nil && c.size == 0 {
		return errs.Invalidf("the codec is the zero Codec")
	}
	return c.err
}

// Bit is bit n of a register, from 0 for the least significant to 15. [Write]
// keeps the other bits.
func Bit(n int) Codec[bool] {
	if n < 0 || n > 15 {
		return Codec[bool]{err: errs.Invalidf("bit %d is outside 0 to 15", n)}
	}
	mask := uint16(1) << n
	return Codec[bool]{
		size: 1, mask: mask,
		decode: func(regs []uint16) (bool, error) { return regs[0]&mask != 0, nil },
		encode: func(on bool) ([]uint16, error) {
			if on {
				return []uint16{mask}, nil
			}
			return []uint16{0}, nil
		},
	}
}

// Optional is a value that the device may lack. It reads as nil if it is a float
// that is not finite, or if its registers equal marker: one value's registers, in
// the order in which they travel. Each reading gets a new pointer.
//
// Writing nil stores the marker, and is refused if there is none. So is a value
// that would read back as nil.
func Optional[V any](c Codec[V], marker ...uint16) Codec[*V] {
	err := c.check()
	if err == nil && len(marker) > 0 && len(marker) != int(c.size) {
		err = errs.Invalidf("the marker has %d registers, and the value takes %d", len(marker), c.size)
	}
	marker = slices.Clone(marker)
	return Codec[*V]{
		size: c.size, mask: c.mask, err: err,
		decode: func(regs []uint16) (*V, error) {
			if slices.Equal(regs, marker) {
				return nil, nil
			}
			switch v, err := c.decode(regs); {
			case errors.Is(err, errNotFinite):
				return nil, nil
			case err != nil:
				return nil, err
			default:
				return &v, nil
			}
		},
		encode: func(v *V) ([]uint16, error) {
			switch {
			case v == nil && c.mask != 0:
				return nil, errs.Invalidf("nil cannot be written to one bit")
			case v == nil && len(marker) == 0:
				return nil, errs.Invalidf("nil cannot be written without a marker")
			case v == nil:
				return slices.Clone(marker), nil
			}
			regs, err := c.encode(*v)
			if err == nil && c.mask == 0 && slices.Equal(regs, marker) {
				return nil, errs.Invalidf("%v would be stored as the marker for no value", *v)
			}
			return regs, err
		},
	}
}
