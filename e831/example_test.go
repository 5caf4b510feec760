package e831_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func Example() {
	ctx := context.Background()
	link := sim.NewBus(sim.NewE831(1)) // for hardware, a link from transport.Open

	module := e831.New(link, 1)
	if err := module.SetRelay(ctx, 3, true); err != nil {
		log.Fatal(err)
	}
	status, err := module.ReadStatus(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(status.Relays, status.Relays.Has(3), status.Inputs) // [3] true []

	fmt.Println(module.SetRelay(ctx, 0, true))
	// Output:
	// [3] true []
	// e831 unit 1: set relay: channel 0 is outside 1 to 6
}

func ExampleDevice_SetAllRelays() {
	ctx := context.Background()
	module := e831.New(sim.NewBus(sim.NewE831(1)), 1)

	if err := module.SetAllRelays(ctx, e831.Channels(1, 4)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(module.ReadRelays(ctx))

	if err := module.SetAllRelays(ctx, e831.Channels()); err != nil { // all off
		log.Fatal(err)
	}
	fmt.Println(module.ReadRelays(ctx))
	// Output:
	// [1 4] <nil>
	// [] <nil>
}

func ExampleDevice_SetRelaysFrom() {
	ctx := context.Background()
	module := e831.New(sim.NewBus(sim.NewE831(1)), 1)

	// 4 on, 5 off and 6 on, at the same moment.
	if err := module.SetRelaysFrom(ctx, 4, true, false, true); err != nil {
		log.Fatal(err)
	}
	fmt.Println(module.ReadRelays(ctx))
	// Output: [4 6] <nil>
}

func ExampleDevice_SetPulseTime() {
	ctx := context.Background()
	module := e831.New(sim.NewBus(sim.NewE831(1)), 1)

	fmt.Println(module.SetPulseTime(ctx, 200*time.Millisecond))
	fmt.Println(module.SetPulseTime(ctx, 10*time.Second))
	// Output:
	// e831 unit 1: set pulse time: 200ms is outside 300ms to 1m5.535s, and not zero for off
	// <nil>
}

func ExampleDevice_SetPowerOn() {
	ctx := context.Background()
	hardware := sim.NewE831(1)
	module := e831.New(sim.NewBus(hardware), 1)

	if err := module.SetPowerOn(ctx, e831.PowerOn{Relays: e831.Channels(6)}); err != nil {
		log.Fatal(err)
	}
	hardware.PowerCycle()
	fmt.Println(module.ReadRelays(ctx))
	// Output: [6] <nil>
}

func ExampleDevice_ReadInput() {
	hardware := sim.NewE831(1)
	hardware.SetInput(2, true)

	module := e831.New(sim.NewBus(hardware), 1)
	fmt.Println(module.ReadInput(context.Background(), 2))
	// Output: true <nil>
}

func ExampleDevice_ClearCounters() {
	ctx := context.Background()
	hardware := sim.NewE831(1)
	hardware.Pulse(1)
	hardware.Pulse(2)

	module := e831.New(sim.NewBus(hardware), 1)
	if err := module.ClearCounters(ctx, e831.Channels(2, 4)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(module.ReadCounters(ctx))
	// Output: [1 0 0 0 0 0] <nil>
}

func ExampleDevice_ReadInfo() {
	module := e831.New(sim.NewBus(sim.NewE831(1)), 1)
	info, err := module.ReadInfo(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(info.MAC, info.SerialNumber)
	// Output: 1a:00:1c:c0:bb:ff 1905211400135550
}

// closeAfterFirstRead is a bus on which input 3 closes once a watch has begun.
type closeAfterFirstRead struct {
	*sim.Bus
	hardware *sim.E831
}

func (b closeAfterFirstRead) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if req.Function == modbus.FuncReadDiscreteInputs {
		defer b.hardware.SetInput(3, true)
	}
	return b.Bus.RoundTrip(ctx, req)
}

func ExampleDevice_WatchInputs() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	hardware := sim.NewE831(1)
	module := e831.New(closeAfterFirstRead{hardware.Network(), hardware}, 1)

	if err := module.SetInputReports(ctx, e831.ReportsNetwork); err != nil {
		fmt.Println(err)
	}
	for change, err := range module.WatchInputs(ctx) {
		switch {
		case errors.Is(err, modbus.ErrEventsMissed):
			fmt.Println("catching up") // what has changed meanwhile follows
		case err != nil:
			fmt.Println(err) // the loop ends after this
		default:
			fmt.Println(change.Channel, change.Closed)
			stop()
		}
	}
	// Output: 3 true
}

func ExampleDevice_WatchInputStates() {
	ctx := context.Background()
	hardware := sim.NewE831(1)
	hardware.SetInput(1, true)
	module := e831.New(hardware.Network(), 1)
	if err := module.SetInputReports(ctx, e831.ReportsNetwork); err != nil {
		log.Fatal(err)
	}

	for closed, err := range module.WatchInputStates(ctx) {
		if err != nil {
			fmt.Println("inputs unknown:", err)
			continue
		}
		fmt.Println("closed:", closed)
		if closed.Has(5) {
			break
		}
		hardware.SetInput(5, true)
	}
	// Output:
	// closed: [1]
	// closed: [1 5]
}

func ExampleDevice_UpdateConfig() {
	ctx := context.Background()
	hardware := sim.NewE831(1)
	module := e831.New(sim.NewBus(hardware), 1)

	err := module.UpdateConfig(ctx, func(c *e831.Config) error {
		c.Network.IP.Address = netip.MustParseAddr("10.1.0.20")
		c.Network.IP.Gateway = netip.MustParseAddr("10.1.0.1")
		return nil
	})
	if err == nil {
		err = module.RestartNetwork(ctx)
	}
	fmt.Println(hardware.IP(), err)
	// Output: 10.1.0.20 <nil>
}

func ExampleDevice_CheckConfig() {
	module := e831.New(sim.NewBus(sim.NewE831(1)), 1)
	_, err := module.CheckConfig(context.Background(), func(c *e831.Config) error {
		c.Network.IP.Address = netip.MustParseAddr("10.1.0.20")
		return nil
	})
	fmt.Println(err)
	// Output: e831 unit 1: check config: network.ip: gateway: 192.168.4.1 is outside the subnet 10.1.0.0/24
}

func ExampleDevice_SetSerial() {
	ctx := context.Background()
	module := e831.New(sim.NewE831(1).Network(), 1)

	if err := module.SetSerial(ctx, modbus.Serial{Baud: 19200, Parity: modbus.ParityEven}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(module.ReadSerial(ctx))
	// Output: 19200 8E1 <nil>
}

// A master is a gateway: any driver reaches the devices on its RS-485 port.
func ExampleDevice_SetRole() {
	ctx := context.Background()
	gateway := sim.NewE831(1)
	sim.NewBus(gateway, sim.NewE831(2))
	link := gateway.Network() // for hardware, an rtu+tcp:// link

	if err := e831.New(link, 1).SetRole(ctx, e831.RoleMaster); err != nil {
		log.Fatal(err)
	}
	behind := e831.New(link, 2)
	fmt.Println(behind.ReadUnit(ctx))
	// Output: 2 <nil>
}

// A module behind NAT dials in, and the listener knows it by its registration.
func ExampleNetwork_Identity() {
	network := e831.Network{ // as ReadConfig returns it
		Registration: e831.Registration{Mode: e831.RegistrationContentOnConnect, Content: e831.TextContent("well 7")},
		Heartbeat:    e831.Heartbeat{Interval: time.Minute, Target: e831.HeartbeatNetwork, Content: e831.TextContent("alive")},
	}
	id, err := network.Identity(e831.MAC{}) // the MAC modes need that of ReadInfo
	if err != nil {
		log.Fatal(err)
	}
	listener, err := transport.Listen("rtu+tcp://127.0.0.1:0", []transport.Peer{
		{Name: "well", Registration: id.Registration, EveryPacket: id.EveryPacket, Heartbeat: id.Heartbeat},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	defer simulateDialIn(network, listener)()

	ctx := context.Background()
	name, link, err := listener.Accept(ctx)
	if err == nil {
		err = e831.New(link, 1).SetRelay(ctx, 1, true)
	}
	fmt.Println(name, err)
	// Output: well <nil>
}

// simulateDialIn has a simulated module with network's packets call listener.
func simulateDialIn(network e831.Network, listener *transport.Listener) (hangUp func()) {
	ctx, hardware := context.Background(), sim.NewE831(1)
	module := e831.New(hardware.Network(), 1)
	err := module.UpdateConfig(ctx, func(c *e831.Config) error {
		c.Network.Socket.Mode = e831.SocketTCPClient
		c.Network.Registration, c.Network.Heartbeat = network.Registration, network.Heartbeat
		return nil
	})
	if err = errors.Join(err, module.RestartNetwork(ctx)); err != nil {
		log.Fatal(err)
	}
	dialer, err := hardware.DialIn("rtu+tcp://" + listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	return func() { dialer.Close() }
}
