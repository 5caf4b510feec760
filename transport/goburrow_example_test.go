package transport_test

import (
	"context"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// goburrow stands in for that package, with a simulated probe at unit 4.
var goburrow goburrowPackage

type goburrowPackage struct{}

type rtuClientHandler struct {
	SlaveId              byte //nolint:revive // goburrow's spelling
	Timeout, IdleTimeout time.Duration
}

func (*rtuClientHandler) Close() error { return nil }

func (goburrowPackage) NewRTUClientHandler(string) *rtuClientHandler { return new(rtuClientHandler) }

func (goburrowPackage) NewClient(*rtuClientHandler) transport.GoburrowClient {
	return transport.AsGoburrow(busWithProbe(), 4)
}

func busWithProbe() *sim.Bus {
	probe := sim.NewECTDS10(4)
	probe.SetConductivity(1413)
	return sim.NewBus(probe)
}

func ExampleGoburrowHandler() {
	ctx := context.Background()
	h := goburrow.NewRTUClientHandler("/dev/ttyUSB0")
	defer h.Close()

	h.IdleTimeout = 0
	t := transport.GoburrowHandler(goburrow.NewClient(h), h, &h.SlaveId, &h.Timeout)
	fmt.Println(ectds10.New(t, 4).ReadConductivity(ctx))
	// Output: 1413 µS/cm <nil>
}

func ExampleAsGoburrow() {
	link := busWithProbe() // for hardware, it comes from transport.Open

	client := transport.AsGoburrow(link, 4)
	fmt.Println(client.ReadInputRegisters(2, 1))
	// Output: [5 133] <nil>
}
