package sim_test

import (
	"context"
	"fmt"
	"log"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func Example() {
	ctx := context.Background()
	relays, tank := sim.NewE831(1), sim.NewECTDS10(4)
	bus := sim.NewBus(relays, tank)

	tank.SetConductivity(900) // the test plays the world
	fmt.Println(ectds10.New(bus, 4).ReadConductivity(ctx))

	if err := e831.New(bus, 1).SetRelay(ctx, 2, true); err != nil {
		log.Fatal(err)
	}
	fmt.Println(relays.Relay(2))
	// Output:
	// 900 µS/cm <nil>
	// true
}

func ExampleServe() {
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(sim.NewECTDS10(4)))
	if err != nil {
		log.Fatal(err)
	}
	link, err := transport.Open(server.URL())
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	defer link.Close()

	fmt.Println(ectds10.New(link, 4).ReadTemperature(context.Background()))
	// Output: 25 °C <nil>
}

func ExampleE831_Pulse() {
	hardware := sim.NewE831(1)
	for range 3 {
		hardware.Pulse(5)
	}
	fmt.Println(e831.New(hardware.Network(), 1).ReadCounter(context.Background(), 5))
	// Output: 3 <nil>
}

func ExampleECTDS10_SetDry() {
	tank := sim.NewECTDS10(1)
	tank.SetDry(true)
	fmt.Println(ectds10.New(sim.NewBus(tank), 1).ReadConductivity(context.Background()))
	// Output: 0 µS/cm <nil>
}
