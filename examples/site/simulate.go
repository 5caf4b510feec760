package main

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

const (
	leakTime = 7 * time.Second
	demoTime = 11 * time.Second
)

// A simulation stands in for the hardware. A copy of this program needs it only
// for its tests.
type simulation struct {
	inlet, drain, northTank *sim.ECTDS10
	northRemote             *sim.E90DTU
	pump                    *sim.PSU
	relays                  *sim.E831

	line, network *gateway
}

func newSimulation() (*simulation, error) {
	s := &simulation{
		inlet: sim.NewECTDS10(inletUnit), drain: sim.NewECTDS10(drainUnit), northTank: sim.NewECTDS10(northTankUnit),
		pump: sim.NewPSU(pumpUnit), relays: sim.NewE831(relayUnit),
	}
	outlet, southTank := sim.NewECTDS10(outletUnit), sim.NewECTDS10(southTankUnit)
	s.inlet.SetConductivity(450)
	s.northTank.SetConductivity(1200)
	southTank.SetConductivity(1800)
	s.drain.PowerOff()

	airspeed, lowPower := sim.E90DTUAirspeed(62500), sim.E90DTULowPower(500*time.Millisecond, 0, time.Second)
	host := sim.NewE90DTU(hostUnit, airspeed, lowPower)
	s.northRemote = sim.NewE90DTU(northRemoteUnit, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote))
	southRemote := sim.NewE90DTU(southRemoteUnit, airspeed, lowPower, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, s.northRemote, southRemote)
	sim.NewBus(s.northRemote, s.northTank)
	sim.NewBus(southRemote, southTank)

	bus := sim.NewBus(host, s.inlet, outlet, s.drain, s.pump, sim.NewDevice(meterUnit, newFakeMeter(meterUnit)))
	s.line, s.network = &gateway{connect: bus.Dialer(9600)}, &gateway{connect: s.relays.Network().Dialer(115200)}

	// The supply leaves the factory at another baud rate, and switched off.
	ctx, pump := context.Background(), psu.New(bus, pumpUnit)
	err := pump.SetSerial(ctx, modbus.Serial{Baud: 9600})
	s.pump.PowerCycle()
	return s, errors.Join(err, pump.SetVoltage(ctx, 12), pump.SetCurrent(ctx, 2), pump.SetOutput(ctx, true))
}

func newFakeMeter(unit uint8) *modbustest.Memory {
	meter := modbustest.NewMemory(unit)
	meter.SetInputRegisters(0, 0x4366, 0x199A, 0, 0, 0, 0, 0x3FC0, 0, 0, 0, 0, 0, 0x43AC, 0x8000)
	meter.SetInputRegisters(20, 0xE240, 0x0001, 0x8000, 0x0004)
	return meter
}

// open returns real links on lines in memory. The names are never looked up.
func (s *simulation) open() (line, relay *transport.Link, err error) {
	return openLinks("rtu+tcp://line:502?baud=9600", "rtu+tcp://relays:502",
		[]transport.Option{transport.WithDialer(s.line.dial)}, []transport.Option{transport.WithDialer(s.network.dial)})
}

func (s *simulation) setLeak(wet bool) { s.relays.SetInput(leakInput, wet) }

// A gateway is the way to a bus, which can go down.
type gateway struct {
	connect func(ctx context.Context, network, address string) (net.Conn, error)

	mu   sync.Mutex
	down bool
	conn net.Conn
}

func (g *gateway) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.down {
		return nil, errors.New("connection refused")
	}
	g.conn, err = g.connect(ctx, network, address)
	return g.conn, err
}
