package modbuskit_test

import (
	"context"
	"fmt"
	"log"
	"testing"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// All four devices on one line.
func Example() {
	site := serve(sim.NewE90DTU(1), sim.NewECTDS10(4), sim.NewE831(6), sim.NewPSU(7))
	defer site.Close()
	ctx, url := context.Background(), site.URL()

	link, err := transport.Open(url) // such as "rtu:///dev/ttyUSB0?baud=9600" or "tcp://gateway"
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()

	fmt.Println(e90dtu.New(link, 1).SetAirspeed(ctx, 9600)) // the radio at unit 1
	fmt.Println(ectds10.New(link, 4).ReadConductivity(ctx)) // 1413 µS/cm <nil>
	fmt.Println(e831.New(link, 6).SetRelay(ctx, 3, true))
	fmt.Println(psu.New(link, 7).SetVoltage(ctx, 12.5))
	// Output:
	// <nil>
	// 1413 µS/cm <nil>
	// <nil>
	// <nil>
}

// A probe behind a pair of radios.
func Example_throughARadio() {
	fast := sim.E90DTUAirspeed(62500)
	host, remote := sim.NewE90DTU(1, fast), sim.NewE90DTU(2, fast, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, remote)
	sim.NewBus(remote, sim.NewECTDS10(5))
	ctx, link := context.Background(), sim.NewBus(host)

	path := e90dtu.New(link, 1).Path(2) // through the remote radio at unit 2; its wake-up wait is worked out
	fmt.Println(ectds10.New(path, 5).ReadConductivity(ctx))
	// Output: 1413 µS/cm <nil>
}

func TestOnAFake(t *testing.T) {
	fake := modbustest.NewMemory(4)
	fake.SetInputRegisters(0, 2070, 0, 1400) // 20.7 °C and 1400 µS/cm
	if ec, err := ectds10.New(fake, 4).ReadConductivity(t.Context()); ec != 1400 || err != nil {
		t.Fatal(ec, err)
	}
}

func serve(devices ...sim.Device) *sim.Server {
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(devices...))
	if err != nil {
		log.Fatal(err)
	}
	return server
}
