package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
)

// A wordFormat is how a number lies in one register or two.
type wordFormat struct {
	name        string
	width       int   // in registers
	least, most int64 // both zero for a float
	order       modbus.WordOrder
}

var wordFormats = []wordFormat{
	{name: "uint16", width: 1, most: math.MaxUint16},
	{name: "int16", width: 1, least: math.MinInt16, most: math.MaxInt16},
	{name: "uint32", width: 2, most: math.MaxUint32},
	{name: "int32", width: 2, least: math.MinInt32, most: math.MaxInt32},
	{name: "float32", width: 2},
}

func parseWordFormat(text string) (wordFormat, error) {
	var names []string
	for _, f := range wordFormats {
		names = append(names, f.name)
	}
	name, err := value.Choice(text, names...)
	if err != nil {
		return wordFormat{}, err
	}
	return wordFormats[slices.Index(names, name)], nil
}

func (f wordFormat) isFloat() bool { return f.most == 0 }

// decode returns the value in words, as JSON and for people.
func (f wordFormat) decode(words []uint16) (asJSON, text string) {
	bits := uint32(words[0])
	if f.width == 2 {
		bits = f.order.Join(words[0], words[1])
	}
	switch n := int64(bits); {
	case f.isFloat():
		x := float64(math.Float32frombits(bits))
		text = strconv.FormatFloat(x, 'g', -1, 32)
		if math.IsNaN(x) || math.IsInf(x, 0) {
			asJSON = "null"
		}
	case n > f.most: // two's complement
		text = strconv.FormatInt(n+2*f.least, 10)
	default:
		text = strconv.FormatInt(n, 10)
	}
	return cmp.Or(asJSON, text), fmt.Sprintf("0x%0*X  %s", 4*f.width, bits, text)
}

func (f wordFormat) encode(text string) ([]uint16, error) {
	bits, err := f.bits(text)
	if f.width == 1 {
		return []uint16{uint16(bits)}, err
	}
	first, second := f.order.Split(bits)
	return []uint16{first, second}, err
}

func (f wordFormat) bits(text string) (uint32, error) {
	if !f.isFloat() {
		n, err := rawInteger(text, f.least, f.most)
		return uint32(n), err
	}
	x, err := value.Number(text, value.Unit{})
	if math.Abs(x) > math.MaxFloat32 {
		err = fmt.Errorf("%s does not fit a float32", value.Quote(text))
	}
	return math.Float32bits(float32(x)), err
}

// rawInteger refuses "0010", which manuals write for sixteen.
func rawInteger(text string, least, most int64) (int64, error) {
	n, err := value.Integer(text, least, most)
	if text = strings.TrimSpace(text); err == nil && n > 9 && text[0] == '0' && !strings.ContainsAny(text, "xX") {
		err = fmt.Errorf("%s is ambiguous: write %d or 0x%s", value.Quote(text), n, text)
	}
	return n, err
}
