package e90dtu

import (
	"bytes"
	"encoding/hex"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// Bytes is raw bytes that print as hex. It is a string so that structs which
// hold it compare with ==; convert with Bytes(b) and []byte(b).
type Bytes string

// String returns text such as "05 03 00 00 00 01".
func (b Bytes) String() string { return fmt.Sprintf("% X", string(b)) }

// MarshalText returns the text of String.
func (b Bytes) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText accepts pairs of hex digits, with or without spaces between them.
func (b *Bytes) UnmarshalText(text []byte) error {
	var raw []byte
	for group := range bytes.FieldsSeq(text) {
		var err error
		if raw, err = hex.AppendDecode(raw, group); err != nil {
			return errs.Invalidf(`%q is not pairs of hex digits such as "05 03 00"`, text)
		}
	}
	*b = Bytes(raw)
	return nil
}
