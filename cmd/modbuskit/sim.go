package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/sim"
)

// togglePeriod is how often the simulated contacts move, so that there are events.
const togglePeriod = 500 * time.Millisecond

// A simLine is one simulated line, with its devices.
type simLine struct {
	Name    string `json:"name"`
	Link    string `json:"link"`
	Devices string `json:"devices"` // for people

	bus  *sim.Bus
	baud int // if it is not a link's default
}

// A bench is all that "sim" serves.
type bench struct {
	lines  []simLine
	relays *sim.E831
	remote *sim.E90DTU
}

func newBench(serial bool) bench {
	fast := sim.E90DTUAirspeed(62500)
	host := sim.NewE90DTU(1, fast)
	b := bench{relays: sim.NewE831(1), remote: sim.NewE90DTU(2, fast, sim.E90DTUInMode(sim.E90DTURemote))}
	sim.NewAir(host, b.remote)
	sim.NewBus(b.remote, sim.NewECTDS10(5))

	relayPort := b.relays.Network()
	if serial {
		relayPort = sim.NewBus(b.relays)
	}
	b.lines = []simLine{
		{Name: "bus", Devices: "e831 at unit 1, ectds10 at 4, psu at 6", bus: sim.NewBus(sim.NewE831(1), sim.NewECTDS10(4), sim.NewPSU(6))},
		{Name: "e831", Devices: "unit 1; input 1 keeps moving", bus: relayPort},
		{Name: "e90dtu", Devices: "host at unit 1; --via 2 is a remote, with an ectds10 at 5", bus: sim.NewBus(host)},
		{Name: "ectds10", Devices: "unit 1, in 1413 µS/cm", bus: sim.NewBus(sim.NewECTDS10(1))},
		{Name: "psu", Devices: "unit 1, an SK120 with a load of 10 Ω", bus: sim.NewBus(sim.NewPSU(1)), baud: 115200},
	}
	return b
}

func simCommand(s *session) *cobra.Command {
	var firstPort option[int]
	var pty bool
	cmd := action("sim", "Serve simulated devices on loopback and print their URLs, until Ctrl-C", func(ctx context.Context, _ []string) error {
		if pty && firstPort.given {
			return errors.New("--port and --pty rule each other out")
		}
		s.started = true
		b := newBench(pty)
		defer b.remote.PowerOff()
		for i := range b.lines {
			port := 0
			if firstPort.given {
				port = firstPort.value + i
			}
			server, err := b.lines[i].serve(pty, port)
			if err != nil {
				return err
			}
			defer server.Close()
		}
		for _, line := range b.lines {
			if err := console.Result(s.con, line, fmt.Sprintf("%-8s %-30s %s", line.Name, line.Link, line.Devices)); err != nil {
				return err
			}
		}
		b.animate(ctx)
		return nil
	})
	firstPort.define(cmd, "port", "use five TCP ports from this `PORT` on (default any that are free)", integer(1, 65531))
	cmd.Flags().BoolVar(&pty, "pty", false, "serve on pseudo-terminals, where baud rates count (Linux and macOS)")
	return cmd
}

// serve sets the line's Link.
func (l *simLine) serve(pty bool, port int) (server *sim.Server, err error) {
	if pty {
		server, err = sim.ServePTY("rtu", l.bus)
	} else {
		server, err = sim.Serve(fmt.Sprintf("rtu+tcp://127.0.0.1:%d", port), l.bus)
	}
	if err != nil {
		return nil, err
	}
	if l.Link = server.URL(); pty && l.baud != 0 {
		l.Link += fmt.Sprintf("?baud=%d", l.baud)
	}
	return server, nil
}

func (b bench) animate(ctx context.Context) {
	ticker := time.NewTicker(togglePeriod)
	defer ticker.Stop()
	for closed := true; ; closed = !closed {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			b.relays.SetInput(1, closed)
			b.remote.SetInput(closed)
		}
	}
}
