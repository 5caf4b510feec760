// Package enum gives the drivers' enums their text and their wire codes.
//
// A known value is a constant of zero or more. A code that the table lacks is
// kept as a negative value, so that it can be printed and stored but not set.
package enum

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// A Row ties a constant to its text and wire code. Where rows share a
// constant, all are read and the first is written.
type Row[T ~int32] struct {
	Value T
	Text  string
	Code  uint16
}

// A Table is all the rows of one enum.
type Table[T ~int32] []Row[T]

// Decode returns the value for any code.
func (t Table[T]) Decode(code uint16) T {
	for _, row := range t {
		if row.Code == code {
			return row.Value
		}
	}
	return -1 - T(code)
}

// Encode returns the code for a known value.
func (t Table[T]) Encode(v T) (uint16, error) {
	row, ok := t.find(v)
	if !ok {
		return 0, t.refuse(t.String(v))
	}
	return row.Code, nil
}

// String returns a row's text, "unknown(9)" for the device's code 9, or
// "invalid(9)" for a number that is neither.
func (t Table[T]) String(v T) string {
	if row, ok := t.find(v); ok {
		return row.Text
	}
	if fromDevice(v) {
		return fmt.Sprintf("unknown(%d)", int32(-1-v))
	}
	return fmt.Sprintf("invalid(%d)", int32(v))
}

// Marshal returns the text of String, unless Unmarshal could not read it back.
func (t Table[T]) Marshal(v T) ([]byte, error) {
	if _, ok := t.find(v); !ok && !fromDevice(v) {
		return nil, t.refuse(t.String(v))
	}
	return []byte(t.String(v)), nil
}

// Unmarshal sets v from the text of Marshal. Letter case, spaces, hyphens and
// underscores do not matter.
func (t Table[T]) Unmarshal(v *T, text []byte) error {
	word := fold(string(text))
	for _, row := range t {
		if word == fold(row.Text) {
			*v = row.Value
			return nil
		}
	}
	if rest, ok := strings.CutPrefix(word, "unknown("); ok && strings.HasSuffix(rest, ")") {
		if code, err := strconv.ParseUint(strings.TrimSuffix(rest, ")"), 10, 16); err == nil {
			*v = t.Decode(uint16(code))
			return nil
		}
	}
	return t.refuse(strconv.Quote(string(text)))
}

func (t Table[T]) find(v T) (Row[T], bool) {
	for _, row := range t {
		if row.Value == v {
			return row, true
		}
	}
	return Row[T]{}, false
}

func (t Table[T]) refuse(what string) error {
	var texts []string
	for _, row := range t {
		if first, _ := t.find(row.Value); first == row {
			texts = append(texts, row.Text)
		}
	}
	return errs.Invalidf("%s is not one of %s", what, strings.Join(texts, ", "))
}

func fromDevice[T ~int32](v T) bool { return v < 0 && v >= -1-0xFFFF }

var separators = strings.NewReplacer(" ", "", "-", "", "_", "")

// fold keeps a leading hyphen, which is a minus sign.
func fold(text string) string {
	text = strings.ToLower(strings.TrimSpace(text))
	if rest, negative := strings.CutPrefix(text, "-"); negative {
		return "-" + separators.Replace(rest)
	}
	return separators.Replace(text)
}
