package psu_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A product is a model and the simulator of it.
type product struct {
	model psu.Model
	sim   sim.PSUModel
}

var (
	sk120   = product{psu.SK120, sim.PSUModelSK120}
	xy6020l = product{psu.XY6020L, sim.PSUModelXY6020L}

	products = []product{
		{psu.SK60, sim.PSUModelSK60}, sk120, {psu.SK150, sim.PSUModelSK150}, {psu.XY6015, sim.PSUModelXY6015}, xy6020l,
		{psu.XY7025, sim.PSUModelXY7025},
	}
)

// A rig is a driver on a simulated supply, with a recorder and faults between them.
type rig struct {
	*psu.Device
	t      *testing.T
	supply *sim.PSU
	panel  *modbus.Client // goes round the driver, as a hand on the front panel does
	faults *modbustest.Faulty
	wire   *modbustest.Recorder
}

func newRig(t *testing.T, p product, opts ...psu.Option) rig {
	return rigOn(t, sim.NewPSU(1, sim.PSUOfModel(p.sim)), append([]psu.Option{psu.WithModel(p.model)}, opts...)...)
}

// rigOn leaves it to the driver to identify the supply.
func rigOn(t *testing.T, supply *sim.PSU, opts ...psu.Option) rig {
	bus := sim.NewBus(supply)
	faults := modbustest.NewFaulty(bus)
	wire := modbustest.NewRecorder(faults)
	return rig{
		Device: psu.New(wire, 1, opts...),
		t:      t, supply: supply, panel: modbus.NewClient(bus, 1), faults: faults, wire: wire,
	}
}

// swap puts a new supply in the old one's place, between two requests.
func (r *rig) swap(p product) {
	r.supply = sim.NewPSU(1, sim.PSUOfModel(p.sim))
	bus := sim.NewBus(r.supply)
	r.panel = modbus.NewClient(bus, 1)
	r.faults.Reset()
	r.faults.Always(func(ctx context.Context, req modbus.Request, _ modbus.Transport) (modbus.Response, error) {
		return bus.RoundTrip(ctx, req)
	}, nil)
}

// watchOutput shows check what the load gets after each of the driver's requests.
// Faults that were added before it go unwatched.
func (r rig) watchOutput(check func(sim.PSUOutput)) {
	r.faults.Always(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		defer func() { check(r.supply.Output()) }()
		return device.RoundTrip(ctx, req)
	}, nil)
}

// nth picks the request that has n before it.
func nth(n int) func(modbus.Request) bool {
	return func(modbus.Request) bool { n--; return n == -1 }
}

// poke writes registers behind the driver's back.
func (r rig) poke(addr uint16, values ...uint16) {
	r.t.Helper()
	expect.OK(r.t, r.panel.WriteRegisters(r.t.Context(), addr, values))
}

func (r rig) wantRegisters(addr uint16, want ...uint16) {
	r.t.Helper()
	got, err := r.panel.ReadHoldingRegisters(r.t.Context(), addr, uint16(len(want)))
	if err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Errorf("at 0x%02X: got %v, %v; want %v", addr, got, err, want)
	}
}

// wantWrites checks the driver's writes since the last check, given as in
// "00=1200 56=1,30": addresses in hex, values in decimal.
func (r rig) wantWrites(want string) {
	r.t.Helper()
	var got []string
	for _, e := range r.wire.Writes() {
		data := e.Request.Data[2:]
		if e.Request.Function == modbus.FuncWriteRegisters {
			data = data[3:]
		}
		var values []string
		for ; len(data) > 0; data = data[2:] {
			values = append(values, fmt.Sprint(binary.BigEndian.Uint16(data)))
		}
		got = append(got, fmt.Sprintf("%02X=%s", addrOf(e.Request), strings.Join(values, ",")))
	}
	if strings.Join(got, " ") != want {
		r.t.Errorf("wrote %q; want %q", strings.Join(got, " "), want)
	}
	r.wire.Reset()
}

func (r rig) wantOn(want bool) {
	r.t.Helper()
	if got := r.supply.Output().On; got != want {
		r.t.Errorf("output on: got %t; want %t", got, want)
	}
}

// tripOnLowInput leaves a supply that wants to switch itself back on.
func (r rig) tripOnLowInput() {
	r.t.Helper()
	r.poke(0x12, 1)
	r.supply.SetInputVoltage(5)
	r.wantRegisters(0x10, 4)
}

func addrOf(req modbus.Request) uint16 { return binary.BigEndian.Uint16(req.Data) }

func writeTo(addr uint16) func(modbus.Request) bool {
	return func(req modbus.Request) bool { return modbustest.IsWrite(req) && addrOf(req) == addr }
}

// ignored confirms a write and drops it.
func ignored(_ context.Context, req modbus.Request, _ modbus.Transport) (modbus.Response, error) {
	return modbus.Response{Function: req.Function, Data: req.Data[:4]}, nil
}

// memoryOf returns a fake that holds any value, with a model code and zeros.
func memoryOf(code uint16) *modbustest.Memory {
	memory := modbustest.NewMemory(1)
	memory.SetHoldingRegisters(0, make([]uint16, 0xF0)...)
	memory.SetHoldingRegisters(0x16, code, 136)
	return memory
}

// edit adapts a change that cannot fail.
func edit[C any](change func(*C)) func(*C) error {
	return func(c *C) error {
		change(c)
		return nil
	}
}

func wantTrip(t *testing.T, err error, want psu.Trip) {
	t.Helper()
	var tripped *psu.TripError
	if !errors.As(err, &tripped) || tripped.Trip != want {
		t.Errorf("got error %q; want the %v trip", err, want)
	}
}

func second[V any](_ V, err error) error { return err }
