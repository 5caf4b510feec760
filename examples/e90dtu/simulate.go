package main

import (
	"time"

	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// simulate builds the site, and returns the line that the host radio is on.
func simulate(s site) (line *sim.Bus, stop func()) {
	airspeed, lowPower := sim.E90DTUAirspeed(62500), sim.E90DTULowPower(500*time.Millisecond, 0, time.Second)
	// In fixed-point mode at FFFFH, the host can tell remotes apart by their LoRa address.
	host := sim.NewE90DTU(s.host, airspeed, lowPower, sim.E90DTURegisters(0x0B6F, 0xFFFF), sim.E90DTURegisters(0x0B78, 1))
	radios := []*sim.E90DTU{host}
	for i, unit := range s.remotes {
		remote := sim.NewE90DTU(unit, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote), sim.E90DTURegisters(0x0B6F, uint16(unit)),
			sim.E90DTURegisters(0x1B60, 1), sim.E90DTURegisters(0x1B64, 1)) // one alarm for each low measurement
		far := sim.NewBus(remote)
		if s.probe != 0 {
			probe := sim.NewECTDS10(s.probe)
			probe.SetConductivity(units.MicrosiemensPerCm(1413 + 200*i))
			far.Attach(probe)
		}
		radios = append(radios, remote)
	}
	sim.NewAir(radios...)

	// A sleeping radio measures its battery minutes apart. This one hurries.
	done := make(chan struct{})
	go func() {
		for {
			radios[1].SetBattery(3.4)
			select {
			case <-time.After(250 * time.Millisecond):
			case <-done:
				return
			}
		}
	}()
	return sim.NewBus(host), func() {
		close(done)
		for _, radio := range radios {
			radio.PowerOff()
		}
	}
}
