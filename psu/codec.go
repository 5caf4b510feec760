package psu

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
)

// explained adds a remark to codec's refusals.
func explained[V any](codec regmap.Codec[V], remark string) regmap.Codec[V] {
	encode := codec.Encode
	codec.Encode = func(v V) ([]uint16, error) {
		regs, err := encode(v)
		if err != nil {
			return nil, fmt.Errorf("%w, %s", err, remark)
		}
		return regs, nil
	}
	return codec
}

// orOff lets zero mean off beside codec, whose range must start above zero: a
// small limit is then refused, and never rounded to no limit.
func orOff[V ~float64 | ~int64](codec regmap.Codec[V]) regmap.Codec[V] {
	codec = explained(codec, "and not zero for off")
	encode := codec.Encode
	codec.Encode = func(v V) ([]uint16, error) {
		if v == 0 {
			return make([]uint16, codec.Len), nil
		}
		return encode(v)
	}
	return codec
}

// positive is a quantity from one step up to high.
func positive[V ~float64](perUnit float64, high V) regmap.Codec[V] {
	return regmap.Scaled(perUnit, V(1/perUnit), high)
}

// counter is a quantity from one step up, in 32 bits with the low word first.
func counter[V ~float64](perUnit float64) regmap.Codec[V] {
	return regmap.ScaledIn(register.Uint32(modbus.CDAB), perUnit, V(1/perUnit), V(math.MaxUint32/perUnit))
}

// clock is a time from one step up to high, with a register for each of the
// places, such as hours and minutes.
func clock(high time.Duration, places ...time.Duration) regmap.Codec[time.Duration] {
	step := places[len(places)-1]
	return regmap.Codec[time.Duration]{
		Len: uint16(len(places)),
		Decode: func(regs []uint16) (d time.Duration, _ error) {
			for i, place := range places {
				d += time.Duration(regs[i]) * place
			}
			return d, nil
		},
		Encode: func(d time.Duration) (regs []uint16, _ error) {
			rest := d.Round(step)
			if rest < step || rest > high {
				return nil, regmap.Outside(d, step, high)
			}
			for _, place := range places {
				regs, rest = append(regs, uint16(rest/place)), rest%place
			}
			return regs, nil
		},
	}
}

// unknownNumber stands in for a number that is unknown. It cannot be written, and
// as a set point it passes no ceiling.
const unknownNumber = math.MaxInt32

// erasable returns r with no value for registers that are all 0xFFFF.
func erasable[V ~int | ~int64 | ~float64](r regmap.Register[V]) regmap.Register[V] {
	decode := r.Decode
	r.Decode = func(regs []uint16) (V, error) {
		if slices.Min(regs) == erasedWord {
			return 0, errs.BadReplyf("the value is erased (0x%X)", erasedWord)
		}
		return decode(regs)
	}
	return r.StandIn(unknownNumber)
}

// erasableTime is erasable with a stand-in that is too long to be written.
func erasableTime(r regmap.Register[time.Duration]) regmap.Register[time.Duration] {
	return erasable(r).StandIn(math.MaxInt64)
}

// undecodable is a value in n registers that can be neither read nor written.
func undecodable[V any](n uint16, why error) regmap.Codec[V] {
	return regmap.Codec[V]{
		Len:    n,
		Decode: func([]uint16) (none V, _ error) { return none, errs.BadReplyf("%w", why) },
		Encode: func(V) ([]uint16, error) { return nil, errs.Invalidf("%w", why) },
	}
}

// ipv4 is an address in two registers, where 0.0.0.0 is the zero Addr.
func ipv4() regmap.Codec[netip.Addr] {
	return regmap.Codec[netip.Addr]{
		Len: 2,
		Decode: func(regs []uint16) (netip.Addr, error) {
			switch {
			case regs[0]|regs[1] == 0:
				return netip.Addr{}, nil
			case regs[0]&regs[1] == erasedWord:
				return netip.Addr{}, errs.BadReplyf("the address is erased")
			}
			return netip.AddrFrom4([4]byte{byte(regs[0] >> 8), byte(regs[0]), byte(regs[1] >> 8), byte(regs[1])}), nil
		},
		Encode: func(addr netip.Addr) ([]uint16, error) {
			if !addr.IsValid() {
				return []uint16{0, 0}, nil
			}
			if !addr.Unmap().Is4() {
				return nil, errs.Invalidf("%v is not an IPv4 address", addr)
			}
			b := addr.As4()
			return []uint16{uint16(b[0])<<8 | uint16(b[1]), uint16(b[2])<<8 | uint16(b[3])}, nil
		},
	}
}

// feature returns r if the model has it. If not, it returns a register of no
// length, which reads as zero and refuses anything else. With no model, it is
// unknown.
func feature[V comparable](s *supply, has bool, r regmap.Register[V]) regmap.Register[V] {
	if has {
		return r
	}
	if s.noModel != nil {
		r.Codec = undecodable[V](0, s.noModel)
		return r
	}
	r.Codec = regmap.Codec[V]{
		Decode: func([]uint16) (zero V, _ error) { return zero, nil },
		Encode: func(v V) ([]uint16, error) {
			if v == *new(V) {
				return nil, nil
			}
			return nil, errs.Invalidf("%w: the %v does not have this setting", errors.ErrUnsupported, s.model)
		},
	}
	return r
}
