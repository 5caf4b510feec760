package sim

import (
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

const (
	psuVSet = iota
	psuISet
	psuVOut
	psuIOut
	psuPower
	psuUIn
	psuAhLow
	psuAhHigh
	psuWhLow
	psuWhHigh
	psuHours
	psuMinutes
	psuSeconds
	psuTIn
	psuTEx
	psuLock
	psuProtect
	psuCVCC
	psuOnOff
	psuFahrenheit
	psuBacklight
	psuSleep
	psuModelCode
	psuVersion
	psuAddress
	psuBaud
	psuTInOffset
	psuTExOffset
	psuBuzzer
	psuRecall
	psuDevice
	psuMPPTSwitch
	psuMPPTRatio
	psuBatteryFull
	psuCWSwitch
	psuCW
)

const (
	psuMaster = 0x30 + iota
	psuWiFiConfig
	psuWiFiStatus
	psuIPHigh
	psuIPLow
)

// Offsets in a group, after the two set points.
const (
	psuGroupLVP = 2 + iota
	psuGroupOVP
	psuGroupOCP
	psuGroupOPP
	psuGroupHours
	psuGroupMinutes
	psuGroupAhLow
	psuGroupAhHigh
	psuGroupWhLow
	psuGroupWhHigh
	psuGroupOTP
	psuGroupPowerOn
	psuGroupETP
)

const (
	psuGroups        = 0x50
	psuGroupStride   = 0x10
	psuGroupCount    = 10
	psuRegisterCount = psuGroups + psuGroupCount*psuGroupStride
	psuRequestLimit  = 32
	psuNoProbe       = 8888
)

var psuBauds = [...]int{9600, 14400, 19200, 38400, 56000, 57600, 115200, 2400, 4800}

// A psuSpec is one product. Its maxima are register values.
type psuSpec struct {
	code                        uint16
	sk                          bool
	perAmp, perWatt, perOPPWatt float64
	volts, amps, ovp, ocp, opp  uint16
}

var psuSpecs = [...]psuSpec{
	PSUModelSK60:    {0x5960, true, 1000, 100, 10, 3600, 5100, 3800, 5200, 800},
	PSUModelSK120:   {0x5959, true, 1000, 100, 10, 3600, 6100, 3800, 6200, 1500},
	PSUModelSK150:   {0x5960, true, 1000, 100, 10, 3600, 7100, 3800, 7200, 1500},
	PSUModelXY6015:  {0x6101, false, 100, 10, 1, 6000, 1510, 6600, 1650, 990},
	PSUModelXY6020L: {0x6502, false, 100, 10, 1, 6000, 2010, 6600, 2200, 1320},
	PSUModelXY7025:  {0x6500, false, 100, 10, 1, 7000, 2510, 7200, 2700, 2000},
}

func (p *PSU) loadFactorySettings(unit uint8) {
	for addr, value := range map[int]uint16{
		psuBacklight: 5, psuSleep: 2, psuModelCode: p.spec.code, psuVersion: 136,
		psuAddress: uint16(unit), psuBaud: 6, psuBuzzer: 1, psuMPPTRatio: 80,
	} {
		p.regs[addr] = value
	}
	if p.code != nil {
		p.regs[psuModelCode] = *p.code
	}
	for n := range uint16(psuGroupCount) {
		copy(p.group(n), []uint16{500, p.spec.amps, 550, p.spec.ovp, p.spec.ocp, p.spec.opp, psuGroupOTP: 95})
	}
}

func (p *PSU) group(n uint16) []uint16 { return p.regs[psuGroups+n*psuGroupStride:][:psuGroupStride] }

// inForce returns the group that holds the live set points and limits.
func (p *PSU) inForce() []uint16 {
	if p.spec.sk {
		return p.group(p.regs[psuRecall])
	}
	return p.group(0)
}

func (p *PSU) handle(op pdu.Op) (values []uint16, refusal modbus.Exception) {
	p.change(func() {
		if refusal = p.check(op); refusal != 0 {
			return
		}
		if op.Function.IsRead() {
			p.display()
			values = append(values, p.regs[op.Addr:op.Addr+op.Count]...)
		}
		for i, value := range op.Values {
			p.write(op.Addr+uint16(i), value)
		}
	})
	return values, refusal
}

func (p *PSU) check(op pdu.Op) modbus.Exception {
	switch {
	case pdu.OnBits(op.Function) || op.Function == modbus.FuncReadInputRegisters:
		return modbus.ExceptionIllegalFunction
	case op.Count > psuRequestLimit:
		return modbus.ExceptionIllegalValue
	}
	for i := range op.Count {
		if addr := op.Addr + i; !p.has(addr) || !op.Function.IsRead() && psuReadOnly(addr) {
			return modbus.ExceptionIllegalAddress
		}
	}
	for i, value := range op.Values {
		if !p.accepts(op.Addr+uint16(i), value) {
			return modbus.ExceptionIllegalValue
		}
	}
	return 0
}

func (p *PSU) has(addr uint16) bool {
	last, lastOfGroup := uint16(psuDevice), uint16(psuGroupPowerOn)
	if p.spec.sk {
		last, lastOfGroup = psuCW, psuGroupETP
	}
	if addr >= psuGroups {
		return addr < psuRegisterCount && addr%psuGroupStride <= lastOfGroup
	}
	return addr <= last || addr >= psuMaster && addr <= psuIPLow
}

func psuReadOnly(addr uint16) bool {
	return addr >= psuVOut && addr <= psuTEx || addr == psuCVCC || addr == psuModelCode || addr == psuVersion
}

func (p *PSU) accepts(addr, value uint16) bool {
	if addr >= psuGroups || addr <= psuISet {
		highest, bounded := map[uint16]uint16{
			psuVSet: p.spec.volts, psuISet: p.spec.amps,
			psuGroupOVP: p.spec.ovp, psuGroupOCP: p.spec.ocp, psuGroupOPP: p.spec.opp,
			psuGroupMinutes: 59, psuGroupPowerOn: 1,
		}[addr%psuGroupStride]
		return !bounded || value <= highest
	}
	switch addr {
	case psuAddress:
		return value >= 1 && value <= 247
	case psuMPPTRatio:
		return value >= 75 && value <= 85
	case psuTInOffset, psuTExOffset:
		return math.Abs(float64(int16(value))) <= [...]float64{100, 180}[p.regs[psuFahrenheit]]
	}
	highest, bounded := map[uint16]uint16{
		psuLock: 1, psuProtect: 0, psuOnOff: 1, psuFahrenheit: 1, psuBacklight: 5, psuSleep: 9, psuBaud: 8,
		psuBuzzer: 1, psuRecall: 9, psuMPPTSwitch: 1, psuBatteryFull: p.spec.amps, psuCWSwitch: 1,
		psuCW: p.spec.opp, psuWiFiConfig: 2, psuWiFiStatus: 4,
	}[addr]
	return !bounded || value <= highest
}

func (p *PSU) write(addr, value uint16) {
	switch {
	case addr == psuISet && p.pinsCurrent && p.regs[psuCWSwitch] == 1:
	case addr <= psuISet:
		p.inForce()[addr] = value
	case addr == psuOnOff && value == 1:
		p.switchOn()
		return
	case addr == psuProtect && p.keepsTrips && p.causeLasts(p.regs[psuProtect]):
		return
	case addr == psuProtect && p.regs[psuProtect] != 0 && !p.keepsClock:
		p.run.time = 0
	case addr == psuRecall && !p.spec.sk:
		copy(p.group(0), p.group(value))
	case addr == psuDevice:
		p.regs[psuOnOff] = 0
	case addr == psuCWSwitch && value == 1:
		p.inForce()[psuISet] = p.spec.amps
	}
	p.regs[addr] = value
}

// display fills in the registers that show live values.
func (p *PSU) display() {
	volts, amps, limited := p.regulate()
	milliampHours, milliwattHours := uint32(p.run.ampHours*1000+psuSlack), uint32(p.run.wattHours*1000+psuSlack)
	probe := uint16(psuNoProbe)
	if p.probe != nil {
		probe = psuWord(10 * p.degrees(*p.probe, psuTExOffset))
	}
	copy(p.regs[:], []uint16{
		psuVSet: p.inForce()[psuVSet], psuISet: p.inForce()[psuISet],
		psuVOut: psuWord(volts * 100), psuIOut: psuWord(amps * p.spec.perAmp),
		psuPower: psuWord(volts * amps * p.spec.perWatt), psuUIn: psuWord(float64(p.input) * 100),
		psuAhLow: uint16(milliampHours), psuAhHigh: uint16(milliampHours >> 16),
		psuWhLow: uint16(milliwattHours), psuWhHigh: uint16(milliwattHours >> 16),
		psuHours:   uint16(p.run.time / time.Hour),
		psuMinutes: uint16(p.run.time / time.Minute % 60),
		psuSeconds: uint16(p.run.time / time.Second % 60),
		psuTIn:     psuWord(10 * p.degrees(p.inside, psuTInOffset)), psuTEx: probe,
	})
	p.regs[psuCVCC] = pdu.Bit(limited)
}

// degrees returns t in the selected unit, with the offset in a register added.
func (p *PSU) degrees(t units.Celsius, offset int) float64 {
	if p.regs[psuFahrenheit] == 1 {
		t = t*9/5 + 32
	}
	return float64(t) + float64(int16(p.regs[offset]))/10
}

func psuWord(v float64) uint16 { return uint16(int32(math.Round(v))) }
