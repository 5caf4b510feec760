package transport_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// newGateway stands in for a serial server with probes at units 1 and 4.
func newGateway() *sim.Server {
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(sim.NewECTDS10(1), sim.NewECTDS10(4)))
	if err != nil {
		log.Fatal(err)
	}
	return server
}

func ExampleOpen() {
	gateway := newGateway()
	defer gateway.Close()
	ctx, url := context.Background(), gateway.URL()

	link, err := transport.Open(url, transport.WithTimeout(2*time.Second))
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()

	// Drivers and plain clients share the link, from any goroutine.
	fmt.Println(ectds10.New(link, 4).ReadConductivity(ctx))
	fmt.Println(modbus.NewClient(link, 1).ReadInputRegisters(ctx, 0, 1))
	// Output:
	// 1413 µS/cm <nil>
	// [2500] <nil>
}

func ExampleOpen_badURL() {
	_, err := transport.Open("rtu://COM3?stopbits=3")
	fmt.Println(err)
	// Output: open "rtu://COM3?stopbits=3": stopbits 3 is outside 1 to 2
}

func ExampleOver() {
	gateway := newGateway()
	defer gateway.Close()
	conn, err := net.Dial("tcp", gateway.Addr())
	if err != nil {
		log.Fatal(err)
	}

	link, err := transport.Over(conn, "rtu+tcp://?timeout=2s")
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()
	fmt.Println(ectds10.New(link, 4).ReadTemperature(context.Background()))
	// Output: 25 °C <nil>
}

func ExampleWithDialer() {
	dialer := &tls.Dialer{Config: &tls.Config{MinVersion: tls.VersionTLS13}}
	link, err := transport.Open("tcp://localhost:802", transport.WithDialer(dialer.DialContext))
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()
	fmt.Println(link) // nothing is dialled before the first call
	// Output: tcp://localhost:802
}

func ExampleWithTrace() {
	gateway := newGateway()
	defer gateway.Close()
	ctx, url := context.Background(), gateway.URL()

	link, err := transport.Open(url, transport.WithTrace(func(t transport.Trace) { fmt.Println(t) }))
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()
	if _, err := modbus.NewClient(link, 1).ReadInputRegisters(ctx, 0, 1); err != nil {
		log.Fatal(err)
	}
	fmt.Println(link.Stats().Requests, "request")
	// Output:
	// connected
	// sent 01 04 00 00 00 01 31 CA
	// received 01 04 02 09 C4 BE F3
	// 1 request
	// disconnected (link closed)
}

func ExampleSlogTrace() {
	logger := slog.New(slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: dropTime}))
	conn, _ := net.Pipe()
	link, err := transport.Over(conn, "rtu://cellar", transport.WithTrace(transport.SlogTrace(logger)))
	if err != nil {
		log.Fatal(err)
	}
	defer link.Close()
	// Output:
	// level=DEBUG msg="modbus connected" link=rtu://cellar
	// level=DEBUG msg="modbus disconnected" link=rtu://cellar reason="link closed"
}

func ExampleListen() {
	peers := []transport.Peer{{Name: "north", Registration: []byte("N-01"), Heartbeat: []byte("ping")}}
	listener, err := transport.Listen("rtu+tcp://127.0.0.1:0", peers)
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()

	device, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	fmt.Fprint(device, "N-01")

	name, _, err := listener.Accept(context.Background()) // run a driver on its link
	fmt.Println(name, err)
	// Output: north <nil>
}

// goburrowHandler and goburrowClient stand in for what a service gets from
// goburrow's NewRTUClientHandler and NewClient.
type goburrowHandler struct {
	SlaveId byte //nolint:revive // goburrow's spelling
}

type goburrowClient struct{ transport.GoburrowClient }

func (goburrowClient) ReadInputRegisters(_, _ uint16) ([]byte, error) {
	return []byte{0x09, 0xC4, 0, 0, 0x05, 0x85}, nil
}

func ExampleGoburrow() {
	ctx, handler, client := context.Background(), new(goburrowHandler), goburrowClient{}

	t := transport.Goburrow(client, func(unit byte) { handler.SlaveId = unit })
	fmt.Println(ectds10.New(t, 4).ReadConductivity(ctx))
	// Output: 1413 µS/cm <nil>
}

// A switch-off goes ahead of every call that waits for the link.
func ExampleLink_urgent() {
	relays := modbustest.NewMemory(6)
	relays.SetCoils(0, true)
	line := sim.NewBus(sim.NewDevice(6, relays))
	link, openErr := transport.Open("rtu+tcp://line:502?baud=9600", transport.WithDialer(line.Dialer(9600)))
	if openErr != nil {
		log.Fatal(openErr)
	}
	defer link.Close()
	ctx, pump := context.Background(), modbus.NewClient(link, 6)

	err := pump.WriteCoil(modbus.Urgent(ctx), 0, false)
	fmt.Println(relays.Coil(0), err)
	// Output: false <nil>
}

func dropTime(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}
