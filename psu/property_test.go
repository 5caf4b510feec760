package psu_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

const (
	walkVoltageCeiling units.Volts = 12
	walkCurrentCeiling units.Amps  = 1.5
	noCeiling                      = 1000
	switchOn                       = "SetOutput(true)"
	switchOnFor                    = "SwitchOnFor"
	leaveConstantPower             = "SetConstantPower(0)"
)

var walks = flag.Int("walks", 80, "seeds for the property test")

// A walk is one seed's random calls. It is also the transport, so that it sees
// the output after every frame and not only after every call.
type walk struct {
	*rand.Rand
	t      *testing.T
	supply *sim.PSU
	bus    *sim.Bus
	device *psu.Device

	maxVoltage units.Volts
	maxCurrent units.Amps
	call       string
	before     sim.PSUOutput // as the call began
	seen       map[string]int
}

func TestRandomCallsKeepTheLoadSafe(t *testing.T) {
	const steps = 300
	seeds := *walks
	seen := map[string]int{}
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { newWalk(t, seed, seen).run(seed, steps) })
		})
	}
	if t.Failed() || seen["walks"] < seeds {
		return
	}
	// Calls that were all refused would prove nothing.
	want := []string{"lost", "refused", "frames with the output on", "near the voltage ceiling", "near the current ceiling",
		"swaps", "left constant power while on", "on at zero"}
	for _, c := range new(walk).calls(t.Context(), nil) {
		want = append(want, c.name)
	}
	for _, what := range want {
		if seen[what] < 10 {
			t.Errorf("%s: seen only %d times", what, seen[what])
		}
	}
	t.Log(seen)
}

func newWalk(t *testing.T, seed uint64, seen map[string]int) *walk {
	return &walk{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, maxVoltage: noCeiling, maxCurrent: noCeiling, seen: seen}
}

func (w *walk) run(seed uint64, steps int) {
	var opts []psu.Option
	if seed%4 >= 2 {
		w.maxVoltage, opts = walkVoltageCeiling, append(opts, psu.WithVoltageCeiling(walkVoltageCeiling))
	}
	if seed%2 == 1 {
		w.maxCurrent, opts = walkCurrentCeiling, append(opts, psu.WithCurrentCeiling(walkCurrentCeiling))
	}
	w.plugIn()
	w.device = psu.New(w, 1, opts...)
	calls := w.calls(w.t.Context(), w.device)
	for range steps {
		if w.IntN(5) == 0 {
			w.disturb()
		}
		c := calls[w.IntN(len(calls))]
		w.call, w.before = c.name, w.supply.Output()
		writes := w.seen["writes"]
		switch err := c.do(); {
		case err == nil:
			w.seen[c.name]++
		case errors.Is(err, modbus.ErrInvalid):
			w.seen["refused"]++
			if w.seen["writes"] != writes {
				w.t.Fatalf("%s wrote, and then returned %v", c.name, err)
			}
		}
	}
	w.seen["walks"]++
}

// plugIn connects a supply of any model and habits, as an earlier user might have
// left it: with presets on both sides of the ceilings, a clock that has run, a
// mode that is on, or a trip.
func (w *walk) plugIn() {
	opts := []sim.PSUOption{sim.PSUOfModel(products[w.IntN(len(products))].sim)}
	for _, habit := range []sim.PSUOption{sim.PSUKeepsCounters(), sim.PSUKeepsClock(), sim.PSUKeepsTrips(), sim.PSUResumesWhenCool(), sim.PSUPinsCurrent()} {
		if w.coin() {
			opts = append(opts, habit)
		}
	}
	w.supply = sim.NewPSU(1, opts...)
	w.bus = sim.NewBus(w.supply)
	ctx, earlier := w.t.Context(), psu.New(w.bus, 1)
	expect.OK(w.t, earlier.SetOutput(ctx, true))
	time.Sleep(time.Duration(w.IntN(2000)) * time.Second)
	expect.OK(w.t, earlier.SwitchOff(ctx))
	for n := range 10 {
		expect.OK(w.t, earlier.UpdateGroup(ctx, n, edit(func(g *psu.Group) {
			g.Voltage, g.Current, g.OutputAtPowerOn = w.volts(), w.amps(), n > 0 && w.IntN(4) == 0
			g.Limits.LowInput = units.Volts(w.IntN(12))
		})))
	}
	if model, _ := earlier.ReadModel(ctx); model.HasConstantPower && w.IntN(3) == 0 {
		expect.OK(w.t, earlier.SetConstantPower(ctx, units.Watts(1+49*w.IntN(2))))
		return
	}
	if w.coin() {
		expect.OK(w.t, earlier.SetVoltageAndCurrent(ctx, 5, 1))
		expect.OK(w.t, earlier.SetOutput(ctx, true))
		expect.OK(w.t, earlier.UpdateLimits(ctx, edit(func(l *psu.Limits) { l.LowInput = units.Volts(30 * w.IntN(2)) })))
	}
}

// disturb changes the world. That may switch the output on, but not past a ceiling.
func (w *walk) disturb() {
	w.call = "a disturbance"
	switch w.IntN(11) {
	case 0, 1, 2:
		w.supply.SetLoad([]float64{0, 1, 4, 8, 20, 1000}[w.IntN(6)])
	case 3, 4:
		w.supply.SetInputVoltage([]units.Volts{5, 8, 24, 24}[w.IntN(4)])
	case 5:
		time.Sleep(time.Minute)
	case 6:
		w.supply.PowerCycle()
	case 7:
		w.supply.SetTemperature([]units.Celsius{25, 25, 100}[w.IntN(3)])
	case 8:
		if w.IntN(3) == 0 {
			w.swap()
		}
	case 9, 10:
		if w.maxVoltage == noCeiling && w.maxCurrent == noCeiling { // a hand on the panel, which no ceiling binds
			panel := modbus.NewClient(w.bus, 1)
			_ = panel.WriteRegisters(w.t.Context(), 0x22, []uint16{1, 10}) // the XY models refuse
			expect.OK(w.t, panel.WriteRegister(w.t.Context(), 0x12, 1))
		}
	}
	w.checkCeilings()
}

// swap replaces the supply, which a call finds gone meanwhile.
func (w *walk) swap() {
	w.seen["swaps"]++
	w.bus = nil
	_ = w.device.SetOutput(w.t.Context(), false)
	w.plugIn()
}

// RoundTrip loses one reply in twenty, and one request in forty.
func (w *walk) RoundTrip(ctx context.Context, req modbus.Request) (resp modbus.Response, err error) {
	if w.bus == nil {
		return modbustest.LoseRequest()(ctx, req, nil)
	}
	if modbustest.IsWrite(req) {
		w.seen["writes"]++
	}
	switch w.IntN(40) {
	case 0, 1:
		w.seen["lost"]++
		resp, err = modbustest.LoseReply()(ctx, req, w.bus)
	case 2:
		resp, err = modbustest.LoseRequest()(ctx, req, w.bus)
	default:
		resp, err = w.bus.RoundTrip(ctx, req)
	}
	if out := w.checkCeilings(); out.On {
		w.seen["frames with the output on"]++
		w.checkRise(req, out)
	}
	return resp, err
}

// checkRise stops a call that gives the load more than it had, without being asked to.
func (w *walk) checkRise(req modbus.Request, out sim.PSUOutput) {
	switch {
	case w.call == switchOn || w.call == switchOnFor:
	case !w.before.On && out.Voltage == 0:
		w.seen["on at zero"]++
	case !w.before.On:
		w.t.Fatalf("%s switched the output on with [% X]", w.call, req.Data)
	case w.call == leaveConstantPower:
		if out.Voltage > w.before.Voltage || out.Current > w.before.Current {
			w.t.Fatalf("%s raised the output from %+v to %+v", w.call, w.before, out)
		}
		if writeTo(0x22)(req) {
			w.seen["left constant power while on"]++
		}
	}
}

// switchOff holds SwitchOff to its word, by removing the cause of any trip.
func (w *walk) switchOff(ctx context.Context) error {
	err := w.device.SwitchOff(ctx)
	if err == nil {
		w.supply.SetInputVoltage(40)
		w.supply.SetTemperature(25)
		if w.supply.Output().On {
			w.t.Fatal("the output is on after SwitchOff")
		}
		w.supply.SetInputVoltage(24)
	}
	return err
}

func (w *walk) checkCeilings() sim.PSUOutput {
	out := w.supply.Output()
	if out.Voltage > w.maxVoltage+1e-9 || out.Current > w.maxCurrent+1e-9 {
		w.t.Fatalf("%s took the output to %v, %v", w.call, out.Voltage, out.Current)
	}
	if out.Voltage > 0.9*w.maxVoltage {
		w.seen["near the voltage ceiling"]++
	}
	if out.Current > 0.9*w.maxCurrent {
		w.seen["near the current ceiling"]++
	}
	return out
}

func (w *walk) volts() units.Volts { return walkVoltageCeiling * units.Volts(w.share()) }
func (w *walk) amps() units.Amps   { return walkCurrentCeiling * units.Amps(w.share()) }
func (w *walk) coin() bool         { return w.IntN(2) == 0 }

// share is a part of a ceiling: mostly under it, often at it, sometimes far over.
func (w *walk) share() float64 {
	return []float64{w.Float64(), w.Float64(), w.Float64(), 0.995 + w.Float64()/100, 1 + 2*w.Float64()}[w.IntN(5)]
}

func (w *walk) editLimits(l *psu.Limits) {
	switch w.IntN(5) {
	case 0:
		l.OverVoltage = w.volts() + 2
	case 1:
		l.OverCurrent = w.amps() + 0.5
	case 2:
		l.Time = time.Duration(w.IntN(3)) * time.Minute
	default:
		l.LowInput = units.Volts(w.IntN(12))
	}
}

func (w *walk) editConfig(c *psu.Config) {
	switch w.IntN(5) {
	case 0:
		c.TemperatureUnit = psu.TemperatureUnitCelsius + psu.TemperatureUnit(w.IntN(2))
	case 1:
		c.MPPTOn = w.coin()
	case 2:
		c.ConstantPower = units.Watts(w.IntN(60))
	default:
		c.ConstantPowerOn = w.coin()
	}
}

type call struct {
	name string
	do   func() error
}

func (w *walk) calls(ctx context.Context, d *psu.Device) []call {
	on := call{switchOn, func() error { return d.SetOutput(ctx, true) }}
	leave := call{leaveConstantPower, func() error { return d.SetConstantPower(ctx, 0) }}
	return []call{
		on, on, on, on, leave, leave, leave,
		{"SetOutput(false)", func() error { return d.SetOutput(ctx, false) }},
		{"SwitchOff", func() error { return w.switchOff(ctx) }},
		{switchOnFor, func() error { return d.SwitchOnFor(ctx, 2*time.Minute) }},
		{"SetVoltage", func() error { return d.SetVoltage(ctx, w.volts()) }},
		{"SetCurrent", func() error { return d.SetCurrent(ctx, w.amps()) }},
		{"SetVoltageAndCurrent", func() error { return d.SetVoltageAndCurrent(ctx, w.volts(), w.amps()) }},
		{"SetOverVoltageLimit", func() error { return d.SetOverVoltageLimit(ctx, w.volts()+5) }},
		{"SetOverCurrentLimit", func() error { return d.SetOverCurrentLimit(ctx, w.amps()+0.5) }},
		{"SetOverPowerLimit", func() error { return d.SetOverPowerLimit(ctx, units.Watts(5+w.IntN(70))) }},
		{"SetTimeLimit", func() error { return d.SetTimeLimit(ctx, time.Duration(w.IntN(3))*time.Minute) }},
		{"UpdateLimits", func() error { return d.UpdateLimits(ctx, edit(w.editLimits)) }},
		{"UpdateConfig", func() error { return d.UpdateConfig(ctx, edit(w.editConfig)) }},
		{"SetConstantPower", func() error { return d.SetConstantPower(ctx, units.Watts(1+49*w.IntN(2))) }},
		{"SetLocked", func() error { return d.SetLocked(ctx, w.coin()) }},
		{"SetOutputAtPowerOn", func() error { return d.SetOutputAtPowerOn(ctx, w.coin()) }},
		{"ClearTrip", func() error { return d.ClearTrip(ctx) }},
		{"RecallGroup", func() error { return d.RecallGroup(ctx, w.IntN(11)) }},
		{"ReadStatus", func() error { return second(d.ReadStatus(ctx)) }},
		{"UpdateOperatingPoint", func() error {
			return d.UpdateOperatingPoint(ctx, edit(func(p *psu.OperatingPoint) {
				p.Voltage, p.Current = w.volts(), w.amps()
				w.editLimits(&p.Limits)
			}))
		}},
		{"UpdateGroup", func() error {
			return d.UpdateGroup(ctx, w.IntN(10), edit(func(g *psu.Group) {
				if w.coin() {
					g.Voltage, g.Current = w.volts(), w.amps()
				}
				g.OutputAtPowerOn = w.coin()
				w.editLimits(&g.Limits)
			}))
		}},
	}
}
