package psu_test

import (
	"context"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

// everyCall is each call that identifies the supply, with arguments that suit any.
func everyCall(ctx context.Context, d *psu.Device) map[string]func() error {
	fahrenheit := edit(func(c *psu.Config) { c.TemperatureUnit = psu.TemperatureUnitFahrenheit })
	return map[string]func() error{
		"CheckConfig":          func() error { return second(d.CheckConfig(ctx, fahrenheit)) },
		"ClearTrip":            func() error { return d.ClearTrip(ctx) },
		"ReadConfig":           func() error { return second(d.ReadConfig(ctx)) },
		"ReadGroup":            func() error { return second(d.ReadGroup(ctx, 9)) },
		"ReadGroupInForce":     func() error { return second(d.ReadGroupInForce(ctx)) },
		"ReadLimits":           func() error { return second(d.ReadLimits(ctx)) },
		"ReadMeasurement":      func() error { return second(d.ReadMeasurement(ctx)) },
		"ReadOperatingPoint":   func() error { return second(d.ReadOperatingPoint(ctx)) },
		"ReadOutputAtPowerOn":  func() error { return second(d.ReadOutputAtPowerOn(ctx)) },
		"ReadRawDeviceStatus":  func() error { return second(d.ReadRawDeviceStatus(ctx)) },
		"ReadSerial":           func() error { return second(d.ReadSerial(ctx)) },
		"ReadStatus":           func() error { return second(d.ReadStatus(ctx)) },
		"ReadUnit":             func() error { return second(d.ReadUnit(ctx)) },
		"ReadWiFi":             func() error { return second(d.ReadWiFi(ctx)) },
		"RecallGroup":          func() error { return d.RecallGroup(ctx, 9) },
		"SetConstantPower":     func() error { return d.SetConstantPower(ctx, 0) },
		"SetCurrent":           func() error { return d.SetCurrent(ctx, 1) },
		"SetLocked":            func() error { return d.SetLocked(ctx, true) },
		"SetOutput":            func() error { return d.SetOutput(ctx, true) },
		"SetOutputAtPowerOn":   func() error { return d.SetOutputAtPowerOn(ctx, true) },
		"SetOverCurrentLimit":  func() error { return d.SetOverCurrentLimit(ctx, 2) },
		"SetOverPowerLimit":    func() error { return d.SetOverPowerLimit(ctx, 20) },
		"SetOverVoltageLimit":  func() error { return d.SetOverVoltageLimit(ctx, 13) },
		"SetSerial":            func() error { return d.SetSerial(ctx, modbus.Serial{Baud: 9600}) },
		"SetTimeLimit":         func() error { return d.SetTimeLimit(ctx, time.Hour) },
		"SetUnit":              func() error { return d.SetUnit(ctx, 2) },
		"SetVoltage":           func() error { return d.SetVoltage(ctx, 1) },
		"SetVoltageAndCurrent": func() error { return d.SetVoltageAndCurrent(ctx, 1, 1) },
		"SwitchOnFor":          func() error { return d.SwitchOnFor(ctx, time.Minute) },
		"UpdateConfig":         func() error { return d.UpdateConfig(ctx, fahrenheit) },
		"UpdateGroup":          func() error { return d.UpdateGroup(ctx, 9, edit(func(g *psu.Group) { g.Voltage = 1 })) },
		"UpdateLimits":         func() error { return d.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.Charge = 1 })) },
		"UpdateOperatingPoint": func() error { return d.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) { p.Voltage = 1 })) },
		"UpdateWiFi":           func() error { return d.UpdateWiFi(ctx, edit(func(w *psu.WiFi) { w.Pairing = psu.WiFiPairingTouch })) },
	}
}

// The simulators refuse a register that their model lacks, and over 32 at once.
func TestEveryCallWorksOnEveryModel(t *testing.T) {
	for _, p := range products {
		for name := range everyCall(t.Context(), nil) {
			if err := everyCall(t.Context(), newRig(t, p).Device)[name](); err != nil {
				t.Errorf("%v: %s: %v", p.model, name, err)
			}
		}
	}
}

func TestEveryCallReportsEachLostReply(t *testing.T) {
	for name := range everyCall(t.Context(), nil) {
		clean := newRig(t, sk120)
		expect.OK(t, everyCall(t.Context(), clean.Device)[name]())
		for n, lost := range clean.wire.Exchanges() {
			r, sent := newRig(t, sk120), 0
			r.faults.Once(modbustest.LoseReply(), func(modbus.Request) bool { sent++; return sent == n+1 })
			err := everyCall(t.Context(), r.Device)[name]()
			var op *modbus.OpError
			if !errors.Is(err, modbus.ErrTimeout) || !errors.As(err, &op) || op.Device != "psu" ||
				errors.Is(err, modbus.ErrOutcomeUnknown) != modbustest.IsWrite(lost.Request) {
				t.Errorf("%s, losing %v: got %v", name, lost, err)
			}
		}
	}
}

func TestNoRegisterContentsPanicOrReachTheFactoryReset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		for round := range 200 {
			memory := memoryOf(0)
			for addr := range uint16(0xF0) {
				memory.SetHoldingRegisters(addr, uint16(random.IntN([]int{2, 2, 2, 12, 0x10000}[random.IntN(5)])))
			}
			wire := modbustest.NewRecorder(memory)
			for _, call := range everyCall(t.Context(), psu.New(wire, 1, psu.WithModel(products[round%len(products)].model))) {
				_ = call() // many fail, on a value with no meaning
			}
			for _, e := range wire.Writes() {
				first, last := addrOf(e.Request), addrOf(e.Request)
				if e.Request.Function == modbus.FuncWriteRegisters {
					last += binary.BigEndian.Uint16(e.Request.Data[2:]) - 1
				}
				if first == 0x1E || last >= 0x24 && first <= 0x2F || last >= 0xF0 {
					t.Fatalf("wrote %v", e)
				}
			}
		}
	})
}

func TestBadValuesSendNothing(t *testing.T) {
	ctx, d := t.Context(), scripted(t, psu.SK120)
	for text, err := range map[string]error{
		"psu unit 1: set voltage: 48 V is outside 0 V to 36 V": d.SetVoltage(ctx, 48),
		"-0.01 V is outside":                 d.SetVoltage(ctx, -0.01),
		"660.36 V is outside":                d.SetVoltage(ctx, 660.36), // 5 V in 16 bits
		"NaN V is outside":                   d.SetVoltage(ctx, units.Volts(math.NaN())),
		"+Inf A is outside":                  d.SetCurrent(ctx, units.Amps(math.Inf(1))),
		"6.001 A is outside 0 A to 6 A":      d.SetCurrent(ctx, 6.001),
		"37 V is outside":                    d.SetVoltageAndCurrent(ctx, 37, 1),
		"7 A is outside":                     d.SetVoltageAndCurrent(ctx, 1, 7),
		"0 V is outside 0.01 V to 38 V":      d.SetOverVoltageLimit(ctx, 0),
		"6.3 A is outside 0.001 A to 6.2 A":  d.SetOverCurrentLimit(ctx, 6.3),
		"151 W is outside 0.1 W to 150 W":    d.SetOverPowerLimit(ctx, 151),
		"20s is outside 1m0s to 99h59m0s":    d.SetTimeLimit(ctx, 20*time.Second), // must not round to no limit
		"100h0m0s is outside":                d.SetTimeLimit(ctx, 100*time.Hour),
		"0s is outside 1m0s":                 d.SwitchOnFor(ctx, 0),
		"-1m0s is outside":                   d.SetTimeLimit(ctx, -time.Minute),
		"121 W is outside 0.1 W to 120 W":    d.SetConstantPower(ctx, 121),
		"read group: group: 10 is outside":   second(d.ReadGroup(ctx, 10)),
		"group: -1 is outside 0 to 9":        d.RecallGroup(ctx, -1),
		"update group: group: 10 is outside": d.UpdateGroup(ctx, 10, edit(func(*psu.Group) {})),
		"0 is outside 1 to 247":              d.SetUnit(ctx, 0),
		"248 is outside 1 to 247":            d.SetUnit(ctx, 248),
		"1200 is not one of 9600, 14400":     d.SetSerial(ctx, modbus.Serial{Baud: 1200}),
		"9600 8E1 is not 8N1":                d.SetSerial(ctx, modbus.Serial{Baud: 9600, Parity: modbus.ParityEven}),
	} {
		expect.Error(t, err, modbus.ErrInvalid, text)
	}
}

func TestUnitAndSerialApplyAfterAPowerCycle(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	for code, baud := range []int{9600, 14400, 19200, 38400, 56000, 57600, 115200, 2400, 4800} {
		expect.OK(t, r.SetSerial(ctx, modbus.Serial{Baud: baud}))
		r.wantRegisters(0x19, uint16(code))
		expect.Value(t, modbus.Serial{Baud: baud, DataBits: 8, StopBits: 1})(r.ReadSerial(ctx))
	}
	r.wire.Reset()
	expect.OK(t, r.SetSerial(ctx, modbus.Serial{Baud: 4800, DataBits: 8, StopBits: 1}))
	expect.OK(t, r.SetUnit(ctx, 247))
	r.wantWrites("18=247")
	expect.Value(t, uint8(247))(r.ReadUnit(ctx))

	r.supply.PowerCycle()
	moved := psu.New(r.wire, 247)
	expect.Value(t, moved.Unit())(moved.ReadUnit(ctx))
}

func TestUpdateWiFi(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	expect.Value(t, psu.WiFi{})(r.ReadWiFi(ctx))
	want := psu.WiFi{
		Host: psu.WiFiHostModule, Pairing: psu.WiFiPairingAccessPoint, State: psu.WiFiStateAccessPointPairing,
		IP: netip.MustParseAddr("192.168.1.8"),
	}
	expect.OK(t, r.UpdateWiFi(ctx, edit(func(w *psu.WiFi) { *w = want })))
	r.wantRegisters(0x30, 0x3B3A, 2, 4, 0xC0A8, 0x0108)
	expect.Value(t, want)(r.ReadWiFi(ctx))

	r.wire.Reset()
	err := r.UpdateWiFi(ctx, edit(func(w *psu.WiFi) { w.Pairing, w.IP = psu.WiFiPairingTouch, netip.IPv6Loopback() }))
	expect.Error(t, err, modbus.ErrInvalid, "ip: ::1 is not an IPv4 address")
	expect.OK(t, r.UpdateWiFi(ctx, edit(func(w *psu.WiFi) { w.IP = netip.Addr{} })))
	r.wantWrites("33=0,0")
}
