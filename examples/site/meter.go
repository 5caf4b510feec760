package main

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

// The meter is made up, and laid out as many real ones are. docs/site.md has its
// datasheet, and walks through this file.

// A Meter is an energy meter for which there is no driver.
type Meter struct{ reader *register.Reader }

// A MeterReading is what a Meter measures.
type MeterReading struct {
	Voltage     units.Volts     `json:"voltage_v"`
	Current     units.Amps      `json:"current_a"`
	Power       units.Watts     `json:"power_w"`
	Energy      units.WattHours `json:"energy_wh"`
	Temperature *units.Celsius  `json:"temperature_c"` // nil without a sensor
	Overload    bool            `json:"overload"`
}

// NewMeter returns the meter at unit. It does no I/O.
func NewMeter(t modbus.Transport, unit uint8) *Meter {
	return &Meter{register.NewReader(modbus.NewClient(t, unit), register.WithMaxHole(10))}
}

// Read returns all of the meter's measurements.
func (m *Meter) Read(ctx context.Context) (r MeterReading, err error) {
	tenths := register.Scaled[units.Celsius](register.Int16(), 10)
	err = m.reader.Read(ctx,
		register.Input(0, &r.Voltage, register.Float32[units.Volts](modbus.ABCD)),
		register.Input(6, &r.Current, register.Float32[units.Amps](modbus.ABCD)),
		register.Input(12, &r.Power, register.Float32[units.Watts](modbus.ABCD)),
		register.Input(20, &r.Energy, register.Scaled[units.WattHours](register.Uint32(modbus.CDAB), 0.1)),
		register.Input(22, &r.Temperature, register.Optional(tenths, 0x8000)),
		register.Input(23, &r.Overload, register.Bit(2)),
	)
	return r, err
}

// String returns text such as "230.1 V, 1.5 A, 345 W, 1234560 Wh".
func (r MeterReading) String() string {
	return fmt.Sprintf("%v, %v, %v, %v", r.Voltage, r.Current, r.Power, r.Energy)
}
