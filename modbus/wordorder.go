package modbus

import (
	"fmt"
	"math/bits"
	"strings"
)

// A WordOrder says how a 32-bit value lies in two registers. Its name spells
// the bytes as they travel, with A the most significant.
type WordOrder uint8

// The four word orders. The zero value is big-endian.
const (
	ABCD WordOrder = iota // big-endian
	CDAB                  // low word first
	BADC                  // high word first, bytes swapped
	DCBA                  // little-endian
)

var wordOrderNames = [...]string{ABCD: "ABCD", CDAB: "CDAB", BADC: "BADC", DCBA: "DCBA"}

// Join returns the value that two neighbouring registers hold. Pass it to
// [math.Float32frombits] for a float.
func (o WordOrder) Join(first, second uint16) uint32 {
	high, low := o.swap(first, second)
	return uint32(high)<<16 | uint32(low)
}

// Split returns the two registers that hold v.
func (o WordOrder) Split(v uint32) (first, second uint16) {
	return o.swap(uint16(v>>16), uint16(v))
}

func (o WordOrder) swap(a, b uint16) (uint16, uint16) {
	if o == CDAB || o == DCBA {
		a, b = b, a
	}
	if o == BADC || o == DCBA {
		a, b = bits.ReverseBytes16(a), bits.ReverseBytes16(b)
	}
	return a, b
}

func (o WordOrder) check() error {
	if int(o) >= len(wordOrderNames) {
		return invalidf("word order %d is not ABCD, CDAB, BADC or DCBA", uint8(o))
	}
	return nil
}

// String returns the constant's name.
func (o WordOrder) String() string {
	if o.check() != nil {
		return fmt.Sprintf("invalid(%d)", uint8(o))
	}
	return wordOrderNames[o]
}

// MarshalText returns the text of String.
func (o WordOrder) MarshalText() ([]byte, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	return []byte(o.String()), nil
}

// UnmarshalText accepts a constant's name, in any case.
func (o *WordOrder) UnmarshalText(text []byte) error {
	for order, name := range wordOrderNames {
		if strings.EqualFold(strings.TrimSpace(string(text)), name) {
			*o = WordOrder(order)
			return nil
		}
	}
	return invalidf("word order %q is not ABCD, CDAB, BADC or DCBA", text)
}
