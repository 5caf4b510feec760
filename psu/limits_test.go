package psu_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

var someLimits = psu.Limits{
	LowInput: 10.5, OverVoltage: 13, OverCurrent: 2.5, OverPower: 30, Time: 90 * time.Minute,
	Charge: 70, Energy: 1000, OverTemperature: 80,
}

func TestEveryLimitGoesToTheGroupInForce(t *testing.T) {
	ctx, want := t.Context(), someLimits
	replace := edit(func(l *psu.Limits) { *l = want })

	xy := newRig(t, xy6020l)
	xy.poke(0x1D, 3)
	expect.OK(t, xy.UpdateLimits(ctx, replace))
	xy.wantRegisters(0x50, 500, 2010, 1050, 1300, 250, 30, 1, 30, 0x1170, 1, 0x86A0, 1, 80, 0)
	expect.Value(t, want)(xy.ReadLimits(ctx))
	expect.Value(t, 0)(xy.ReadGroupInForce(ctx))

	want.ProbeTemperature = 45
	expect.Error(t, xy.UpdateLimits(ctx, replace), errors.ErrUnsupported, "probe_temperature_c")

	sk := newRig(t, sk120)
	sk.poke(0x1D, 3)
	expect.OK(t, sk.UpdateLimits(ctx, replace))
	sk.wantRegisters(0x80, 500, 6100, 1050, 1300, 2500, 300, 1, 30, 0x1170, 1, 0x86A0, 1, 80, 0, 45)
	expect.Value(t, want)(sk.ReadLimits(ctx))
	expect.Value(t, 3)(sk.ReadGroupInForce(ctx))
}

func TestLimitSettersFollowThePanelAndWriteOneLimit(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	expect.OK(t, r.SetOverVoltageLimit(ctx, 13))
	r.poke(0x1D, 9)
	expect.OK(t, r.SetOverVoltageLimit(ctx, 13))
	expect.OK(t, r.SetOverVoltageLimit(ctx, 13))
	expect.OK(t, r.SetOverCurrentLimit(ctx, 2))
	expect.OK(t, r.SetOverPowerLimit(ctx, 25.5))
	expect.OK(t, r.SetTimeLimit(ctx, time.Hour+59*time.Minute+40*time.Second))
	expect.OK(t, r.SetTimeLimit(ctx, 0))
	r.wantWrites("53=1300 E3=1300 E4=2000 E5=255 E6=2,0 E6=0,0")
}

func TestTimeLimitHoldsWithoutTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, p := range products {
			r := newRig(t, p)
			r.poke(0x1D, 2)
			expect.OK(t, r.SetTimeLimit(t.Context(), 2*time.Minute))
			expect.OK(t, r.SetOutput(t.Context(), true))
			time.Sleep(time.Hour)
			s, err := r.ReadStatus(t.Context())
			if err != nil || s.Trip != psu.TripTimeLimit || r.supply.Output().TotalOnTime != 2*time.Minute {
				t.Errorf("%v: got %+v, %v, and an output of %+v", p.model, s, err, r.supply.Output())
			}
		}
	})
}

func TestTemperatureLimitsInFahrenheit(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	r.poke(0x13, 1)
	r.poke(0x5C, 203)
	l, err := r.ReadLimits(ctx)
	if err != nil || l.OverTemperature != 95 || l.ProbeTemperature != 0 {
		t.Errorf("got %+v, %v; want 95 °C and no probe limit", l, err)
	}
	expect.OK(t, r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.OverTemperature, l.ProbeTemperature = 80, 45 })))
	expect.OK(t, r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.ProbeTemperature = 0 })))
	r.wantWrites("5C=176 5E=113 5E=0")

	r.poke(0x5E, 32)
	expect.OK(t, r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.ProbeTemperature = 0 })))
	r.wantWrites("5E=0")
}

func TestOneBadLimitStopsThemAll(t *testing.T) {
	r := newRig(t, sk120)
	for text, spoil := range map[string]func(*psu.Limits){
		"low_input_v: -1 V is outside":                        func(l *psu.Limits) { l.LowInput = -1 },
		"charge_ah: 0.0004 Ah is outside 0.001 Ah":            func(l *psu.Limits) { l.Charge = 0.0004 },
		"energy_wh: 50000000 Wh is outside 0.01 Wh":           func(l *psu.Limits) { l.Energy = 5e7 },
		"over_temperature_c: 0 °C is outside 1 °C to 150 °C":  func(l *psu.Limits) { l.OverTemperature = 0 },
		"probe_temperature_c: 151 °C is outside 1 °C to 150 ": func(l *psu.Limits) { l.ProbeTemperature = 151 },
	} {
		expect.Error(t, r.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { *l = someLimits; spoil(l) })), modbus.ErrInvalid, text)
	}
	expect.Error(t, r.UpdateLimits(t.Context(), nil), modbus.ErrInvalid, "nil")
	err := r.UpdateLimits(t.Context(), func(l *psu.Limits) error { *l = someLimits; return context.Canceled })
	expect.Error(t, err, context.Canceled, "update limits")
	r.wantWrites("")
}

func TestPanelChangesDuringAnEditStopIt(t *testing.T) {
	for text, meanwhile := range map[string]func(rig){
		"the group in force changed from 0 to 1":     func(r rig) { r.poke(0x1D, 1) },
		"the temperature unit changed to fahrenheit": func(r rig) { r.poke(0x13, 1) },
		"the output came on":                         func(r rig) { r.poke(0x12, 1) },
	} {
		r := newRig(t, sk120)
		err := r.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { l.LowInput = 0; meanwhile(r) }))
		if err == nil {
			t.Fatalf("got no error; want %q", text)
		}
		expect.Error(t, err, err, text)
		r.wantWrites("")
	}
}

func TestOperatingPointMovesWithoutTripping(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	move := func(want psu.OperatingPoint) {
		t.Helper()
		expect.OK(t, r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) {
			p.Voltage, p.Current = want.Voltage, want.Current
			p.Limits.OverVoltage, p.Limits.OverCurrent = want.Limits.OverVoltage, want.Limits.OverCurrent
		})))
	}
	low := psu.OperatingPoint{Voltage: 5, Current: 2, Limits: psu.Limits{OverVoltage: 5.5, OverCurrent: 0.6}}
	high := psu.OperatingPoint{Voltage: 24, Current: 1, Limits: psu.Limits{OverVoltage: 25, OverCurrent: 1.1}}
	move(low)
	r.wantOn(false)
	expect.OK(t, r.SetOutput(ctx, true))
	r.wire.Reset()

	move(high)
	r.wantWrites("01=1000 53=2500 54=1100 00=2400")
	move(low)
	r.wantWrites("00=500 53=550 54=600 01=2000")
	r.wantOn(true)

	low.Limits.LowInput, low.Limits.OverPower, low.Limits.OverTemperature = 5.5, 150, 95
	expect.Value(t, low)(r.ReadOperatingPoint(ctx))
}

func TestOperatingPointWaitsForTheVoltageToFall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, sk120)
		r.poke(0x12, 1)
		discharged := time.Now().Add(time.Second)
		r.faults.Always(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			resp, err := device.RoundTrip(ctx, req)
			switch addr := addrOf(req); {
			case addr == 0x53:
				t.Error("lowered the limit under a charged output")
			case addr <= 0x02 && req.Function.IsRead():
				copy(resp.Data[1+2*(0x02-addr):], []byte{0x01, 0xF4}) // still 5 V
			}
			return resp, err
		}, func(modbus.Request) bool { return time.Now().Before(discharged) })
		expect.OK(t, r.UpdateOperatingPoint(t.Context(), edit(func(p *psu.OperatingPoint) { p.Voltage, p.Limits.OverVoltage = 3, 3.3 })))
		r.wantWrites("00=300 53=330")
	})
}

func TestVoltageStaysDownIfItsLimitIsNotHeld(t *testing.T) {
	r := newRig(t, sk120)
	r.faults.Once(ignored, writeTo(0x54))
	err := r.UpdateOperatingPoint(t.Context(), edit(func(p *psu.OperatingPoint) { p.Voltage, p.Current, p.Limits.OverCurrent = 24, 2, 1 }))
	expect.Error(t, err, psu.ErrNotHeld, "it holds 6.2 A, not 1 A (already applied: current_a)")
	r.wantWrites("01=2000 54=1000")
}

func TestOperatingPointRefusalsAndTrips(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	r.poke(0x12, 1)
	err := r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage, p.Limits.OverVoltage = 12, 11 }))
	expect.Error(t, err, modbus.ErrInvalid, "12 V is above the over-voltage limit of 11 V")
	r.wantWrites("")

	overload := edit(func(p *psu.OperatingPoint) { p.Voltage, p.Limits.OverCurrent = 12, 1 })
	wantTrip(t, r.UpdateOperatingPoint(ctx, overload), psu.TripOverCurrent)

	r.poke(0x22, 1)
	expect.Error(t, r.UpdateOperatingPoint(ctx, overload), modbus.ErrInvalid, "constant power is on")
}

func TestRequestsForAPointAndALimit(t *testing.T) {
	for _, p := range []product{sk120, xy6020l} {
		for way := range 8 {
			ctx, r := t.Context(), newRig(t, p)
			expect.OK(t, r.SetVoltageAndCurrent(ctx, 9, 1))
			r.poke(0x12, uint16(way/4))
			r.wire.Reset()
			expect.OK(t, r.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) {
				p.Voltage, p.Current = []units.Volts{5, 12}[way%2], []units.Amps{0.7, 1.5}[way/2%2]
				p.Limits.OverVoltage, p.Limits.OverPower, p.Limits.Time = p.Voltage+1, 30, time.Hour
			})))
			point := len(r.wire.Exchanges())
			expect.OK(t, r.SetOverCurrentLimit(ctx, 2))
			if limit := len(r.wire.Exchanges()) - point; point > 13 || limit != 5 {
				t.Errorf("%v, way %d: got %d and %d requests; want at most 13, and 5", p.model, way, point, limit)
			}
			r.wire.Reset()
			err := r.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.OverCurrent = 3 }))
			expect.Value(t, 7)(len(r.wire.Exchanges()), err)
		}
	}
}

func TestNothingRisesAfterAWriteThatIsNotHeld(t *testing.T) {
	for addr, want := range map[uint16]string{
		0x01: "01=1500", 0x53: "01=1500 53=1300 54=1800", 0x54: "01=1500 53=1300 54=1800", 0x00: "01=1500 53=1300 54=1800 00=1200",
	} {
		r := newRig(t, sk120)
		r.faults.Once(ignored, writeTo(addr))
		expect.Error(t, r.UpdateOperatingPoint(t.Context(), edit(func(p *psu.OperatingPoint) {
			p.Voltage, p.Current, p.Limits.OverVoltage, p.Limits.OverCurrent = 12, 1.5, 13, 1.8
		})), psu.ErrNotHeld, "it holds")
		r.wantWrites(want)
	}
}

func TestALimitThatMissesTheGroupInForceIsAnError(t *testing.T) {
	for n := 1; n <= 3; n++ {
		r := newRig(t, sk120)
		r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			r.poke(0x1D, 4)
			return device.RoundTrip(ctx, req)
		}, nth(n))
		wantTryAgain(t, r.SetOverVoltageLimit(t.Context(), 6))
	}
}
