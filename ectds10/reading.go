package ectds10

import (
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/units"
)

// ErrTemperatureFault means that the probe sent a fault code in place of a
// temperature. The error's text has the code.
var ErrTemperatureFault = errors.New("temperature sensor fault")

// A Reading is the probe's measurements at one moment.
type Reading struct {
	Temperature units.Celsius `json:"temperature_c"`

	// Conductivity is compensated as [Config] says. A dry probe reads 0.
	Conductivity units.MicrosiemensPerCm `json:"conductivity_us_cm"`

	// Salinity and TDS (total dissolved solids) are not measured: each is the
	// conductivity times its coefficient in [Config].
	Salinity units.MilligramsPerLiter `json:"salinity_mg_l"`
	TDS      units.MilligramsPerLiter `json:"tds_mg_l"`
}

// String returns text such as "1413 µS/cm at 25 °C, salinity 777 mg/L, TDS 707 mg/L".
func (r Reading) String() string {
	return fmt.Sprintf("%v at %v, salinity %v, TDS %v", r.Conductivity, r.Temperature, r.Salinity, r.TDS)
}

var readingTable = regmap.Table[Reading]{
	regmap.Bind(regTemperature, func(r *Reading) *units.Celsius { return &r.Temperature }),
	regmap.Bind(regConductivity, func(r *Reading) *units.MicrosiemensPerCm { return &r.Conductivity }),
	regmap.Bind(regSalinity, func(r *Reading) *units.MilligramsPerLiter { return &r.Salinity }),
	regmap.Bind(regTDS, func(r *Reading) *units.MilligramsPerLiter { return &r.TDS }),
}

// Read returns all four measurements from one request, so that they belong
// together. It fails with [ErrTemperatureFault] if there is no temperature.
func (d *Device) Read(ctx context.Context) (Reading, error) {
	r, err := d.read(ctx)
	return r, d.base.Wrap("read", err)
}

// ReadConductivity returns the conductivity, compensated as [Config] says. A
// dry probe reads 0.
//
// It answers even while the temperature sensor has a fault, when the
// compensation may be wrong. Use [Device.Read] to be told of that.
func (d *Device) ReadConductivity(ctx context.Context) (units.MicrosiemensPerCm, error) {
	c, err := measure(ctx, d, regConductivity, basicSpan)
	return c, d.base.Wrap("read conductivity", err)
}

// ReadTemperature returns the temperature, from -40 °C to 80 °C, or
// [ErrTemperatureFault].
func (d *Device) ReadTemperature(ctx context.Context) (units.Celsius, error) {
	t, err := measure(ctx, d, regTemperature, basicSpan)
	if err == nil {
		err = checkTemperature(t)
	}
	if err != nil {
		return 0, d.base.Wrap("read temperature", err)
	}
	return t, nil
}

// ReadRaw returns the count of the converter behind the conductivity, from 0
// to 4000. It has no unit, and serves to diagnose an electrode.
func (d *Device) ReadRaw(ctx context.Context) (uint16, error) {
	raw, err := measure(ctx, d, regRaw, regRaw.Span())
	return raw, d.base.Wrap("read raw value", err)
}

// basicSpan is the manual's own request for temperature and conductivity. With
// one request for both, a late reply to either cannot be taken for the other.
var basicSpan = regmap.Between(regTemperature.Addr, regConductivity.Addr)

func (d *Device) read(ctx context.Context) (Reading, error) {
	image, err := d.readInputs(ctx, regmap.Between(regTemperature.Addr, regTDS.Addr))
	if err != nil {
		return Reading{}, err
	}
	r, err := readingTable.Decode(image)
	if err == nil {
		err = checkTemperature(r.Temperature)
	}
	if err != nil {
		return Reading{}, err
	}
	return r, nil
}

func measure[V any](ctx context.Context, d *Device, r regmap.Register[V], span regmap.Span) (none V, err error) {
	image, err := d.readInputs(ctx, span)
	if err != nil {
		return none, err
	}
	return r.From(image)
}

func (d *Device) readInputs(ctx context.Context, span regmap.Span) (regmap.Image, error) {
	regs, err := d.base.Client.ReadInputRegisters(ctx, span.Addr, span.Len)
	if err != nil {
		return nil, err
	}
	image := regmap.Image{}
	image.Put(span.Addr, regs)
	return image, nil
}

func checkTemperature(t units.Celsius) error {
	if t < minTemperature || t > maxTemperature {
		return fmt.Errorf("%w (code %.0f): check the electrode's cable", ErrTemperatureFault, 100*float64(t))
	}
	return nil
}
