package sim

import (
	"math"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/units"
)

// A PSU is a Sinilink XY-SK power supply with a resistor on its output. It
// regulates voltage or current, counts time, charge and energy, and trips on
// the limits of the group in force.
//
// Where the real behaviour is not known, it takes the less forgiving course.
// A recall leaves the output on. A low-input trip that has not been cleared
// ends by switching the output on, even if that was switched off meanwhile.
// A change of temperature unit converts no stored limit or offset. Constant
// power takes the voltage that it needs, whatever the set point. Options give it
// the other habits that supplies have been reported with.
//
// The MPPT settings are stored and have no effect, and the input voltage does
// not bound the output.
type PSU struct {
	spec psuSpec

	keepsCounters, keepsClock, keepsTrips, resumesWhenCool, pinsCurrent bool
	code                                                                *uint16 // in place of the model's

	mu     sync.Mutex
	regs   [psuRegisterCount]uint16
	unit   uint8 // in use since power-up
	baud   int   // likewise
	ohms   float64
	input  units.Volts
	inside units.Celsius
	probe  *units.Celsius

	countedTo time.Time
	run       psuRun // since the output last came on, unless keepsCounters
	totalOn   time.Duration
}

// A PSUModel is a product that a [PSU] can be.
type PSUModel int

// The products. The SK150 reports the same model code as the SK60.
const (
	PSUModelSK120 PSUModel = iota
	PSUModelSK60
	PSUModelSK150
	PSUModelXY6015
	PSUModelXY6020L
	PSUModelXY7025
)

// A PSUOption configures a [PSU].
type PSUOption func(*PSU)

// PSUOfModel makes the supply another product than an SK120. It panics if
// model is not one of the constants.
func PSUOfModel(model PSUModel) PSUOption {
	spec := psuSpecs[model]
	return func(p *PSU) { p.spec = spec }
}

// PSUWithModelCode makes the supply report code, whatever product it is.
func PSUWithModelCode(code uint16) PSUOption { return func(p *PSU) { p.code = &code } }

// PSUKeepsCounters makes time, charge and energy add up over switch-ons.
func PSUKeepsCounters() PSUOption { return func(p *PSU) { p.keepsCounters = true } }

// PSUKeepsClock makes the clearing of a trip leave the time counter as it is, and
// not zero it.
func PSUKeepsClock() PSUOption { return func(p *PSU) { p.keepsClock = true } }

// PSUKeepsTrips makes the supply ignore the clearing of a low-input or
// temperature trip while its cause lasts.
func PSUKeepsTrips() PSUOption { return func(p *PSU) { p.keepsTrips = true } }

// PSUResumesWhenCool makes a temperature trip end as a low-input trip does: with
// its cause, and by switching the output on.
func PSUResumesWhenCool() PSUOption { return func(p *PSU) { p.resumesWhenCool = true } }

// PSUPinsCurrent makes the supply ignore writes to its current set point under
// constant power, which holds that at the maximum.
func PSUPinsCurrent() PSUOption { return func(p *PSU) { p.pinsCurrent = true } }

// NewPSU returns an SK120 at 115200 baud and 25 °C, with 24 V at its input, 10 Ω
// on its output and no probe. The output is off. Every group holds 5 V, a
// current a little above the rating, and wide limits with a low input of 5.5 V.
func NewPSU(unit uint8, opts ...PSUOption) *PSU {
	p := &PSU{spec: psuSpecs[PSUModelSK120], ohms: 10, input: 24, inside: 25}
	for _, opt := range opts {
		opt(p)
	}
	p.loadFactorySettings(unit)
	p.PowerCycle()
	return p
}

// PSUOutput is what the load of a [PSU] gets.
type PSUOutput struct {
	On      bool
	Voltage units.Volts
	Current units.Amps

	// TotalOnTime is how long the output has been on since [NewPSU]. Unlike
	// the supply's own counter, nothing resets it.
	TotalOnTime time.Duration
}

// Output returns what the load gets now.
func (p *PSU) Output() (out PSUOutput) {
	p.change(func() {
		volts, amps, _ := p.regulate()
		out = PSUOutput{On: p.on(), Voltage: units.Volts(volts), Current: units.Amps(amps), TotalOnTime: p.totalOn}
	})
	return out
}

// SetLoad puts a resistor on the output. Zero or less is a short circuit, and
// infinity or NaN is no load.
func (p *PSU) SetLoad(ohms float64) {
	if math.IsNaN(ohms) {
		ohms = math.Inf(1)
	}
	p.change(func() { p.ohms = max(ohms, 0) })
}

// SetInputVoltage sets the voltage that feeds the supply.
func (p *PSU) SetInputVoltage(v units.Volts) { p.change(func() { p.input = v }) }

// SetTemperature sets the temperature inside the supply.
func (p *PSU) SetTemperature(t units.Celsius) { p.change(func() { p.inside = t }) }

// SetProbeTemperature plugs the external probe in, at temperature t.
func (p *PSU) SetProbeTemperature(t units.Celsius) { p.change(func() { p.probe = &t }) }

// PowerCycle restarts the supply. A new address or baud rate applies, a trip
// and the counters are cleared, and the output takes the power-on state of the
// group in force.
func (p *PSU) PowerCycle() {
	p.change(func() {
		p.unit, p.baud = uint8(p.regs[psuAddress]), psuBauds[p.regs[psuBaud]]
		p.regs[psuProtect], p.regs[psuOnOff] = 0, p.inForce()[psuGroupPowerOn]
		p.run = psuRun{}
	})
}

func (p *PSU) attach(*Bus) {}

func (p *PSU) receive(pkt packet) {
	p.mu.Lock()
	unit, baud := p.unit, p.baud
	p.mu.Unlock()
	if pkt.atBaud(baud) {
		pkt.serve(unit, p.handle)
	}
}

// change brings the counters up to now, runs f, and lets the protections react.
func (p *PSU) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.count(time.Now())
	f()
	p.protect()
}
