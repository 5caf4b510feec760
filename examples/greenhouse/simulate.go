package main

import (
	"time"

	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// A simulation stands in for the hardware and the tank. A copy of this program
// for a real site can do without it.
type simulation struct {
	probe  *sim.ECTDS10
	relays *sim.E831
	supply *sim.PSU

	radioBus, relayBus, supplyBus *sim.Bus

	servers []*sim.Server
	done    chan struct{}
}

func newSimulation() *simulation {
	s := &simulation{
		probe:  sim.NewECTDS10(probeUnit),
		relays: sim.NewE831(relayUnit),
		supply: sim.NewPSU(supplyUnit),
		done:   make(chan struct{}),
	}
	airspeed, lowPower := sim.E90DTUAirspeed(62500), sim.E90DTULowPower(500*time.Millisecond, 0, time.Second)
	host := sim.NewE90DTU(hostUnit, airspeed, lowPower)
	remote := sim.NewE90DTU(remoteUnit, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, remote)
	sim.NewBus(remote, s.probe)
	s.radioBus, s.relayBus, s.supplyBus = sim.NewBus(host), s.relays.Network(), sim.NewBus(s.supply)
	s.supply.SetLoad(40) // the pump, in ohms

	const start = 1100
	s.probe.SetConductivity(start)
	go s.fillTank(start)
	return s
}

// fillTank raises the conductivity while the pump runs and the valve is open.
func (s *simulation) fillTank(ec units.MicrosiemensPerCm) {
	const perSecond = 400
	var pumped time.Duration
	var wasOpen bool
	for {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-s.done:
			return
		}
		open, total := s.relays.Relay(valveRelay), s.supply.Output().TotalOnTime
		if open || wasOpen {
			ec += units.MicrosiemensPerCm(perSecond * (total - pumped).Seconds())
			s.probe.SetConductivity(ec)
		}
		wasOpen, pumped = open, total
	}
}

// serve offers each bus on a loopback socket, and returns the link URLs.
func (s *simulation) serve() (radio, relay, supply string, err error) {
	for _, bus := range []*sim.Bus{s.radioBus, s.relayBus, s.supplyBus} {
		server, err := sim.Serve("rtu+tcp://127.0.0.1:0", bus)
		if err != nil {
			return "", "", "", err
		}
		s.servers = append(s.servers, server)
	}
	return s.servers[0].URL(), s.servers[1].URL(), s.servers[2].URL(), nil
}

func (s *simulation) close() {
	close(s.done)
	for _, server := range s.servers {
		server.Close()
	}
}
