package units_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/modbuskit/modbuskit/units"
)

func TestString(t *testing.T) {
	tenth := units.Volts(0.1) // a variable, so that sums are not exact
	for want, quantity := range map[string]fmt.Stringer{
		"4.35 V":         units.Volts(4.35),
		"0.3 V":          tenth + tenth + tenth,
		"0 V":            units.Volts(math.Copysign(0, -1)),
		"NaN V":          units.Volts(math.NaN()),
		"0.001 A":        units.Amps(0.001),
		"6.4 mA":         units.Milliamps(6.4),
		"1200 W":         units.Watts(1200),
		"4294967.295 Ah": units.AmpHours(math.MaxUint32 / 1000.0),
		"7.4 Wh":         units.WattHours(7.4),
		"-2.51 °C":       units.Celsius(-2.51),
		"-1.5 °C":        units.CelsiusDelta(-1.5),
		"12880 µS/cm":    units.MicrosiemensPerCm(12880),
		"700 mg/L":       units.MilligramsPerLiter(700),
		"433.125 MHz":    units.Megahertz(433.125),
		"-87 dBm":        units.DBm(-87),
	} {
		if got := quantity.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
