package modbuskit_test

import (
	"context"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// A probe on the wire, and another behind a pair of radios.
func Example() {
	site := simulateSite()
	defer site.Close()
	ctx, url := context.Background(), site.URL()

	link, err := transport.Open(url) // such as "rtu:///dev/ttyUSB0?baud=9600"
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()
	fmt.Println(ectds10.New(link, 4).ReadConductivity(ctx)) // 1413 µS/cm <nil>

	path, err := e90dtu.New(link, 1).PathTo(ctx, 2) // through a radio; its wake-up wait is worked out
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ectds10.New(path, 5).ReadConductivity(ctx)) // the same driver, far away
	// Output:
	// 1413 µS/cm <nil>
	// 900 µS/cm <nil>
}

func simulateSite() *sim.Server {
	fast := sim.E90DTUAirspeed(62500)
	host, remote := sim.NewE90DTU(1, fast), sim.NewE90DTU(2, fast, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, remote)
	tank := sim.NewECTDS10(5)
	tank.SetConductivity(900)
	sim.NewBus(remote, tank)

	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(host, sim.NewECTDS10(4)))
	if err != nil {
		log.Fatal(err)
	}
	return server
}
