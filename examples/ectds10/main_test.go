package main

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
)

func TestOnTheSimulator(t *testing.T) {
	const want = `compensation external at 2 % a degree, electrode constant 1
1272 µS/cm at 25 °C, salinity 700 mg/L, TDS 636 mg/L
calibrating at 1413 µS/cm
  1272 µS/cm, steady for 0s of 400ms
  1272 µS/cm, steady for 200ms of 400ms
  1272 µS/cm, steady for 400ms of 400ms
old points {Point1413:223 Point12880:1851}
new points {Point1413:203 Point12880:1851}
1413 µS/cm at 25 °C, salinity 777 mg/L, TDS 707 mg/L
`
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		if err := run(t.Context(), &out, options{unit: 1}); err != nil || out.String() != want {
			t.Errorf("got %v and:\n%swant:\n%s", err, &out, want)
		}
	})
}

func TestOnALinkItOnlyReads(t *testing.T) {
	tank := sim.NewECTDS10(4)
	tank.SetDry(true)
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(tank))
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	var out strings.Builder
	if err := run(t.Context(), &out, options{link: server.URL(), unit: 4}); err != nil || !strings.HasSuffix(out.String(), "the probe may be dry\n") {
		t.Errorf("got %v and:\n%s", err, &out)
	}
}

func TestTheWrongStandardIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		probe := ectds10.New(sim.NewBus(sim.NewECTDS10(1)), 1)
		err := calibrate(t.Context(), &out, probe, ectds10.Standard12880, ectds10.CalibrationOptions{})
		if !errors.Is(err, ectds10.ErrWrongConductivity) || strings.Contains(out.String(), "points") {
			t.Errorf("got %v and:\n%s", err, &out)
		}
	})
}

func TestBadUnit(t *testing.T) {
	if err := run(t.Context(), io.Discard, options{unit: 257}); err == nil || err.Error() != "-unit 257 is outside 1 to 255" {
		t.Errorf("got %v", err)
	}
}
