package ectds10_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

var firstSeed = flag.Uint64("seed", 0, "varies the noise and the electrodes of the guided calibrations")

// calibrateTruly calibrates, and checks the promise: a success reads within 3 %
// once settled at 25 °C, and a refusal has changed nothing.
func calibrateTruly(t *testing.T, world *sim.ECTDS10, via modbus.Transport, s ectds10.Standard, opts ectds10.CalibrationOptions) error {
	t.Helper()
	ctx, direct := t.Context(), ectds10.New(sim.NewBus(world), 1)
	config, err := direct.ReadConfig(ctx)
	ok(t, err)
	result, refusal := ectds10.New(via, 1).CalibrateGuided(ctx, s, opts)

	time.Sleep(time.Hour)
	world.SetTemperature(25)
	expect.Value(t, config)(direct.ReadConfig(ctx))
	if refusal != nil {
		expect.Value(t, factoryCalibration)(direct.ReadCalibration(ctx))
		expect.Value(t, ectds10.CalibrationResult{})(result, nil)
		return refusal
	}
	expect.Value(t, result.New)(direct.ReadCalibration(ctx))
	if got, err := direct.ReadConductivity(ctx); err != nil || math.Abs(float64(got/s.Conductivity())-1) > 0.03 {
		t.Errorf("after a success it reads %v, %v in %v", got, err, s.Conductivity())
	}
	return nil
}

// noisy adds up to share of the conductivity to each reading, either way.
func noisy(device modbus.Transport, share float64, seed uint64) modbus.Transport {
	random := rand.New(rand.NewPCG(seed, 1))
	return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		reply, err := device.RoundTrip(ctx, req)
		if err == nil && req.Function == modbus.FuncReadInputRegisters {
			value := float64(binary.BigEndian.Uint16(reply.Data[5:]))
			binary.BigEndian.PutUint16(reply.Data[5:], uint16(math.Round(value*(1+share*(2*random.Float64()-1)))))
		}
		return reply, err
	})
}

func TestGuidedCalibrationJudgesTheTrend(t *testing.T) {
	t.Parallel()
	seed := *firstSeed
	for _, s := range []ectds10.Standard{ectds10.Standard1413, ectds10.Standard12880} {
		for _, kind := range []string{"fine", "coarse", "noisy"} {
			for _, gap := range []float64{-0.9, -0.28, -0.04, 0, 0.07, 0.28} {
				for _, constant := range []time.Duration{2 * time.Second, 20 * time.Second, time.Minute, 5 * time.Minute} {
					for _, maxWait := range []time.Duration{30 * time.Second, 5 * time.Minute} {
						if seed++; constant > 2*maxWait {
							continue // so slow a drift can hide for so short a wait
						}
						t.Run(fmt.Sprint(s, kind, gap, constant, maxWait), func(t *testing.T) {
							synctest.Test(t, func(t *testing.T) {
								world := sim.NewECTDS10(1)
								world.SetSensitivity(0.9 + float64(seed%7)/100)
								world.SetCoarse(kind == "coarse")
								world.SetConductivity(s.Conductivity() * units.MicrosiemensPerCm(1+gap))
								world.SetSettling(constant)
								world.SetConductivity(s.Conductivity())
								via := noisy(sim.NewBus(world), map[string]float64{"noisy": 0.003}[kind], seed)

								err := calibrateTruly(t, world, via, s, ectds10.CalibrationOptions{MaxWait: maxWait})
								left := math.Abs(gap) * math.Exp(-float64(maxWait-10*time.Second)/float64(constant))
								if err != nil && (left < 0.005 || !errors.Is(err, ectds10.ErrUnsteady)) {
									t.Errorf("got %v, with %.2f %% left to settle", err, 100*left)
								}
							})
						})
					}
				}
			}
		}
	}
}

// A quick swing and a slow one the other way add up to a reading that stands still
// for a moment, far from where it ends.
func TestAnOvershootIsNotTakenForSteady(t *testing.T) {
	for _, slow := range []float64{-0.05, 0.04, 0.06} {
		for _, quick := range []float64{-2 * slow, -4 * slow} {
			guidedTest(t, fmt.Sprint(slow, quick), func(t *testing.T, b bench) {
				start := time.Now()
				swinging := modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
					s := time.Since(start).Seconds()
					b.world.SetConductivity(units.MicrosiemensPerCm(1413 * (1 + quick*math.Exp(-s/10) + slow*math.Exp(-s/150))))
					defer b.world.SetConductivity(1413)
					return b.bus.RoundTrip(ctx, req)
				})
				ok(t, calibrateTruly(t, b.world, swinging, ectds10.Standard1413, ectds10.CalibrationOptions{}))
			})
		}
	}
}

func TestASteadyButNoisyProbeIsCalibrated(t *testing.T) {
	for _, noise := range []float64{0.004, 0.007} {
		for _, maxWait := range []time.Duration{30 * time.Second, 5 * time.Minute} {
			for seed := range uint64(4) {
				guidedTest(t, fmt.Sprint(noise, maxWait, seed), func(t *testing.T, b bench) {
					b.world.SetSensitivity(0.9)
					via := noisy(b.bus, noise, *firstSeed+seed)
					ok(t, calibrateTruly(t, b.world, via, ectds10.Standard1413, ectds10.CalibrationOptions{MaxWait: maxWait}))
				})
			}
		}
	}
}

func TestGuidedCalibrationMindsTheCompensation(t *testing.T) {
	const external, onboard, off = ectds10.CompensationExternal, ectds10.CompensationOnboard, ectds10.CompensationOff
	for _, tt := range []struct {
		compensation ectds10.Compensation
		coefficient  float64
		temperature  units.Celsius
		refused      bool
	}{
		{off, 2, 22, true}, {onboard, 2, 27, true}, {external, 0, 22, true}, {external, 4, 28, true}, {off, 2, 10, true},
		{external, 2, 55, true}, {external, 2, 10, false}, {external, 1.8, 22, false}, {off, 2, 24, false}, {onboard, 2, 25, false},
	} {
		guidedTest(t, fmt.Sprint(tt), func(t *testing.T, b bench) {
			b.world.SetTemperature(tt.temperature)
			ok(t, b.probe.UpdateConfig(t.Context(), func(c *ectds10.Config) error {
				c.Compensation, c.TemperatureCoefficient = tt.compensation, tt.coefficient
				return nil
			}))
			err := calibrateTruly(t, b.world, b.bus, ectds10.Standard1413, ectds10.CalibrationOptions{AnyTemperature: true, AnyConductivity: true})
			if tt.refused {
				expect.Error(t, err, ectds10.ErrWrongTemperature, "set compensation to external at 2 %")
			} else {
				ok(t, err)
			}
		})
	}
}

func TestGuidedCalibrationChecksTheResult(t *testing.T) {
	calibrate := func(t *testing.T, b bench) error {
		return calibrateTruly(t, b.world, b.faults, ectds10.Standard1413, ectds10.CalibrationOptions{AnyConductivity: true})
	}
	// storeWrongly makes the probe take its point in another liquid.
	storeWrongly := func(b bench) {
		b.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			b.world.SetConductivity(1330)
			defer b.world.SetConductivity(1413)
			return device.RoundTrip(ctx, req)
		}, modbustest.IsWrite)
	}
	for _, sensitivity := range []float64{0.85, 0.98, 0.992, 1} {
		for _, delay := range []time.Duration{2 * time.Second, 25 * time.Second} {
			guidedTest(t, fmt.Sprint("stored after ", delay, " at ", sensitivity), func(t *testing.T, b bench) {
				b.world.SetSensitivity(sensitivity)
				b.world.SetCalibrationDelay(delay)
				ok(t, calibrate(t, b))
			})
		}
	}
	guidedTest(t, "stored after 100 s", func(t *testing.T, b bench) {
		b.world.SetSensitivity(0.85)
		b.world.SetCalibrationDelay(100 * time.Second)
		ok(t, calibrate(t, b))
	})
	guidedTest(t, "ignored", func(t *testing.T, b bench) {
		b.world.SetSensitivity(0.96)
		b.world.SetIgnoresCalibration(true)
		expect.Error(t, calibrate(t, b), ectds10.ErrNotCalibrated, "reads 1356 µS/cm in the 1413 µS/cm standard, and its points have not changed")
		b.world.SetSensitivity(0.985)
		ok(t, calibrate(t, b))
	})
	guidedTest(t, "stored wrongly", func(t *testing.T, b bench) {
		storeWrongly(b)
		expect.Error(t, calibrate(t, b), ectds10.ErrNotCalibrated, "the old points are back")
		ok(t, calibrate(t, b))
	})
	guidedTest(t, "in a liquid beyond the other standard", func(t *testing.T, b bench) {
		b.world.SetConductivity(15001)
		expect.Error(t, calibrate(t, b), ectds10.ErrNotCalibrated, "as in the wrong liquid")
	})
	guidedTest(t, "stored wrongly for good", func(t *testing.T, b bench) {
		storeWrongly(b)
		b.faults.Once(modbustest.LoseRequest(), func(req modbus.Request) bool { return req.Function == modbus.FuncWriteRegisters })
		result, err := b.probe.CalibrateGuided(t.Context(), ectds10.Standard1413, ectds10.CalibrationOptions{})
		var partial *modbus.PartialError
		if !errors.As(err, &partial) || !errors.Is(err, ectds10.ErrNotCalibrated) || result.Old != factoryCalibration {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}

func TestSlipsOfTheHandAreRefused(t *testing.T) {
	ctx, b := t.Context(), newBench(t)
	for _, points := range []ectds10.Calibration{{Point1413: 1851, Point12880: 223}, {Point1413: 223, Point12880: 223}} {
		expect.Error(t, b.probe.SetCalibration(ctx, points), modbus.ErrInvalid, "the first must be the lower")
	}
	for text, c := range map[string]ectds10.Config{
		"temperature_coefficient_percent: 0.02 would round to 0, which is off: it is in percent": {TemperatureCoefficient: 0.02},
		"temperature_coefficient_percent: -0.02 would round to 0":                                {TemperatureCoefficient: -0.02},
		"tds_coefficient: 0.004 would round to 0":                                                {TDSCoefficient: 0.004},
	} {
		c.Compensation, c.ElectrodeConstant = ectds10.CompensationOff, 1
		expect.Error(t, b.probe.UpdateConfig(ctx, func(held *ectds10.Config) error { *held = c; return nil }), modbus.ErrInvalid, text)
	}
	b.wantNoWrites(t)
}
