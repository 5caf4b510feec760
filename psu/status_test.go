package psu_test

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

func TestStatusOnBothScales(t *testing.T) {
	probe := units.Celsius(-5.5)
	sk := psu.Status{
		VoltageSetPoint: 12, CurrentSetPoint: 6.1, Voltage: 4.35, Current: 1.5, Power: 6.53, InputVoltage: 24.01,
		Charge: 65.538, Energy: 196.612, OnTime: 100*time.Hour + 2*time.Minute + 3*time.Second,
		Temperature: 31.4, ProbeTemperature: &probe,
		OutputOn: true, Regulation: psu.RegulationConstantCurrent, Locked: true,
	}
	xy := sk
	xy.CurrentSetPoint, xy.Current, xy.Power = 61, 15, 65.3
	for model, want := range map[psu.Model]psu.Status{psu.SK120: sk, psu.XY6020L: xy} {
		memory := modbustest.NewMemory(1)
		memory.SetHoldingRegisters(0, 1200, 6100, 435, 1500, 653, 2401, 2, 1, 4, 3, 100, 2, 3, 314, 0xFFC9, 1, 0, 1, 1, 0)
		wire := modbustest.NewRecorder(memory)
		got, err := psu.New(wire, 1, psu.WithModel(model)).ReadStatus(t.Context())
		expect.OK(t, err)
		if diff := cmp.Diff(want, got); diff != "" || len(wire.Exchanges()) != 1 {
			t.Errorf("%v, in %d requests:\n%s", model, len(wire.Exchanges()), diff)
		}
	}
}

func statusWith(t *testing.T, addr uint16, values ...uint16) (psu.Status, error) {
	memory := memoryOf(0x5959)
	memory.SetHoldingRegisters(addr, values...)
	return psu.New(memory, 1).ReadStatus(t.Context())
}

func TestStatusIsAlwaysInCelsius(t *testing.T) {
	s, err := statusWith(t, 0x0D, 770, 0xFFD8, 0, 0, 0, 0, 1) // 77 °F and -4 °F
	expect.OK(t, err)
	if s.Temperature != 25 || *s.ProbeTemperature != -20 {
		t.Errorf("got %v and %v; want 25 °C and -20 °C", s.Temperature, *s.ProbeTemperature)
	}
}

func TestAbsentProbe(t *testing.T) {
	for unit := range uint16(2) {
		s, err := statusWith(t, 0x0E, 8888, 0, 0, 0, 0, unit)
		if err != nil || s.ProbeTemperature != nil {
			t.Errorf("unit %d: got %v, %v; want no probe", unit, s.ProbeTemperature, err)
		}
	}
}

func TestTripIsACodeNotBits(t *testing.T) {
	for code, want := range []string{
		"none", "over-voltage", "over-current", "over-power", "low-input", "charge-limit", "time-limit",
		"over-temperature", "no-output", "energy-limit", "input-current", "probe-temperature", "unknown(12)",
	} {
		s, err := statusWith(t, 0x10, uint16(code))
		expect.Value(t, want)(s.Trip.String(), err)
	}
}
