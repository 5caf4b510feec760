package sim

import (
	"math"
	"time"
)

const (
	psuTripOVP = 1 + iota
	psuTripOCP
	psuTripOPP
	psuTripLVP
	psuTripOAH
	psuTripOHP
	psuTripOTP
	_ // no output
	psuTripOWH
	_ // input current
	psuTripETP
)

// psuSlack keeps the noise of floating point from crossing a register's step.
const psuSlack = 1e-6

// A psuRun is the counters of one spell with the output on.
type psuRun struct {
	time                time.Duration
	ampHours, wattHours float64
}

func (p *PSU) on() bool { return p.regs[psuOnOff] == 1 }

func (p *PSU) switchOn() {
	if p.on() || p.regs[psuProtect] != 0 {
		return
	}
	if p.regs[psuOnOff] = 1; !p.keepsCounters {
		p.run = psuRun{}
	}
}

func (p *PSU) trip(code uint16) { p.regs[psuOnOff], p.regs[psuProtect] = 0, code }

// regulate returns what the load gets, and whether the current limit decides it.
func (p *PSU) regulate() (volts, amps float64, limited bool) {
	if !p.on() {
		return 0, 0, false
	}
	volts, most := float64(p.inForce()[psuVSet])/100, float64(p.inForce()[psuISet])/p.spec.perAmp
	if p.regs[psuCWSwitch] == 1 && !math.IsInf(p.ohms, 1) {
		most = float64(p.spec.amps) / p.spec.perAmp
		volts = min(float64(p.spec.volts)/100, math.Sqrt(float64(p.regs[psuCW])/10*p.ohms))
	}
	switch {
	case volts == 0:
		return 0, 0, false
	case volts/p.ohms > most:
		return most * p.ohms, most, true
	}
	return volts, volts / p.ohms, false
}

// count runs the counters up to now, or up to the first limit on the way.
func (p *PSU) count(now time.Time) {
	elapsed := max(now.Sub(p.countedTo), 0)
	p.countedTo = now
	if !p.on() {
		return
	}
	volts, amps, _ := p.regulate()
	g := p.inForce()
	long := func(low int) float64 { return float64(g[low]) + float64(g[low+1])*0x10000 }
	for _, counter := range []struct {
		code                 uint16
		limit, used, perHour float64
	}{
		{psuTripOHP, float64(g[psuGroupHours]) + float64(g[psuGroupMinutes])/60, p.run.time.Hours(), 1},
		{psuTripOAH, long(psuGroupAhLow) / 1000, p.run.ampHours, amps},
		{psuTripOWH, long(psuGroupWhLow) / 100, p.run.wattHours, volts * amps},
	} {
		left := 0.0
		if counter.used < counter.limit {
			left = math.Round((counter.limit - counter.used) / counter.perHour * float64(time.Hour))
		}
		if counter.limit > 0 && left <= float64(elapsed) {
			elapsed = time.Duration(left)
			p.trip(counter.code)
		}
	}
	p.totalOn += elapsed
	p.run.time += elapsed
	p.run.ampHours += amps * elapsed.Hours()
	p.run.wattHours += volts * amps * elapsed.Hours()
}

func (p *PSU) above(value float64, limit int) bool {
	return value > float64(p.inForce()[limit])+psuSlack
}

// causeLasts is for the trips whose cause outlasts the output.
func (p *PSU) causeLasts(trip uint16) bool {
	switch trip {
	case psuTripLVP:
		return float64(p.input)*100 < float64(p.inForce()[psuGroupLVP])-psuSlack
	case psuTripOTP:
		return p.above(p.degrees(p.inside, psuTInOffset), psuGroupOTP)
	case psuTripETP:
		return p.probe != nil && p.inForce()[psuGroupETP] != 0 && p.above(p.degrees(*p.probe, psuTExOffset), psuGroupETP)
	}
	return false
}

// protect applies the limits that do not depend on time.
func (p *PSU) protect() {
	trip := p.regs[psuProtect]
	resumes := trip == psuTripLVP || p.resumesWhenCool && (trip == psuTripOTP || trip == psuTripETP)
	if resumes && !p.causeLasts(trip) {
		p.regs[psuProtect] = 0
		p.switchOn()
	}
	volts, amps, limited := p.regulate()
	switch {
	case !p.on():
	case p.causeLasts(psuTripLVP):
		p.trip(psuTripLVP)
	case p.above(volts*100, psuGroupOVP):
		p.trip(psuTripOVP)
	case p.above(amps*p.spec.perAmp, psuGroupOCP):
		p.trip(psuTripOCP)
	case p.above(volts*amps*p.spec.perOPPWatt, psuGroupOPP):
		p.trip(psuTripOPP)
	case p.causeLasts(psuTripOTP):
		p.trip(psuTripOTP)
	case p.causeLasts(psuTripETP):
		p.trip(psuTripETP)
	case !limited && amps*1000 < float64(p.regs[psuBatteryFull]):
		p.regs[psuOnOff] = 0
	}
}
