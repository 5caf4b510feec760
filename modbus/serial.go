package modbus

import (
	"fmt"
	"strings"
)

// Serial is the format of a serial line.
type Serial struct {
	Baud     int    `json:"baud"`
	DataBits int    `json:"data_bits"`
	Parity   Parity `json:"parity"`
	StopBits int    `json:"stop_bits"`
}

// String returns text such as "9600 8N1".
func (s Serial) String() string {
	letter := "?"
	if s.Parity.valid() {
		letter = strings.ToUpper(s.Parity.String()[:1])
	}
	return fmt.Sprintf("%d %d%s%d", s.Baud, s.DataBits, letter, s.StopBits)
}

// Parity is the check bit of each character on a serial line. Its values are
// not register codes, which differ from one device to the next.
type Parity uint8

// The parities. The zero value is none.
const (
	ParityNone Parity = iota
	ParityEven
	ParityOdd
)

var parityNames = [...]string{ParityNone: "none", ParityEven: "even", ParityOdd: "odd"}

func (p Parity) valid() bool { return int(p) < len(parityNames) }

// String returns "none", "even" or "odd".
func (p Parity) String() string {
	if !p.valid() {
		return fmt.Sprintf("invalid(%d)", uint8(p))
	}
	return parityNames[p]
}

// MarshalText returns the text of String.
func (p Parity) MarshalText() ([]byte, error) {
	if !p.valid() {
		return nil, invalidf("parity %d is not none, even or odd", uint8(p))
	}
	return []byte(p.String()), nil
}

// UnmarshalText accepts a name or its first letter, in any case.
func (p *Parity) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.TrimSpace(string(text)))
	for parity, name := range parityNames {
		if word == name || word == name[:1] {
			*p = Parity(parity)
			return nil
		}
	}
	return invalidf("parity %q is not none, even or odd", text)
}
