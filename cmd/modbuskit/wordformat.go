package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
)

// A wordFormat is how a value lies in registers.
type wordFormat struct {
	width  int // in registers
	decode func(words []uint16) (rawValue, error)
	encode func(text string) ([]uint16, error)
}

const textType = "text"

var wordTypes = []string{"uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", textType}

func parseWordType(text string) (string, error) { return value.Choice(text, wordTypes...) }

func numberFormat(name string, o modbus.WordOrder) wordFormat {
	switch name {
	case "int16":
		return integerFormat(register.Int16(), register.Uint16(), math.MinInt16, math.MaxInt16)
	case "uint32":
		return integerFormat(register.Uint32(o), register.Uint32(o), 0, math.MaxUint32)
	case "int32":
		return integerFormat(register.Int32(o), register.Uint32(o), math.MinInt32, math.MaxInt32)
	case "uint64":
		return integerFormat(register.Uint64(o), register.Uint64(o), 0, math.MaxUint64)
	case "int64":
		return integerFormat(register.Int64(o), register.Uint64(o), math.MinInt64, math.MaxInt64)
	case "float32":
		return floatFormat(name, register.Float32[float64](o), register.Uint32(o), func(bits uint32) string {
			return fmt.Sprint(math.Float32frombits(bits))
		})
	case "float64":
		return floatFormat(name, register.Float64[float64](o), register.Uint64(o), func(bits uint64) string {
			return fmt.Sprint(math.Float64frombits(bits))
		})
	}
	return integerFormat(register.Uint16(), register.Uint16(), 0, math.MaxUint16)
}

func inHex[U register.Integer](bits U, words []uint16) string {
	return fmt.Sprintf("0x%0*X", 4*len(words), bits)
}

func integerFormat[I, U register.Integer](codec register.Codec[I], unsigned register.Codec[U], least, most I) wordFormat {
	return wordFormat{
		width: int(codec.Len()),
		decode: func(words []uint16) (rawValue, error) {
			n, err := codec.Decode(words)
			bits, bitsErr := unsigned.Decode(words)
			text := fmt.Sprint(n)
			return rawValue{Value: json.RawMessage(text), text: text, hex: inHex(bits, words), isNumber: true}, cmp.Or(err, bitsErr)
		},
		encode: func(text string) ([]uint16, error) {
			n, err := rawInteger(text, least, most)
			if err != nil {
				return nil, err
			}
			return codec.Encode(n)
		},
	}
}

// floatFormat shows what is no finite number too, which the codec refuses.
func floatFormat[U register.Integer](name string, codec register.Codec[float64], unsigned register.Codec[U], spell func(U) string) wordFormat {
	return wordFormat{
		width: int(codec.Len()),
		decode: func(words []uint16) (rawValue, error) {
			x, err := register.Optional(codec).Decode(words)
			bits, bitsErr := unsigned.Decode(words)
			v := rawValue{text: spell(bits), hex: inHex(bits, words), isNumber: x != nil}
			if v.isNumber {
				v.Value = json.RawMessage(v.text)
			}
			return v, cmp.Or(err, bitsErr)
		},
		encode: func(text string) ([]uint16, error) {
			x, err := value.Number(text, value.Unit{})
			if err != nil {
				return nil, err
			}
			words, err := codec.Encode(x)
			if err != nil {
				return nil, fmt.Errorf("%s does not fit a %s", value.Quote(text), name)
			}
			return words, nil
		},
	}
}

// textFormat is one text in all of n registers.
func textFormat(n int, o modbus.WordOrder) wordFormat {
	codec := register.Text(uint16(n))
	if o == modbus.BADC {
		codec = register.SwappedText(uint16(n))
	}
	return wordFormat{
		width: n,
		decode: func(words []uint16) (rawValue, error) {
			text, err := codec.Decode(words)
			quoted, quoteErr := json.Marshal(text)
			return rawValue{Value: quoted, text: text}, cmp.Or(err, quoteErr)
		},
		encode: codec.Encode,
	}
}

func bitValue(on bool) rawValue {
	return rawValue{Value: json.RawMessage(strconv.FormatBool(on)), text: onOffWord(on)}
}

// rawInteger refuses "0010", which manuals write for sixteen.
func rawInteger[I register.Integer](text string, least, most I) (I, error) {
	n, err := value.Integer(text, least, most)
	if text = strings.TrimSpace(value.Plain(text)); err == nil && n > 9 && text[0] == '0' && !strings.ContainsAny(text, "xX") {
		err = fmt.Errorf("%s is ambiguous: write %d or 0x%s", value.Quote(text), n, text)
	}
	return n, err
}
