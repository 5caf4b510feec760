// Package units names the physical quantities that the drivers read and set.
//
// Each is a plain number in the unit of its name, so constants and arithmetic
// work as usual while the compiler refuses a current where a voltage belongs.
package units

import "strconv"

// Volts is a voltage.
type Volts float64

// Amps is a current.
type Amps float64

// Milliamps is a small current, such as that of a 4-20 mA loop.
type Milliamps float64

// Watts is a power.
type Watts float64

// AmpHours is a charge.
type AmpHours float64

// WattHours is an energy.
type WattHours float64

// Celsius is a temperature.
type Celsius float64

// CelsiusDelta is a difference between two temperatures.
type CelsiusDelta float64

// MicrosiemensPerCm is an electrical conductivity.
type MicrosiemensPerCm float64

// MilligramsPerLiter is a concentration. In water it is close to parts per million.
type MilligramsPerLiter float64

// Megahertz is a radio frequency.
type Megahertz float64

// DBm is a radio power, in decibels relative to one milliwatt.
type DBm int

// String returns text such as "4.35 V".
func (v Volts) String() string { return format(v, "V") }

// String returns text such as "1.5 A".
func (a Amps) String() string { return format(a, "A") }

// String returns text such as "6.4 mA".
func (a Milliamps) String() string { return format(a, "mA") }

// String returns text such as "60 W".
func (w Watts) String() string { return format(w, "W") }

// String returns text such as "2.2 Ah".
func (q AmpHours) String() string { return format(q, "Ah") }

// String returns text such as "7.4 Wh".
func (e WattHours) String() string { return format(e, "Wh") }

// String returns text such as "20.7 °C".
func (t Celsius) String() string { return format(t, "°C") }

// String returns text such as "-1.5 °C".
func (d CelsiusDelta) String() string { return format(d, "°C") }

// String returns text such as "1413 µS/cm".
func (c MicrosiemensPerCm) String() string { return format(c, "µS/cm") }

// String returns text such as "700 mg/L".
func (c MilligramsPerLiter) String() string { return format(c, "mg/L") }

// String returns text such as "433.125 MHz".
func (f Megahertz) String() string { return format(f, "MHz") }

// String returns text such as "-87 dBm".
func (p DBm) String() string { return strconv.Itoa(int(p)) + " dBm" }

// Twelve digits hold any 32-bit counter, and hide the noise that arithmetic
// leaves in the last places of a float64.
const significantDigits = 12

func format[Q ~float64](q Q, symbol string) string {
	if q == 0 {
		return "0 " + symbol // never "-0"
	}
	return strconv.FormatFloat(float64(q), 'g', significantDigits, 64) + " " + symbol
}
