package regmap_test

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// outcome returns a result as text, or the error if that is of the given kind.
func outcome[V any](v V, err, kind error) string {
	if errors.Is(err, kind) {
		return err.Error()
	}
	return fmt.Sprint(v)
}

func encode[V any](c regmap.Codec[V], v V) string {
	regs, err := c.Encode(v)
	return outcome(regs, err, modbus.ErrInvalid)
}

func decode[V any](c regmap.Codec[V], word uint16) string {
	v, err := c.Decode([]uint16{word})
	return outcome(v, err, modbus.ErrBadReply)
}

func TestCodecs(t *testing.T) {
	const ms = time.Millisecond
	volts, celsius := regmap.Scaled[units.Volts](100, 0, 36), regmap.Scaled[units.Celsius](100, -40, 80)
	unit, baud := regmap.Int[uint8](1, 247), regmap.OneOf(1200, 9600)
	mode := regmap.Enum(enum.Table[int32]{{Value: 1, Text: "on", Code: 7}})
	wait, pulse := regmap.Duration(10*ms, 0, time.Second), regmap.DurationOrOff(10*ms, 0, time.Second)
	for _, tt := range [][2]string{
		{encode(volts, 4.35), "[435]"},
		{encode(volts, 36.004), "[3600]"},
		{encode(volts, 36.006), "36.006 V is outside 0 V to 36 V"},
		{encode(volts, -0.01), "-0.01 V is outside 0 V to 36 V"},
		{encode(volts, units.Volts(math.NaN())), "NaN V is outside 0 V to 36 V"},
		{encode(volts, units.Volts(math.Inf(1))), "+Inf V is outside 0 V to 36 V"},
		{decode(volts, 0xFFFF), "655.35 V"},
		{encode(celsius, -2.51), "[65285]"},
		{decode(celsius, 0xFF05), "-2.51 °C"},

		// Bounds that a caller may have given.
		{encode(regmap.Scaled(10, 0, 1.26), 1.26), "1.26 is outside 0 to 1.26"}, // 1.3 would pass it
		{encode(regmap.Scaled(100, 0, math.NaN()), 5), "5 is outside 0 to NaN"},
		{encode(regmap.Scaled(100, 0, math.Inf(1)), math.Inf(1)), "+Inf is outside 0 to +Inf"},
		{encode(regmap.Scaled(100, 0, 1000.0), 655.36), "655.36 does not fit a 16-bit register"},
		{encode(regmap.Scaled(100, -1, 1000.0), 327.68), "327.68 does not fit a 16-bit register"},
		{encode(regmap.Int(0, 70000), 65536), "65536 does not fit a 16-bit register"},
		{encode(regmap.Duration(ms, 0, time.Hour), time.Hour), "1h0m0s does not fit a 16-bit register"},

		{encode(unit, 247), "[247]"},
		{encode(unit, 0), "0 is outside 1 to 247"},
		{decode(unit, 255), "255"},
		{decode(unit, 257), "bad reply: 257 is outside 1 to 247"},
		{encode(baud, 9600), "[1]"},
		{encode(baud, 9601), "9601 is not one of 1200, 9600"},
		{decode(regmap.Bool(), 1), "true"},
		{decode(regmap.Bool(), 2), "bad reply: code 2 is not one of the known 0 to 1"},
		{encode(mode, 1), "[7]"},
		{decode(mode, 7), "1"},

		{encode(wait, 14*ms), "[1]"},
		{encode(wait, 4*ms), "[0]"},
		{encode(wait, -1), "-1ns is outside 0s to 1s"},
		{encode(wait, 1005*ms), "1.005s is outside 0s to 1s"},
		{decode(wait, 5), "50ms"},
		{encode(pulse, 0), "[0]"},
		{encode(pulse, 5*ms), "[1]"},
		{encode(pulse, 4*ms), "4ms is outside 10ms to 1s, and not zero for off"},
	} {
		if got, want := tt[0], tt[1]; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestEveryWordSurvivesEveryScale(t *testing.T) {
	for _, perUnit := range []float64{1, 10, 100, 1000} {
		for _, codec := range []regmap.Codec[float64]{regmap.Scaled(perUnit, 0, 65535/perUnit), regmap.Scaled(perUnit, -32768/perUnit, 32767/perUnit)} {
			for word := range 1 << 16 {
				v, _ := codec.Decode([]uint16{uint16(word)})
				if back, err := codec.Encode(v); err != nil || int(back[0]) != word {
					t.Fatalf("%d at %v steps is %v, and came back as %v, %v", word, perUnit, v, back, err)
				}
			}
		}
	}
}

func TestWordsAndBytes(t *testing.T) {
	regs := regmap.Words([]byte{0x12, 0x34, 0x56})
	if got := fmt.Sprintf("%04X % X", regs, regmap.Bytes(regs)); got != "[1234 5600] 12 34 56 00" {
		t.Errorf("got %s", got)
	}
}
