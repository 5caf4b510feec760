package register

import (
	"encoding/binary"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Text is up to 2n bytes in n registers, high byte first. It ends at the first
// NUL, and trailing spaces are dropped. A write is padded with NULs. The bytes are
// the device's: quote them before they reach a terminal.
func Text(n uint16) Codec[string] { return text(n, binary.BigEndian) }

// SwappedText is [Text] with the low byte first. Use it if "Meter1" reads "eMet1r".
func SwappedText(n uint16) Codec[string] { return text(n, binary.LittleEndian) }

func text(n uint16, order binary.ByteOrder) Codec[string] {
	if n < 1 || n > modbus.MaxReadRegisters {
		return Codec[string]{err: errs.Invalidf("a text of %d registers is outside 1 to %d", n, modbus.MaxReadRegisters)}
	}
	return Codec[string]{
		size: n,
		decode: func(regs []uint16) (string, error) {
			b := make([]byte, 2*n)
			for i, word := range regs {
				order.PutUint16(b[2*i:], word)
			}
			s, _, _ := strings.Cut(string(b), "\x00")
			return strings.TrimRight(s, " "), nil
		},
		encode: func(s string) ([]uint16, error) {
			b, regs := make([]byte, 2*n), make([]uint16, n)
			switch {
			case len(s) > len(b):
				return nil, errs.Invalidf("%q is %d bytes, and %d registers hold %d", s, len(s), n, len(b))
			case strings.Contains(s, "\x00"):
				return nil, errs.Invalidf("%q holds a NUL, which would end it", s)
			}
			copy(b, s)
			for i := range regs {
				regs[i] = order.Uint16(b[2*i:])
			}
			return regs, nil
		},
	}
}
