// Package value reads values as people type them, on the command line or in a
// file. It refuses whatever could be read in two ways.
package value

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// A Unit is what a number counts. The zero value is a plain number.
type Unit struct {
	Symbol string
	suffix string // of the JSON keys that count in it

	// powers has each spelling, in lower case, with its power of ten.
	powers map[string]int
}

// The units that callers name.
var (
	Volts = Unit{"V", "_v", map[string]int{"v": 0, "volt": 0, "volts": 0, "mv": -3}}
	Amps  = Unit{"A", "_a", map[string]int{"a": 0, "amp": 0, "amps": 0, "ma": -3}}

	BitRate = Unit{Symbol: "bit/s", powers: map[string]int{
		"bps": 0, "b/s": 0, "bit/s": 0, "bits/s": 0, "baud": 0, "bauds": 0, "bd": 0,
		"kbps": 3, "kb/s": 3, "kbit/s": 3, "kbits/s": 3, "kbaud": 3, "kbd": 3, "kbit": 3, "k": 3,
	}}
	Bytes     = Unit{Symbol: "bytes", powers: map[string]int{"b": 0, "byte": 0, "bytes": 0}}
	Megahertz = Unit{Symbol: "MHz", powers: map[string]int{"mhz": 0, "khz": -3}}

	// Microsiemens has the micro sign and the Greek letter, which look alike.
	Microsiemens = Unit{"µS/cm", "_us_cm", map[string]int{"µs/cm": 0, "μs/cm": 0, "us/cm": 0, "ms/cm": 3}}
)

var units = []Unit{
	Volts, Amps, Microsiemens,
	{"W", "_w", map[string]int{"w": 0, "watt": 0, "watts": 0, "mw": -3, "kw": 3}},
	{"Ah", "_ah", map[string]int{"ah": 0, "mah": -3}},
	{"Wh", "_wh", map[string]int{"wh": 0, "mwh": -3, "kwh": 3}},
	{"°C", "_c", map[string]int{"°c": 0, "ºc": 0, "℃": 0, "c": 0, "degc": 0}},
	{"%", "_percent", map[string]int{"%": 0, "%/°c": 0, "%/℃": 0, "%/k": 0}},
	{Symbol: "mg/L", suffix: "_mg_l"},
	{Symbol: "dBm", suffix: "_dbm"},
}

// SplitKey takes a JSON key such as "voltage_v" apart.
func SplitKey(key string) (name string, unit Unit) {
	for _, u := range units {
		if name, ok := strings.CutSuffix(key, u.suffix); ok {
			return name, u
		}
	}
	return key, Unit{}
}

var (
	numberPattern = regexp.MustCompile(`^([+-]?)([0-9.,]*[0-9])(?:e([+-]?[0-9]{1,3}))?\s*([^0-9.,]*)$`)

	// thousandsPattern is digits whose mark may as well group thousands.
	thousandsPattern = regexp.MustCompile(`^[1-9][0-9]{0,2}[.,][0-9]{3}$`)
)

// Number reads text such as "12", "12V", "500 mA" or "0,5" as a count of unit.
func Number(text string, unit Unit) (float64, error) {
	return number(text, unit, false)
}

func number(text string, unit Unit, whole bool) (float64, error) {
	parts := numberPattern.FindStringSubmatch(tidy(text))
	if parts == nil {
		return 0, fmt.Errorf("%s is not a number", Quote(text))
	}
	sign, digits, spelling := parts[1], parts[2], parts[4]
	power, known := unit.powers[spelling]
	switch {
	case known || spelling == "":
	case unit.Symbol == "":
		return 0, fmt.Errorf("%s is not a plain number", Quote(text))
	default:
		return 0, fmt.Errorf("%s is not in %s", Quote(text), unit.Symbol)
	}
	digits, err := pointed(digits, whole || power < 0)
	if err != nil {
		return 0, fmt.Errorf("%s %w", Quote(text), err)
	}
	exponent, _ := strconv.Atoi(parts[3]) // zero if there is none
	n, err := strconv.ParseFloat(sign+digits+"e"+strconv.Itoa(exponent+power), 64)
	if err != nil {
		return 0, fmt.Errorf("%s is too large", Quote(text))
	}
	if n == 0 {
		return 0, nil // never -0
	}
	return n, nil
}

// pointed returns digits with a point as the decimal mark. Where thousandths
// make no sense, as in "1.500mA", a point is as doubtful as a comma.
func pointed(digits string, noThousandths bool) (string, error) {
	plain := strings.ReplaceAll(digits, ",", ".")
	switch {
	case strings.Count(plain, ".") > 1:
		return "", errors.New("has more than one separator: leave out those between thousands")
	case thousandsPattern.MatchString(digits) && (plain != digits || noThousandths):
		decimal := strings.TrimSuffix(strings.TrimRight(plain, "0"), ".")
		if decimal == plain && noThousandths {
			decimal += "0"
		}
		return "", fmt.Errorf("is ambiguous: write %s or %s", decimal, strings.ReplaceAll(plain, ".", ""))
	}
	return plain, nil
}

// A Whole is an integer type.
type Whole interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// wholePattern leaves out "1,0", which is more likely two values, and "1E3",
// which is more likely hexadecimal.
var wholePattern = regexp.MustCompile(`^([+-]?[0-9]+)(\.0+)?$`)

// Integer reads a whole number from least to most, in decimal or after "0x".
func Integer[I Whole](text string, least, most I) (I, error) {
	n := new(big.Int)
	if digits, hex := strings.CutPrefix(tidy(text), "0x"); hex {
		u, err := strconv.ParseUint(digits, 16, 64)
		if err != nil {
			return 0, fmt.Errorf("%s is not a hexadecimal number from %d to %d", Quote(text), max(least, 0), most)
		}
		return within(text, n.SetUint64(u), least, most)
	}
	if _, err := number(text, Unit{}, true); err != nil {
		return 0, err
	}
	parts := wholePattern.FindStringSubmatch(tidy(text))
	if parts == nil {
		return 0, notWhole(text)
	}
	n.SetString(parts[1], 10)
	return within(text, n, least, most)
}

// Count reads a whole number of unit, such as "9600", "19200bps" or "9.6 kbit/s".
func Count(text string, unit Unit, least, most int64) (int64, error) {
	parts := numberPattern.FindStringSubmatch(tidy(text))
	if parts == nil || parts[4] == "" || strings.HasPrefix(tidy(text), "0x") {
		return Integer(text, least, most)
	}
	x, err := number(text, unit, unit.powers[parts[4]] == 0)
	if err != nil {
		return 0, err
	}
	n, accuracy := big.NewFloat(x).Int(nil)
	if accuracy != big.Exact {
		return 0, notWhole(text)
	}
	return within(text, n, least, most)
}

func notWhole(text string) error { return fmt.Errorf("%s is not a whole number", Quote(text)) }

func within[I Whole](text string, n *big.Int, least, most I) (I, error) {
	i := I(n.Int64())
	if n.IsUint64() {
		i = I(n.Uint64())
	}
	if fits := fmt.Sprintf("%d", i) == n.String(); !fits || i < least || i > most {
		return 0, fmt.Errorf("%s is outside %d to %d", Quote(text), least, most)
	}
	return i, nil
}

// Quote returns text in quotes for a message, cut short if it is long.
func Quote(text string) string {
	const most = 60
	if runes := []rune(text); len(runes) > most {
		return strconv.Quote(string(runes[:most])) + "..."
	}
	return strconv.Quote(text)
}
