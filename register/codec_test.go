package register_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

func reads[V any](t *testing.T, c register.Codec[V], want V, regs ...uint16) {
	t.Helper()
	if got, err := c.Decode(regs); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%04X is %v, %v; want %v", regs, got, err, want)
	}
}

func writes[V any](t *testing.T, c register.Codec[V], v V, want ...uint16) {
	t.Helper()
	if got, err := c.Encode(v); err != nil || !slices.Equal(got, want) {
		t.Errorf("%v is %04X, %v; want %04X", v, got, err, want)
	}
}

func holds[V any](t *testing.T, c register.Codec[V], v V, regs ...uint16) {
	t.Helper()
	reads(t, c, v, regs...)
	writes(t, c, v, regs...)
}

func refuses[V any](t *testing.T, c register.Codec[V], v V, text string) {
	t.Helper()
	_, err := c.Encode(v)
	expect.Error(t, err, modbus.ErrInvalid, text)
}

func rejects[V any](t *testing.T, c register.Codec[V], text string, regs ...uint16) {
	t.Helper()
	_, err := c.Decode(regs)
	expect.Error(t, err, modbus.ErrBadReply, text)
}

// The bytes of the numbers in this file are from Python's struct.pack.

func TestIntegers(t *testing.T) {
	holds(t, register.Uint16(), 65535, 0xFFFF)
	holds(t, register.Int16(), -32768, 0x8000)
	holds(t, register.Int32(modbus.ABCD), -123456, 0xFFFE, 0x1DC0)
	holds(t, register.Int32(modbus.CDAB), -123456, 0x1DC0, 0xFFFE)
	holds(t, register.Uint32(modbus.BADC), 0x01020304, 0x0201, 0x0403)
	holds(t, register.Uint32(modbus.DCBA), 0x01020304, 0x0403, 0x0201)
	holds(t, register.Uint64(modbus.ABCD), 0x0102030405060708, 0x0102, 0x0304, 0x0506, 0x0708)
	holds(t, register.Uint64(modbus.CDAB), 0x0102030405060708, 0x0708, 0x0506, 0x0304, 0x0102)
	holds(t, register.Uint64(modbus.BADC), 0x0102030405060708, 0x0201, 0x0403, 0x0605, 0x0807)
	holds(t, register.Uint64(modbus.DCBA), 0x0102030405060708, 0x0807, 0x0605, 0x0403, 0x0201)
	holds(t, register.Int64(modbus.CDAB), -2, 0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF)

	_, err := register.Uint32(modbus.ABCD).Decode([]uint16{1})
	expect.Error(t, err, modbus.ErrInvalid, "got 1 registers for a value that takes 2")
}

func TestFloats(t *testing.T) {
	single, double := register.Float32[float64](modbus.ABCD), register.Float64[float64](modbus.CDAB)
	holds(t, register.Float32[units.Volts](modbus.ABCD), 230.1, 0x4366, 0x199A)
	holds(t, register.Float32[float32](modbus.DCBA), 230.1, 0x9A19, 0x6643)
	holds(t, double, 230.1, 0x3333, 0x3333, 0xC333, 0x406C)
	holds(t, single, 3.4028235e38, 0x7F7F, 0xFFFF)
	holds(t, register.Float32[float32](modbus.ABCD), math.Float32frombits(0x15AE43FD), 0x15AE, 0x43FD) // its decimal, widened, packs as 43FE

	rejects(t, single, "NaN is not a finite number", 0xFFFF, 0xFFFF)
	rejects(t, double, "-Inf is not a finite number", 0, 0, 0, 0xFFF0)
	rejects(t, register.Float64[float32](modbus.ABCD), "1e+300 does not fit a float32", 0x7E37, 0xE43C, 0x8800, 0x759C)
	refuses(t, single, -3.5e38, "does not fit a 32-bit register")
	refuses(t, single, math.NaN(), "not a finite number")
	refuses(t, double, math.Inf(1), "not a finite number")
}

func TestScaled(t *testing.T) {
	tenths, hundredths := register.Scaled[units.Celsius](register.Int16(), 10), register.Scaled[float64](register.Uint16(), 100)
	holds(t, tenths, -0.3, 0xFFFD)
	holds(t, hundredths, 4.35, 435)
	holds(t, register.Scaled[float64](register.Uint16(), 0.00001), 300000, 3)
	writes(t, tenths, -3276.84, 0x8000)
	writes(t, tenths, 20.76, 208)
	writes(t, hundredths, -0.004, 0)
	refuses(t, tenths, 3276.75, "3276.75 °C does not fit a 16-bit register")
	refuses(t, tenths, -3276.86, "does not fit")
	refuses(t, hundredths, -0.006, "does not fit")
	refuses(t, hundredths, 655.36, "does not fit")
	refuses(t, hundredths, math.MaxFloat64, "does not fit")

	signed, unsigned := register.Scaled[float64](register.Int64(modbus.ABCD), 1), register.Scaled[float64](register.Uint64(modbus.ABCD), 1)
	holds(t, signed, -(1 << 63), 0x8000, 0, 0, 0)
	holds(t, unsigned, 1<<63, 0x8000, 0, 0, 0)
	refuses(t, signed, 1<<63, "does not fit a 64-bit register")
	refuses(t, unsigned, 1<<64, "does not fit")
	refuses(t, unsigned, -1, "does not fit")
}

func TestOptional(t *testing.T) {
	marker := []uint16{0x8000}
	tenths := register.Optional(register.Scaled[float64](register.Int16(), 10), marker...)
	marker[0] = 0 // the codec has its own copy
	float, low, zero := register.Optional(register.Float32[float64](modbus.ABCD)), -3276.8, 0.0
	holds(t, tenths, nil, 0x8000)
	holds(t, tenths, &zero, 0)
	holds(t, register.Optional(register.Int32(modbus.CDAB), 0, 0x8000), nil, 0, 0x8000)
	reads(t, float, nil, 0x7FC0, 0)
	reads(t, float, nil, 0xFF80, 0)
	refuses(t, tenths, &low, "would be stored as the marker")
	refuses(t, float, nil, "without a marker")
	refuses(t, register.Optional(register.Bit(0), 0xFFFF), nil, "to one bit")
	rejects(t, register.Optional(register.Float64[float32](modbus.ABCD)), "does not fit a float32", 0x7E37, 0xE43C, 0x8800, 0x759C)
}

func TestText(t *testing.T) {
	holds(t, register.Text(3), "SDM12", 0x5344, 0x4D31, 0x3200)
	holds(t, register.SwappedText(3), "SDM12", 0x4453, 0x314D, 0x0032)
	holds(t, register.Text(1), "\x1b\xff", 0x1BFF)
	reads(t, register.Text(3), " A", 0x2041, 0x2000, 0x4242)
	refuses(t, register.Text(1), "µS", "is 3 bytes, and 1 registers hold 2")
	refuses(t, register.Text(2), "a\x00b", "holds a NUL")
}

func TestFloat32IsWrittenToADoubleByItsShortestDecimal(t *testing.T) {
	regs, err := register.Float64[float32](modbus.ABCD).Encode(230.1)
	expect.OK(t, err)
	expect.Value(t, 230.1)(register.Float64[float64](modbus.ABCD).Decode(regs))
}
