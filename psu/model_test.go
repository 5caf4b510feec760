package psu_test

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

func TestModelCodes(t *testing.T) {
	for code, want := range map[uint16]psu.Model{
		0x5959: psu.SK120, 0x5960: psu.SK60, 0x6100: psu.XY6020L, 0x6101: psu.XY6015, 0x6500: psu.XY7025, 0x6502: psu.XY6020L,
	} {
		expect.Value(t, want)(psu.New(memoryOf(code), 1).ReadModel(t.Context()))
	}
	named := psu.New(memoryOf(0x5960), 1, psu.WithModel(psu.SK150))
	expect.Value(t, psu.Info{Model: "SK150", ModelCode: 0x5960, Firmware: "1.3.6"})(named.ReadInfo(t.Context()))
	expect.Value(t, psu.SK150)(named.ReadModel(t.Context()))
}

func TestRangesOfEachModel(t *testing.T) {
	ctx := t.Context()
	for i, want := range []struct{ volts, amps, ampStep, ovp, ocp, opp float64 }{
		{36, 5, 0.001, 38, 5.2, 80},
		{36, 6, 0.001, 38, 6.2, 150},
		{36, 7.1, 0.001, 38, 7.2, 150},
		{60, 15, 0.01, 66, 16.5, 990},
		{60, 20, 0.01, 66, 22, 1320},
		{70, 25, 0.01, 72, 27, 2000},
	} {
		r := newRig(t, products[i])
		for _, c := range []struct {
			highest, step float64
			set           func(float64) error
		}{
			{want.volts, 0.01, func(v float64) error { return r.SetVoltage(ctx, units.Volts(v)) }},
			{want.amps, want.ampStep, func(v float64) error { return r.SetCurrent(ctx, units.Amps(v)) }},
			{want.ovp, 0.01, func(v float64) error { return r.SetOverVoltageLimit(ctx, units.Volts(v)) }},
			{want.ocp, want.ampStep, func(v float64) error { return r.SetOverCurrentLimit(ctx, units.Amps(v)) }},
			{want.opp, 1, func(v float64) error { return r.SetOverPowerLimit(ctx, units.Watts(v)) }},
		} {
			expect.OK(t, c.set(c.highest))
			expect.Error(t, c.set(c.highest+c.step), modbus.ErrInvalid, "is outside")
		}
	}
}

func TestOnAnUnknownModelWhatNeedsNoScaleWorks(t *testing.T) {
	ctx, r := t.Context(), rigOn(t, sim.NewPSU(1, sim.PSUWithModelCode(0x1234)))
	works := strings.Fields("ClearTrip SetLocked ReadConfig ReadRawDeviceStatus ReadSerial SetSerial ReadUnit SetUnit ReadWiFi UpdateWiFi")
	for name, call := range everyCall(ctx, r.Device) {
		t.Run(name, func(t *testing.T) {
			if slices.Contains(works, name) {
				expect.OK(t, call())
			} else {
				expect.Error(t, call(), psu.ErrUnknownModel, "code 0x1234: name or describe the supply with WithModel")
			}
		})
	}
	expect.Value(t, psu.Info{ModelCode: 0x1234, Firmware: "1.3.6"})(r.ReadInfo(ctx))
	expect.OK(t, r.SetOutput(ctx, false))

	expect.OK(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.Backlight = 2 })))
	r.wantRegisters(0x14, 2)
	expect.Error(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.MPPTOn = false })), psu.ErrUnknownModel, "mppt_on")
	c, err := r.ReadConfig(ctx)
	expect.Value(t, "constant_power_on constant_power_w full_battery_current_a mppt_on mppt_ratio")(c.Unknown.String(), err)
	r.wantUntouched(0x1F, 0x2F)
}

func TestTheXY7025KeepsOffTheUnverifiedRegisters(t *testing.T) {
	r := rigOn(t, sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY7025)))
	for _, call := range everyCall(t.Context(), r.Device) {
		_ = call() // some get in each other's way
	}
	r.wantUntouched(0x1F, 0x2F)
}

func (r rig) wantUntouched(first, last uint16) {
	r.t.Helper()
	for _, e := range r.wire.Exchanges() {
		count := uint16(1)
		if e.Request.Function != modbus.FuncWriteRegister {
			count = binary.BigEndian.Uint16(e.Request.Data[2:])
		}
		if addr := addrOf(e.Request); addr <= last && addr+count > first {
			r.t.Errorf("sent %v", e)
		}
	}
}

func TestConcurrentCallsShareOneIdentification(t *testing.T) {
	wire := modbustest.NewRecorder(memoryOf(0x5959))
	d := psu.New(wire, 1)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() { expect.Value(t, psu.SK120)(d.ReadModel(t.Context())) })
	}
	callers.Wait()
	if got := wire.Exchanges(); len(got) != 1 {
		t.Errorf("sent %v; want one read", got)
	}
}

func TestOwnModel(t *testing.T) {
	own := psu.XY6020L
	own.Name, own.MaxCurrent, own.TemperatureLimitsInTenths = "bench", 25, true
	memory := memoryOf(0x1234)
	d := psu.New(memory, 1, psu.WithModel(own))
	expect.OK(t, d.SetCurrent(t.Context(), 25))
	expect.OK(t, d.UpdateLimits(t.Context(), edit(func(l *psu.Limits) { l.OverTemperature = 80.5 })))
	if current, limit := memory.HoldingRegister(0x01), memory.HoldingRegister(0x5C); current != 2500 || limit != 805 {
		t.Errorf("wrote %d and %d; want 2500 and 805", current, limit)
	}
}

func TestSenselessOptionsSendNothing(t *testing.T) {
	wraps := psu.SK120
	wraps.MaxCurrent = 70
	for text, opt := range map[string]psu.Option{
		"CurrentStep is 0": psu.WithModel(psu.Model{}),
		"MaxCurrent is 70, and its register ends at 65.535": psu.WithModel(wraps),
		"the voltage ceiling is NaN V":                      psu.WithVoltageCeiling(units.Volts(math.NaN())),
		"the current ceiling is -1 A":                       psu.WithCurrentCeiling(-1),
	} {
		d := psu.New(modbustest.NewScript(t, echoed("01 06 00 12 00 00 29 CF")), 1, opt)
		expect.Error(t, d.SetVoltage(t.Context(), 1), modbus.ErrInvalid, text)
		expect.OK(t, d.SetOutput(t.Context(), false))
	}
}

func TestModelText(t *testing.T) {
	for _, want := range psu.Models() {
		text, err := want.MarshalText()
		expect.OK(t, err)
		for _, spelling := range []string{string(text), " " + strings.ToLower(string(text)) + "\r\n"} {
			var got psu.Model
			err := got.UnmarshalText([]byte(spelling))
			expect.Value(t, want)(got, err)
		}
	}
	var m psu.Model
	err := m.UnmarshalText([]byte("xy-sk150"))
	expect.Value(t, psu.SK150)(m, err)
	expect.Error(t, m.UnmarshalText([]byte("ZK-SK150C")), modbus.ErrInvalid, `"ZK-SK150C" is not one of SK60, SK120, SK150, XY6015, XY6020L`)

	m.CurrentStep = 0.01 // its name would bring back a scale ten times off
	expect.Error(t, second(m.MarshalText()), modbus.ErrInvalid, "SK150")
}

func TestRequestHints(t *testing.T) {
	for _, c := range []struct {
		opts         []psu.Option
		gap, timeout time.Duration
	}{
		{nil, 50 * time.Millisecond, 0},
		{[]psu.Option{psu.WithGap(0), psu.WithTimeout(time.Minute)}, 0, time.Minute},
	} {
		r := newRig(t, sk120, c.opts...)
		expect.OK(t, r.SetOutput(t.Context(), false))
		if req := r.wire.Exchanges()[0].Request; req.Gap != c.gap || req.Timeout != c.timeout {
			t.Errorf("got a gap of %v and a timeout of %v; want %v and %v", req.Gap, req.Timeout, c.gap, c.timeout)
		}
	}
}
