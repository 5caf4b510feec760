package main

import (
	"time"

	"github.com/modbuskit/modbuskit/sim"
)

// simulate serves the site on loopback, and returns the host radio's URL.
func simulate(s site) (url string, stop func(), err error) {
	airspeed, lowPower := sim.E90DTUAirspeed(62500), sim.E90DTULowPower(500*time.Millisecond, 0, time.Second)
	host := sim.NewE90DTU(s.host, airspeed, lowPower)
	remote := sim.NewE90DTU(s.remote, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote),
		sim.E90DTURegisters(0x1B60, 1), sim.E90DTURegisters(0x1B64, 1)) // one alarm for each low measurement
	sim.NewAir(host, remote)
	far := sim.NewBus(remote)
	if s.probe != 0 {
		probe := sim.NewECTDS10(s.probe)
		probe.SetConductivity(1413)
		far.Attach(probe)
	}
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(host))
	if err != nil {
		remote.PowerOff()
		return "", nil, err
	}

	// A sleeping radio measures its battery minutes apart. This one hurries.
	done := make(chan struct{})
	go func() {
		for {
			remote.SetBattery(3.4)
			select {
			case <-time.After(250 * time.Millisecond):
			case <-done:
				return
			}
		}
	}()
	return server.URL(), func() {
		close(done)
		remote.PowerOff()
		server.Close()
	}, nil
}
