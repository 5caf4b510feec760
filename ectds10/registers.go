package ectds10

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// The measurements, read as input registers.
var (
	regTemperature  = regmap.At(0x0000, "temperature_c", regmap.Scaled(100, minTemperature, maxTemperature))
	regConductivity = regmap.At(0x0002, "conductivity_us_cm", regmap.Scaled[units.MicrosiemensPerCm](1, 0, 20000))
	regSalinity     = regmap.At(0x0003, "salinity_mg_l", regmap.Scaled[units.MilligramsPerLiter](1, 0, 20000))
	regTDS          = regmap.At(0x0004, "tds_mg_l", regmap.Scaled[units.MilligramsPerLiter](1, 0, 20000))
	regRaw          = regmap.At(0x0008, "raw", regmap.Int[uint16](0, 4000))
)

// The settings that apply at once.
var (
	regCompensation           = regmap.At(0x0020, "compensation", regmap.Enum(compensations))
	regTemperatureCoefficient = erasable(0x0022, "temperature_coefficient_percent", coefficient(10, 10, "it is in percent, so write 2 for 2 %"))
	regSalinityCoefficient    = erasable(0x0023, "salinity_coefficient", coefficient(100, 1, "the least is 0.01"))
	regTDSCoefficient         = erasable(0x0024, "tds_coefficient", coefficient(100, 1, "the least is 0.01"))
	regElectrodeConstant      = erasable(0x0025, "electrode_constant", regmap.Scaled(1000, 0.5, 1.5))

	regPoint1413  = regmap.At(0x0030, "point_1413", regmap.Int[uint16](1, calibrateNow-1))
	regPoint12880 = regmap.At(0x0031, "point_12880", regmap.Int[uint16](1, calibrateNow-1))
)

// The settings that apply after a power cycle.
var (
	regUnit          = regmap.At(0x0200, "unit", regmap.Int[uint8](1, 255))
	regBaud          = regmap.At(0x0201, "baud", regmap.OneOf(1200, 2400, 4800, 9600, 19200, 38400))
	regProtocol      = regmap.At(0x0202, "protocol", regmap.Enum(protocols))
	regParity        = regmap.At(0x0203, "parity", regmap.OneOf(modbus.ParityNone, modbus.ParityEven, modbus.ParityOdd))
	regDataBits      = regmap.At(0x0204, "data_bits", regmap.Word(decodeDataBits, encodeDataBits))
	regStopBits      = regmap.At(0x0205, "stop_bits", regmap.OneOf(1, 2))
	regResponseDelay = regmap.At(0x0206, "response_delay", regmap.DurationOrOff(10*time.Millisecond, 0, MaxResponseDelay))
	regActiveOutput  = regmap.At(0x0207, "active_output", regmap.DurationOrOff(time.Second, time.Second, 255*time.Second))
)

const (
	minTemperature units.Celsius = -40
	maxTemperature units.Celsius = 80

	// calibrateNow, written to a point's register, is a command and not a point.
	calibrateNow = 0xFFFF

	eightDataBits = 1
)

// erasable declares a number for which 0xFFFF is unknown. What that would mean
// as a number stands in, since it is far out of range.
func erasable(addr uint16, name string, codec regmap.Codec[float64]) regmap.Register[float64] {
	const erased = 0xFFFF
	decode := codec.Decode
	standIn, _ := decode([]uint16{erased})
	codec.Decode = func(regs []uint16) (float64, error) {
		if regs[0] == erased {
			return 0, errs.BadReplyf("0x%04X is erased memory", erased)
		}
		return decode(regs)
	}
	return regmap.At(addr, name, codec).StandIn(standIn)
}

// coefficient is a factor from zero to high. One that would round to zero is
// refused, because off is not the nearest thing to a small effect.
func coefficient(perUnit, high float64, cure string) regmap.Codec[float64] {
	codec := regmap.Scaled(perUnit, 0, high)
	encode := codec.Encode
	codec.Encode = func(v float64) ([]uint16, error) {
		regs, err := encode(v)
		if err == nil && regs[0] == 0 && v != 0 {
			return nil, errs.Invalidf("%v would round to 0, which is off: %s", v, cure)
		}
		return regs, err
	}
	return codec
}

func decodeDataBits(code uint16) (int, error) {
	if code != eightDataBits {
		return 0, errs.BadReplyf("code %d is not the only known one, %d", code, eightDataBits)
	}
	return 8, nil
}

func encodeDataBits(bits int) (uint16, error) {
	if bits != 8 {
		return 0, errs.Invalidf("%d is not 8, the only size that the probe has", bits)
	}
	return eightDataBits, nil
}
