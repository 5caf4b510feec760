package main

import (
	"context"
	"net"
	"time"

	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// The simulated links name no real place.
const (
	simulatedRadio  = "rtu+tcp://radio:502?baud=9600"
	simulatedRelay  = "rtu+tcp://relay:502?baud=9600"
	simulatedSupply = "rtu+tcp://supply:502?baud=115200"
)

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

// A simulation stands in for the hardware and the tank. A copy of this program
// for a real site can do without it.
type simulation struct {
	probe  *sim.ECTDS10
	relays *sim.E831
	supply *sim.PSU

	radioBus, relayBus, supplyBus *sim.Bus

	dialers map[string]dialer // by address
	close   func()            // stops the tank
}

func newSimulation() *simulation {
	ctx, cancel := context.WithCancel(context.Background())
	s := &simulation{
		probe:  sim.NewECTDS10(probeUnit),
		relays: sim.NewE831(relayUnit),
		supply: sim.NewPSU(supplyUnit),
		close:  cancel,
	}
	airspeed, lowPower := sim.E90DTUAirspeed(62500), sim.E90DTULowPower(500*time.Millisecond, 0, time.Second)
	host := sim.NewE90DTU(hostUnit, airspeed, lowPower)
	remote := sim.NewE90DTU(remoteUnit, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, remote)
	sim.NewBus(remote, s.probe)
	s.radioBus, s.relayBus, s.supplyBus = sim.NewBus(host), s.relays.Network(), sim.NewBus(s.supply)
	s.dialers = map[string]dialer{"radio:502": s.radioBus.Dialer(9600), "relay:502": s.relayBus.Dialer(9600), "supply:502": s.supplyBus.Dialer(115200)}
	s.supply.SetLoad(40) // the pump, in ohms

	const start = 1100
	s.probe.SetConductivity(start)
	go s.fillTank(ctx, start)
	return s
}

// fillTank raises the conductivity while the pump runs and the valve is open.
func (s *simulation) fillTank(ctx context.Context, ec units.MicrosiemensPerCm) {
	const perSecond = 400
	var pumped time.Duration
	var wasOpen bool
	for sleep(ctx, 20*time.Millisecond) == nil {
		open, total := s.relays.Relay(valveRelay), s.supply.Output().TotalOnTime
		if open || wasOpen {
			ec += units.MicrosiemensPerCm(perSecond * (total - pumped).Seconds())
			s.probe.SetConductivity(ec)
		}
		wasOpen, pumped = open, total
	}
}

// dial leads each of the simulated links to its bus, in memory.
func (s *simulation) dial(ctx context.Context, network, address string) (net.Conn, error) {
	return s.dialers[address](ctx, network, address)
}
