package e831_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

var registeringModes = []e831.RegistrationMode{
	e831.RegistrationContentOnConnect, e831.RegistrationMACOnConnect,
	e831.RegistrationContentEveryPacket, e831.RegistrationMACEveryPacket,
}

// commission makes module a TCP client, and returns what a listener must know.
func commission(t *testing.T, module *sim.E831, name string, mode e831.RegistrationMode) transport.Peer {
	ctx, d := t.Context(), e831.New(module.Network(), 1)
	expect.OK(t, d.UpdateConfig(ctx, edit(func(c *e831.Config) {
		c.Network.Socket.Mode = e831.SocketTCPClient
		c.Network.Registration = e831.Registration{Mode: mode, Content: e831.TextContent(name)}
		c.Network.Heartbeat.Interval = time.Hour
	})))
	expect.OK(t, d.RestartNetwork(ctx))
	config, err := d.ReadConfig(ctx)
	expect.OK(t, err)
	info, err := d.ReadInfo(ctx)
	expect.OK(t, err)
	id, err := config.Network.Identity(info.MAC)
	expect.OK(t, err)
	return transport.Peer{Name: name, Registration: id.Registration, EveryPacket: id.EveryPacket, Heartbeat: id.Heartbeat}
}

// listen prompts callers, for the modules that register only when they speak.
func listen(t *testing.T, scheme string, peers []transport.Peer, opts ...transport.Option) *transport.Listener {
	readRelays := modbus.Request{Unit: 1, Function: modbus.FuncReadCoils, Data: []byte{0, 0x10, 0, 6}}
	opts = append(opts, transport.WithTimeout(patience), transport.WithEcho(false), transport.WithPrompt(readRelays), transport.WithIdentifyTimeout(2*time.Second))
	listener, err := transport.Listen(scheme+"://127.0.0.1:0", peers, opts...)
	expect.OK(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func dial(t *testing.T, module *sim.E831, scheme string, listener *transport.Listener) *sim.E831Dialer {
	dialer, err := module.DialIn(fmt.Sprint(scheme, "://", listener.Addr()))
	expect.OK(t, err)
	t.Cleanup(func() { dialer.Close() })
	return dialer
}

func dialledIn(scheme string, mode e831.RegistrationMode) wiring {
	return func(t *testing.T, module *sim.E831) wire {
		listener := listen(t, scheme, []transport.Peer{commission(t, module, "well 7", mode)})
		dialer := dial(t, module, scheme, listener)
		link, _ := listener.Link("well 7")
		return wire{Link: link, reports: e831.ReportsNetwork, drop: dialer.Disconnect, beat: dialer.Heartbeat}
	}
}

func TestTwoHundredModulesDialInAtOnce(t *testing.T) {
	const count = 200
	for _, scheme := range []string{"tcp", "rtu+tcp"} {
		t.Run(scheme, func(t *testing.T) {
			modules, peers, numbers := make([]*sim.E831, count), make([]transport.Peer, count), map[string]int{}
			for i := range modules {
				name := fmt.Sprintf("well %03d", i)
				modules[i], numbers[name] = sim.NewE831(1), i
				modules[i].SetMAC([6]byte{2, 5: byte(i)})
				peers[i] = commission(t, modules[i], name, registeringModes[i%len(registeringModes)])
			}
			listener, dialers := listen(t, scheme, peers), make([]*sim.E831Dialer, count)
			for i, module := range modules {
				dialers[i] = dial(t, module, scheme, listener)
			}

			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			var workers sync.WaitGroup
			defer workers.Wait()
			for range count {
				name, link, err := listener.Accept(ctx)
				expect.OK(t, err)
				i, awaited := numbers[name]
				if delete(numbers, name); !awaited {
					t.Fatalf("%s was accepted twice", name)
				}
				workers.Go(func() {
					d, channel := e831.New(link, 1), 1+i%e831.NumChannels
					dialers[i].Heartbeat()
					expect.Value(t, e831.Info{MAC: e831.MAC{2, 5: byte(i)}, SerialNumber: "1905211400135550"})(d.ReadInfo(ctx))
					dialers[i].Heartbeat()
					err := d.SetRelay(ctx, channel, true)
					expect.Value(t, true)(modules[i].Relay(channel), err)
				})
			}
		})
	}
}

// What a module sends besides Modbus is also in its registers, where it is data.
func TestADialledInModuleCanBeAskedForItsOwnRegistration(t *testing.T) {
	t.Parallel()
	eachWiring(t, tcpWirings(), func(t *testing.T, module *sim.E831, w wire) {
		ctx, direct := t.Context(), e831.New(module.Network(), 1)
		config, err := direct.ReadConfig(ctx)
		expect.OK(t, err)
		info, err := direct.ReadInfo(ctx)
		expect.OK(t, err)
		expect.Value(t, config)(e831.New(w, 1).ReadConfig(ctx))
		expect.Value(t, info)(e831.New(w, 1).ReadInfo(ctx))
	})
}

func TestARestartOverTheDialledInLink(t *testing.T) {
	t.Parallel()
	module := sim.NewE831(1)
	ctx, d := t.Context(), e831.New(dialledIn("rtu+tcp", e831.RegistrationMACOnConnect)(t, module), 1)
	expect.OK(t, d.UpdateConfig(ctx, edit(func(c *e831.Config) { c.Network.IP.Address = addr("192.168.4.7") })))
	expect.Error(t, d.RestartNetwork(ctx), modbus.ErrOutcomeUnknown, "look for the module at its new settings")
	expect.OK(t, d.SetRelay(ctx, 1, true)) // on its next connection
	expect.Value(t, addr("192.168.4.7"))(module.IP(), nil)
}

func TestTwoModulesWithOneRegistrationGetNoCommands(t *testing.T) {
	t.Parallel()
	modes := map[string]e831.RegistrationMode{"on connect": e831.RegistrationContentOnConnect, "every packet": e831.RegistrationContentEveryPacket}
	allAtOnce(t, modes, func(t *testing.T, mode e831.RegistrationMode) {
		one, other, noticed := sim.NewE831(1), sim.NewE831(1), make(chan struct{})
		commission(t, other, "regist msg", mode)
		tell := sync.OnceFunc(func() { close(noticed) })
		listener := listen(t, "rtu+tcp", []transport.Peer{commission(t, one, "regist msg", mode)}, transport.WithTrace(func(trace transport.Trace) {
			if strings.Contains(trace.Reason, "two devices") {
				tell()
			}
		}))
		dial(t, one, "rtu+tcp", listener)
		dial(t, other, "rtu+tcp", listener)
		select {
		case <-noticed:
		case <-time.After(patience):
			t.Fatal("the second module went unnoticed")
		}
		link, _ := listener.Link("regist msg")
		expect.Error(t, e831.New(link, 1).SetRelay(t.Context(), 1, true), modbus.ErrNotSent, "two devices dial in as regist msg, from 127.0.0.1:")
		expect.Value(t, false)(one.Relay(1) || other.Relay(1), nil)
	})
}

func TestAModuleThatLeavesConnectionsHalfOpenIsServed(t *testing.T) {
	t.Parallel()
	module := sim.NewE831(1)
	listener := listen(t, "rtu+tcp", []transport.Peer{commission(t, module, "well 7", e831.RegistrationContentOnConnect)})
	dialer := dial(t, module, "rtu+tcp", listener)
	link, _ := listener.Link("well 7")
	d := e831.New(link, 1)
	for i := range uint64(3) {
		expect.OK(t, second(d.ReadRelays(t.Context()))) // repeated on the new connection
		expect.Value(t, i+1)(link.Stats().Connects, d.SetRelay(t.Context(), 1, true))
		dialer.Abandon()
	}
}

func TestAModuleThatIsNotListedIsTurnedAway(t *testing.T) {
	t.Parallel()
	stranger, turnedAway := sim.NewE831(1), make(chan struct{})
	commission(t, stranger, "well 8", e831.RegistrationContentOnConnect)
	tell := sync.OnceFunc(func() { close(turnedAway) })
	listener := listen(t, "rtu+tcp", []transport.Peer{{Name: "well 7", Registration: []byte("well 7")}}, transport.WithTrace(func(trace transport.Trace) {
		if trace.Kind == transport.TraceDisconnected && strings.Contains(string(trace.Bytes), "well 8") {
			tell()
		}
	}))
	dial(t, stranger, "rtu+tcp", listener)
	select {
	case <-turnedAway:
	case <-time.After(patience):
		t.Fatal("the stranger's connection was kept")
	}

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	link, _ := listener.Link("well 7")
	expect.Error(t, e831.New(link, 1).SetRelay(ctx, 1, true), modbus.ErrNotSent, "set relay 1")
	expect.Value(t, false)(stranger.Relay(1), nil)
}
