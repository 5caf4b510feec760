package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/sim"
)

// maxModules is how many MAC addresses differ in their last byte.
const maxModules = 256

// simulate has simulated modules dial in over loopback, each with one input closed.
func simulate(ctx context.Context, out io.Writer, o options) error {
	if len(o.macs) > 0 {
		return fmt.Errorf("the addresses %v need -link, to say where to listen", o.macs)
	}
	if o.modules < 1 || o.modules > maxModules {
		return fmt.Errorf("-modules %d is outside 1 to %d", o.modules, maxModules)
	}
	modules, macs := make([]*sim.E831, o.modules), make([]e831.MAC, o.modules)
	for i := range modules {
		modules[i], macs[i] = sim.NewE831(uint8(o.unit)), e831.MAC{0x02, 5: byte(i)}
		modules[i].SetMAC(macs[i])
		modules[i].SetInput(1+i%e831.NumChannels, true)
		if err := commission(ctx, e831.New(modules[i].Network(), uint8(o.unit)), o.heartbeat); err != nil {
			return err
		}
	}

	listener, err := listen("rtu+tcp://127.0.0.1:0", macs, o.heartbeat)
	if err != nil {
		return err
	}
	defer listener.Close()
	for _, module := range modules {
		dialer, err := module.DialIn("rtu+tcp://" + listener.Addr().String())
		if err != nil {
			return err
		}
		defer dialer.Close()
	}
	return survey(ctx, out, listener, len(modules), uint8(o.unit))
}

// commission makes a module dial in. A real one also needs the listener's
// address in Socket.RemoteHost and Socket.Port, which a simulator ignores.
func commission(ctx context.Context, module *e831.Device, heartbeat string) error {
	err := module.UpdateConfig(ctx, func(c *e831.Config) error {
		c.Network.Socket.Mode = e831.SocketTCPClient
		c.Network.Registration.Mode = e831.RegistrationMACOnConnect
		c.Network.Heartbeat.Interval = 30 * time.Second
		c.Network.Heartbeat.Content = e831.TextContent(heartbeat)
		return nil
	})
	if err != nil {
		return err
	}
	return module.RestartNetwork(ctx)
}
