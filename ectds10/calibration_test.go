package ectds10_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/units"
)

var factoryCalibration = ectds10.Calibration{Point1413: 223, Point12880: 1851}

func TestCalibrationFrames(t *testing.T) {
	const low, high = "01 06 0030 FFFF 8875", "01 06 0031 FFFF D9B5"
	const read, held = "01 03 0030 0002 C404", "01 03 04 00DF 073B 882A"
	ctx, probe := t.Context(), scripted(t, low, low, high, high, read, held,
		"01 10 0030 0002 04 00DF 073B 82A2", "01 10 0030 0002 41C7", read, held)

	ok(t, probe.Calibrate(ctx, ectds10.Standard1413))
	ok(t, probe.Calibrate(ctx, ectds10.Standard12880))
	got, err := probe.ReadCalibration(ctx)
	want(t, got, err, factoryCalibration)
	ok(t, probe.SetCalibration(ctx, got))
}

func TestSavedPointsUndoABadCalibration(t *testing.T) {
	ctx, b := t.Context(), newBench(t)
	points, err := b.probe.ReadCalibration(ctx)
	ok(t, err)
	file, err := json.Marshal(points)
	want(t, string(file), err, `{"point_1413":223,"point_12880":1851}`)

	b.world.SetConductivity(500)
	ok(t, b.probe.Calibrate(ctx, ectds10.Standard1413))
	b.wantReading(t, 1413)

	var saved ectds10.Calibration
	ok(t, json.Unmarshal(file, &saved))
	ok(t, b.probe.SetCalibration(ctx, saved))
	b.wantReading(t, 500)
}

// wantReading allows for the points being whole counts, of about 7 µS/cm each.
func (b bench) wantReading(t *testing.T, want units.MicrosiemensPerCm) {
	t.Helper()
	if got, err := b.probe.ReadConductivity(t.Context()); err != nil || math.Abs(float64(got-want)) > 5 {
		t.Errorf("the probe reads %v, %v, want about %v", got, err, want)
	}
}

func TestIncompleteCalibrationFileIsRefused(t *testing.T) {
	for file, text := range map[string]string{
		`{"point_1413": 200}`:                      "point_12880 is missing",
		`{"point_12880": 1800}`:                    "point_1413 is missing",
		`{"point_1413": 200, "point_12880": null}`: "point_12880 is missing",
		`{}`:          "point_1413 is missing",
		`null`:        "point_1413 is missing",
		`[200, 1800]`: "want a JSON object",
		`{"point_1413": 200, "point_1288": 1800}`:    `unknown key "point_1288"`,
		`{"point_1413": 200, "point_12880": 67387}`:  "67387",
		`{"point_1413": -200, "point_12880": 1800}`:  "-200",
		`{"point_1413": 200.5, "point_12880": 1800}`: "200.5",
	} {
		got := factoryCalibration
		expect.Error(t, json.Unmarshal([]byte(file), &got), modbus.ErrInvalid, text)
		want(t, got, nil, factoryCalibration)
	}
}

func TestSetCalibrationNoticesAProbeThatIgnoresIt(t *testing.T) {
	b := newBench(t)
	b.faults.Once(func(_ context.Context, req modbus.Request, _ modbus.Transport) (modbus.Response, error) {
		return modbus.Response{Function: req.Function, Data: req.Data[:4]}, nil
	}, modbustest.IsWrite)
	err := b.probe.SetCalibration(t.Context(), ectds10.Calibration{Point1413: 200, Point12880: 1700})
	expect.Error(t, err, modbus.ErrBadReply, "the probe holds 223 and 1851, not 200 and 1700")
}

// guidedTest runs f on a new bench, in a bubble where waiting is free.
func guidedTest(t *testing.T, name string, f func(*testing.T, bench)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { f(t, newBench(t)) }) })
}

func TestGuidedCalibration(t *testing.T) {
	guidedTest(t, "corrects an aged electrode", func(t *testing.T, b bench) {
		b.world.SetSensitivity(0.9)
		low, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{})
		want(t, low, err, ectds10.CalibrationResult{
			Standard: ectds10.Standard1413,
			Reading:  ectds10.Reading{Temperature: 25, Conductivity: 1272, Salinity: 700, TDS: 636},
			Old:      factoryCalibration,
			New:      ectds10.Calibration{Point1413: 203, Point12880: 1851},
		})
		b.world.SetConductivity(12880)
		high, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard12880, ectds10.CalibrationOptions{})
		want(t, []ectds10.Calibration{high.Old, high.New}, err, []ectds10.Calibration{low.New, {Point1413: 203, Point12880: 1668}})

		b.world.SetConductivity(5000)
		b.wantReading(t, 5000)
	})

	guidedTest(t, "waits until the reading has settled", func(t *testing.T, b bench) {
		settling := []units.MicrosiemensPerCm{900, 1200, 1380, 1413}
		b.world.SetDry(true)
		var steady []time.Duration
		result, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{
			SteadyFor: 3 * time.Second,
			Progress: func(p ectds10.CalibrationProgress) {
				b.wantNoWrites(t)
				want(t, []time.Duration{p.Elapsed, p.Needed}, nil, []time.Duration{time.Duration(len(steady)) * time.Second, 3 * time.Second})
				b.world.SetDry(false)
				b.world.SetConductivity(settling[min(len(steady), len(settling)-1)])
				steady = append(steady, p.Steady/time.Second)
			},
		})
		want(t, result.New, err, factoryCalibration)
		want(t, steady, nil, []time.Duration{0, 0, 0, 0, 0, 1, 2, 3})
	})

	guidedTest(t, "takes a flickering last step for steady", func(t *testing.T, b bench) {
		var last ectds10.CalibrationProgress
		b.world.SetConductivity(1410)
		_, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{
			Progress: func(p ectds10.CalibrationProgress) {
				last = p
				b.world.SetConductivity(1410 + 1420 - p.Reading.Conductivity)
				b.world.SetTemperature(25 + 25.2 - p.Reading.Temperature)
			},
		})
		want(t, last.Elapsed, err, 10*time.Second)
	})

	guidedTest(t, "needs three readings on a slow link", func(t *testing.T, b bench) {
		readings := 0
		_, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{
			Interval: time.Minute, Progress: func(ectds10.CalibrationProgress) { readings++ },
		})
		want(t, readings, err, 3)
	})
}

func TestGuidedCalibrationRefuses(t *testing.T) {
	type options = ectds10.CalibrationOptions
	anything := options{AnyConductivity: true, AnyTemperature: true}
	for name, tt := range map[string]struct {
		conductivity units.MicrosiemensPerCm
		temperature  units.Celsius
		opts         options
		err          error
		text         string
	}{
		"the other standard":   {12880, 25, options{}, ectds10.ErrWrongConductivity, "12880 µS/cm is more than 20 % from 1413 µS/cm"},
		"just too low":         {1130, 25, options{AnyTemperature: true}, ectds10.ErrWrongConductivity, "1130 µS/cm"},
		"just too high":        {1696, 25, options{}, ectds10.ErrWrongConductivity, "1696 µS/cm"},
		"too cold":             {1413, 21.9, options{AnyConductivity: true}, ectds10.ErrWrongTemperature, "21.9 °C is more than 3 °C from 25 °C"},
		"too warm":             {1413, 28.1, options{}, ectds10.ErrWrongTemperature, "28.1 °C"},
		"zero, whatever else":  {0, 25, anything, ectds10.ErrDry, "0 µS/cm"},
		"fault, whatever else": {1413, -300, anything, ectds10.ErrTemperatureFault, "-30000"},
		"not the low edge":     {1131, 22, options{}, nil, ""},
		"not the high edge":    {1695, 28, options{}, nil, ""},
		"not when overridden":  {500, 10, anything, nil, ""},
	} {
		guidedTest(t, name, func(t *testing.T, b bench) {
			b.world.SetConductivity(tt.conductivity)
			b.world.SetTemperature(tt.temperature)
			_, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, tt.opts)
			if tt.err == nil {
				want(t, len(b.traffic.Writes()), err, 1)
				return
			}
			expect.Error(t, err, tt.err, tt.text)
			b.wantNoWrites(t)
		})
	}
}

func TestGuidedCalibrationGivesUpOnADrift(t *testing.T) {
	for name, drift := range map[string]func(bench, ectds10.Reading){
		"conductivity": func(b bench, r ectds10.Reading) { b.world.SetConductivity(r.Conductivity + 2) },
		"temperature":  func(b bench, r ectds10.Reading) { b.world.SetTemperature(r.Temperature + 0.03) },
	} {
		guidedTest(t, name, func(t *testing.T, b bench) {
			start := time.Now()
			_, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{
				MaxWait: time.Minute, Progress: func(p ectds10.CalibrationProgress) { drift(b, p.Reading) },
			})
			expect.Error(t, err, ectds10.ErrUnsteady, "within 1m0s")
			want(t, time.Since(start), nil, time.Minute)
			b.wantNoWrites(t)
		})
	}
}

func TestGuidedCalibrationInterrupted(t *testing.T) {
	calibrate := func(ctx context.Context, b bench, limit time.Duration) (ectds10.CalibrationResult, error) {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		return b.probe.CalibrateGuided(ctx, ectds10.Standard1413, ectds10.CalibrationOptions{})
	}
	guidedTest(t, "while waiting", func(t *testing.T, b bench) {
		_, err := calibrate(t.Context(), b, 4500*time.Millisecond)
		expect.Error(t, err, context.DeadlineExceeded, "calibrate: ")
		b.wantNoWrites(t)
	})
	guidedTest(t, "after the command", func(t *testing.T, b bench) {
		result, err := calibrate(t.Context(), b, 10500*time.Millisecond)
		var partial *modbus.PartialError
		if !errors.As(err, &partial) {
			t.Fatalf("got %v, want a partial error", err)
		}
		want(t, partial.Applied, nil, []string{"point_1413"})
		want(t, result.Old, nil, factoryCalibration)
	})
	guidedTest(t, "by a lost reply", func(t *testing.T, b bench) {
		b.faults.Once(modbustest.LoseReply(), modbustest.IsWrite)
		result, err := calibrate(t.Context(), b, time.Hour)
		expect.Error(t, err, modbus.ErrOutcomeUnknown, "point_1413")
		want(t, result.Old, nil, factoryCalibration)
		want(t, len(b.traffic.Writes()), nil, 1)
	})
}

func TestGuidedCalibrationNeverReturnsTheCommandAsAPoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := factoryMemory() // it keeps whatever is written
		memory.SetInputRegisters(0, 2500, 0, 1413, 777, 707)
		probe := ectds10.New(memory, 1)

		time.AfterFunc(12500*time.Millisecond, func() { memory.SetHoldingRegisters(0x30, 220) })
		result, err := probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{})
		want(t, result.New.Point1413, err, 220)

		_, err = probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{})
		expect.Error(t, err, modbus.ErrBadReply, "still holds the command")
	})
}
