package psu

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

// A TemperatureUnit is what the supply's display and registers use. This
// package converts, and is always in °C.
type TemperatureUnit int32

// The temperature units.
const (
	TemperatureUnitCelsius TemperatureUnit = iota + 1
	TemperatureUnitFahrenheit
)

var temperatureUnits = enum.Table[TemperatureUnit]{
	{Value: TemperatureUnitCelsius, Text: "celsius", Code: 0},
	{Value: TemperatureUnitFahrenheit, Text: "fahrenheit", Code: 1},
}

// String returns "celsius" or "fahrenheit".
func (u TemperatureUnit) String() string { return temperatureUnits.String(u) }

// MarshalText returns the text of String.
func (u TemperatureUnit) MarshalText() ([]byte, error) { return temperatureUnits.Marshal(u) }

// UnmarshalText accepts the text of String, in any case.
func (u *TemperatureUnit) UnmarshalText(text []byte) error {
	return temperatureUnits.Unmarshal(u, text)
}

// A scale is the number of a unit's degrees in five of Celsius, and its value at 0 °C.
type scale struct{ perFive, zero float64 }

func (u TemperatureUnit) scale() scale {
	if u == TemperatureUnitFahrenheit {
		return scale{perFive: 9, zero: 32}
	}
	return scale{perFive: 5}
}

func (u TemperatureUnit) known() bool {
	return u == TemperatureUnitCelsius || u == TemperatureUnitFahrenheit
}

func selectedUnit(image regmap.Image) TemperatureUnit {
	return temperatureUnits.Decode(image[regTemperatureUnit.Addr])
}

// inUnit returns codec, unless the unit that it counts in is not known.
func inUnit[V any](unit TemperatureUnit, codec regmap.Codec[V]) regmap.Codec[V] {
	if !unit.known() {
		return undecodable[V](codec.Len, fmt.Errorf("the temperature unit is %v: set that first", unit))
	}
	return codec
}

// celsius works in whole steps, so that 77.9 °F is exactly 25.5 °C.
func (s scale) celsius(steps int16, perDegree float64) float64 {
	return (float64(steps) - s.zero*perDegree) * 5 / (s.perFive * perDegree)
}

func (s scale) fromCelsius(celsius float64) float64 { return celsius*s.perFive/5 + s.zero }

// degrees is a value from low to high °C, in a signed register that counts on scale s.
func degrees[V ~float64](s scale, perDegree float64, low, high V) regmap.Codec[V] {
	raw := register.Int16()
	onScale := regmap.ScaledIn(raw, perDegree, s.fromCelsius(float64(low)), s.fromCelsius(float64(high)))
	return regmap.Codec[V]{
		Len: raw.Len(),
		Decode: func(regs []uint16) (V, error) {
			steps, err := raw.Decode(regs)
			return V(s.celsius(steps, perDegree)), err
		},
		Encode: func(v V) ([]uint16, error) {
			regs, err := onScale.Encode(s.fromCelsius(float64(v)))
			if err != nil {
				return nil, regmap.Outside(v, low, high) // in °C
			}
			return regs, nil
		},
	}
}

// reading is a measured temperature, which is never written.
func reading(unit TemperatureUnit) regmap.Codec[units.Celsius] {
	return inUnit(unit, degrees[units.Celsius](unit.scale(), 10, 0, 0))
}

// probeReading is nil when no probe is plugged in.
func probeReading(unit TemperatureUnit) regmap.Codec[*units.Celsius] {
	return regmap.Codec[*units.Celsius]{Len: 1, Decode: func(regs []uint16) (*units.Celsius, error) {
		if regs[0] == noProbe {
			return nil, nil
		}
		t, err := reading(unit).Decode(regs)
		return &t, err
	}}
}

// offset is a difference, to which no 32 °F is added.
func offset(unit TemperatureUnit) regmap.Codec[units.CelsiusDelta] {
	return inUnit(unit, degrees[units.CelsiusDelta](scale{perFive: unit.scale().perFive}, 10, -10, 10))
}

func (s *supply) limitStepsPerDegree() float64 {
	if s.model.TemperatureLimitsInTenths {
		return 10
	}
	return 1
}

func (s *supply) temperatureLimit(unit TemperatureUnit) regmap.Codec[units.Celsius] {
	return inUnit(unit, degrees[units.Celsius](unit.scale(), s.limitStepsPerDegree(), 1, 150))
}

// probeLimit is off at a register value of 0, in either unit.
func (s *supply) probeLimit(unit TemperatureUnit) regmap.Codec[units.Celsius] {
	codec := orOff(s.temperatureLimit(unit))
	decode := codec.Decode
	codec.Decode = func(regs []uint16) (units.Celsius, error) {
		if regs[0] == 0 {
			return 0, nil
		}
		t, err := decode(regs)
		if t == 0 {
			t = 0.01 // 32 °F is a limit, and must not read as off
		}
		return t, err
	}
	return codec
}

// withConvertedLimits adds to the writes of a change of unit those that keep the
// temperature limits where they are. They follow the unit, in case the supply
// converts them too. On the way to °C they also go ahead of it, or a supply that
// keeps the bare numbers would be left with 203 °C for 203 °F if the link died.
func (s *supply) withConvertedLimits(ctx context.Context, writes []write, from, to TemperatureUnit) ([]write, error) {
	if !from.known() {
		return writes, nil // nothing says what the limits meant
	}
	limits, err := s.convertedLimits(ctx, from, to)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(writes, func(w write) bool { return w.Addr == regTemperatureUnit.Addr })
	writes = slices.Insert(writes, i+1, limits...)
	if to == TemperatureUnitCelsius {
		writes = slices.Insert(writes, i, limits...)
	}
	return writes, nil
}

func (s *supply) convertedLimits(ctx context.Context, from, to TemperatureUnit) ([]write, error) {
	var writes []write
	perDegree := s.limitStepsPerDegree()
	for n := range groupCount {
		image := regmap.Image{}
		if err := image.Read(ctx, s.client, s.groupSpan(n)); err != nil {
			return nil, err
		}
		r := s.limitRegisters(n, to)
		for _, limit := range []regmap.Register[units.Celsius]{r.overTemperature, r.probeTemperature} {
			word := image[limit.Addr]
			if word == 0 || word == erasedWord { // 0 is off, or a limit that the model lacks
				continue
			}
			steps := math.Round(to.scale().fromCelsius(from.scale().celsius(int16(word), perDegree)) * perDegree)
			limit.Name = fmt.Sprintf("%s of group %d", limit.Name, n)
			// Below freezing there is no whole degree that does not mean off.
			writes = append(writes, rawWrite(limit, uint16(min(max(steps, 1), math.MaxInt16))))
		}
	}
	return writes, nil
}
