package ectds10_test

import (
	"math"
	"testing"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

func TestAnalogueConversions(t *testing.T) {
	// The manual works each range out for 0.3 V and for 6.4 mA.
	for r, tt := range map[ectds10.Range]struct{ worked, full string }{
		ectds10.Range2000:  {"300 µS/cm", "2000 µS/cm"},
		ectds10.Range5000:  {"750 µS/cm", "5000 µS/cm"},
		ectds10.Range10000: {"1500 µS/cm", "10000 µS/cm"},
		ectds10.Range20000: {"3000 µS/cm", "20000 µS/cm"},
	} {
		for v, text := range map[units.Volts]string{0: "0 µS/cm", 0.3: tt.worked, 2: tt.full} {
			got, err := ectds10.ConductivityFromVoltage(v, r)
			want(t, got.String(), err, text)
		}
		for i, text := range map[units.Milliamps]string{4: "0 µS/cm", 6.4: tt.worked, 20: tt.full} {
			got, err := ectds10.ConductivityFromCurrent(i, r)
			want(t, got.String(), err, text)
		}
	}
}

func TestAnalogueSignalOutOfRange(t *testing.T) {
	for text, err := range map[string]error{
		"-0.01 V is outside 0 V to 2 V":                            failure(ectds10.ConductivityFromVoltage(-0.01, ectds10.Range5000)),
		"2.01 V is outside 0 V to 2 V":                             failure(ectds10.ConductivityFromVoltage(2.01, ectds10.Range5000)),
		"NaN V is outside":                                         failure(ectds10.ConductivityFromVoltage(units.Volts(math.NaN()), ectds10.Range5000)),
		"0 mA is outside 4 mA to 20 mA":                            failure(ectds10.ConductivityFromCurrent(0, ectds10.Range5000)),
		"20.1 mA is outside 4 mA to 20 mA":                         failure(ectds10.ConductivityFromCurrent(20.1, ectds10.Range5000)),
		"range: invalid(0) is not one of 2000, 5000, 10000, 20000": failure(ectds10.ConductivityFromCurrent(12, 0)),
	} {
		expect.Error(t, err, modbus.ErrInvalid, text)
	}
}
