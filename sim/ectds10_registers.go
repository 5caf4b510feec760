package sim

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// The measurements. The other registers below ectds10Measurements are reserved.
const (
	ectds10Temperature  = 0
	ectds10Conductivity = 2
	ectds10Salinity     = 3
	ectds10TDS          = 4
	ectds10Raw          = 8
	ectds10Measurements = 10
)

// The settings.
const (
	ectds10Compensation      = 32
	ectds10Reserved          = 33
	ectds10PerDegree         = 34
	ectds10SalinityFactor    = 35
	ectds10TDSFactor         = 36
	ectds10ElectrodeConstant = 37
	ectds10LowPoint          = 48
	ectds10HighPoint         = 49
	ectds10Address           = 512
	ectds10Baud              = 513
	ectds10Protocol          = 514
	ectds10Parity            = 515
	ectds10DataBits          = 516
	ectds10StopBits          = 517
	ectds10ResponseDelay     = 518
	ectds10OutputInterval    = 519
)

const (
	ectds10FactoryLowPoint  = 223
	ectds10FactoryHighPoint = 1851
	ectds10CalibrateNow     = 0xFFFF
)

var ectds10Limits = map[uint16]struct{ low, high, factory uint16 }{
	ectds10Compensation:      {0, 2, 0},
	ectds10Reserved:          {0, 0xFFFF, 0},
	ectds10PerDegree:         {0, 100, 20},
	ectds10SalinityFactor:    {0, 100, 55},
	ectds10TDSFactor:         {0, 100, 50},
	ectds10ElectrodeConstant: {500, 1500, 1000},
	ectds10LowPoint:          {0, 0xFFFF, ectds10FactoryLowPoint},
	ectds10HighPoint:         {0, 0xFFFF, ectds10FactoryHighPoint},
	ectds10Address:           {0, 255, 1},
	ectds10Baud:              {0, 5, 3},
	ectds10Protocol:          {0, 1, 0},
	ectds10Parity:            {0, 2, 0},
	ectds10DataBits:          {1, 1, 1},
	ectds10StopBits:          {0, 1, 0},
	ectds10ResponseDelay:     {0, 255, 0},
	ectds10OutputInterval:    {0, 255, 0},
}

// ectds10Settings is the stored registers, by address.
type ectds10Settings map[uint16]uint16

func ectds10FactorySettings() ectds10Settings {
	settings := ectds10Settings{}
	for addr, limits := range ectds10Limits {
		settings[addr] = limits.factory
	}
	return settings
}

func (d *ECTDS10) handle(op pdu.Op) ([]uint16, modbus.Exception) {
	if pdu.OnBits(op.Function) {
		return nil, modbus.ExceptionIllegalFunction
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if end := int(op.Addr) + int(op.Count); op.Function.IsRead() && end <= ectds10Measurements {
		measured := d.cell.measure(d.settings)
		return measured[op.Addr:end], 0
	}
	held := make([]uint16, op.Count)
	for i := range op.Count {
		word, exists := d.settings[op.Addr+i]
		if !exists || op.Function == modbus.FuncReadInputRegisters {
			return nil, modbus.ExceptionIllegalAddress
		}
		held[i] = word
	}
	return held, d.store(op.Addr, op.Values)
}

// store takes all of the values or none.
func (d *ECTDS10) store(first uint16, values []uint16) modbus.Exception {
	for i, word := range values {
		if limits := ectds10Limits[first+uint16(i)]; word < limits.low || word > limits.high {
			return modbus.ExceptionIllegalValue
		}
	}
	for i, word := range values {
		addr := first + uint16(i)
		if word == ectds10CalibrateNow && (addr == ectds10LowPoint || addr == ectds10HighPoint) {
			d.calibrate(addr)
		} else {
			d.settings[addr] = word
		}
	}
	return 0
}

// ectds10Storing is how the probe takes the command to calibrate.
type ectds10Storing struct {
	delay time.Duration
	never bool
}

func (d *ECTDS10) calibrate(addr uint16) {
	port := d.port
	takePoint := func() {
		if d.port == port { // a power cut loses the command
			d.settings[addr] = ectds10Word(d.cell.signal(d.settings), ectds10MaxRaw)
		}
	}
	switch {
	case d.storing.never:
	case d.storing.delay > 0:
		time.AfterFunc(d.storing.delay, func() { d.locked(takePoint) })
	default:
		takePoint()
	}
}
