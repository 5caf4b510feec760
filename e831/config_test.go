package e831_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

// changedConfig differs from the factory's in every field.
func changedConfig() e831.Config {
	return e831.Config{
		Role: e831.RoleMaster, InputReports: e831.ReportsNetwork, PulseTime: 1500 * time.Millisecond,
		PowerOn: e831.PowerOn{Relays: e831.Channels(1, 6)},
		Network: e831.Network{
			IP:           e831.IP{DHCP: true},
			DNS:          e831.DNS{Primary: addr("10.0.0.53")},
			Socket:       e831.Socket{Mode: e831.SocketUDPClient, RemoteHost: addr("10.0.0.2"), Port: 65535},
			Registration: e831.Registration{Mode: e831.RegistrationContentEveryPacket, Content: e831.BinaryContent([]byte{0, 0xFF, 0})},
			Heartbeat:    e831.Heartbeat{Interval: time.Minute, Target: e831.HeartbeatRS485, Content: e831.TextContent("up\r\n")},
			KeepAlive:    e831.KeepAlive{Interval: 2 * time.Hour, Probes: 255},
			ClearCache:   true, Cloud: true, IdleRestart: time.Minute,
		},
	}
}

func TestUpdateConfigStoresEveryField(t *testing.T) {
	module, d := simulated()
	everything := edit(func(c *e831.Config) { *c = changedConfig() })
	expect.Value(t, changedConfig())(scriptedWrites(t, module).CheckConfig(t.Context(), everything))
	expect.OK(t, d.UpdateConfig(t.Context(), everything))
	expect.Value(t, changedConfig())(d.ReadConfig(t.Context()))
	expect.Value(t, e831.RoleMaster)(d.ReadRole(t.Context()))
	expect.Value(t, e831.ReportsNetwork)(d.ReadInputReports(t.Context()))
	expect.Value(t, 1500*time.Millisecond)(d.ReadPulseTime(t.Context()))
	expect.OK(t, scriptedWrites(t, module).UpdateConfig(t.Context(), everything))
}

func TestCodesThatNoFrameOfTheManualShows(t *testing.T) {
	memory := memoryCopy(t)
	for _, tt := range []struct {
		change   func(*e831.Network)
		register uint16
		want     []uint16
	}{
		{func(n *e831.Network) { n.IP.DHCP = true }, 0x006B, []uint16{1, 0xC0A8, 0x0465}},
		{func(n *e831.Network) { n.Socket.Mode = e831.SocketTCPClient }, 0x0081, []uint16{1}},
		{func(n *e831.Network) { n.Socket.Mode = e831.SocketUDPServer }, 0x0081, []uint16{2}},
		{func(n *e831.Network) { n.Socket.Mode = e831.SocketUDPClient }, 0x0081, []uint16{3}},
		{func(n *e831.Network) { n.Registration.Mode = e831.RegistrationContentOnConnect }, 0x0091, []uint16{1}},
		{func(n *e831.Network) { n.Registration.Mode = e831.RegistrationMACOnConnect }, 0x0091, []uint16{2}},
		{func(n *e831.Network) { n.Registration.Mode = e831.RegistrationContentEveryPacket }, 0x0091, []uint16{3}},
		{func(n *e831.Network) { n.Registration.Mode = e831.RegistrationMACEveryPacket }, 0x0091, []uint16{4}},
		{func(n *e831.Network) { n.Heartbeat.Content = e831.TextContent("abc") }, 0x00E9, []uint16{0x0103, 0x6162, 0x6300, 0}},
		{func(n *e831.Network) { n.Heartbeat.Target = e831.HeartbeatRS485 }, 0x013D, []uint16{1}},
		{func(n *e831.Network) { n.KeepAlive.Idle = 0 }, 0x014F, []uint16{0, 5, 30}},
	} {
		expect.OK(t, e831.New(memory, 1).UpdateConfig(t.Context(), edit(func(c *e831.Config) { tt.change(&c.Network) })))
		got, err := modbus.NewClient(memory, 1).ReadHoldingRegisters(t.Context(), tt.register, uint16(len(tt.want)))
		if err != nil || !slices.Equal(got, tt.want) {
			t.Errorf("0x%04X holds %04X, %v; want %04X", tt.register, got, err, tt.want)
		}
	}
}

func TestUpdateConfigRefusesBeforeTheFirstWrite(t *testing.T) {
	const s = time.Second
	var none netip.Addr
	for want, change := range map[string]func(*e831.Network){
		"network.ip: netmask: 255.0.255.0 is not":             func(n *e831.Network) { n.IP.Netmask = addr("255.0.255.0") },
		"netmask: 255.255.255.254 is not 1 to 30":             func(n *e831.Network) { n.IP.Netmask = addr("255.255.255.254") },
		"netmask: 0.0.0.0 is not":                             func(n *e831.Network) { n.IP.Netmask = addr("0.0.0.0") },
		"netmask: one such as":                                func(n *e831.Network) { n.IP.Netmask = none },
		"gateway: 192.168.4.1 is outside the subnet 10.0.0.0": func(n *e831.Network) { n.IP.Address = addr("10.0.0.7") },
		"address: 192.168.4.0 is the network address":         func(n *e831.Network) { n.IP.Address = addr("192.168.4.0") },
		"address: 192.168.4.255 is the broadcast address":     func(n *e831.Network) { n.IP.Address = addr("192.168.4.255") },
		"gateway: 192.168.4.255 is the broadcast address":     func(n *e831.Network) { n.IP.Gateway = addr("192.168.4.255") },
		"is the module's own address":                         func(n *e831.Network) { n.IP.Gateway = n.IP.Address },
		"gateway: an IPv4 address is needed":                  func(n *e831.Network) { n.IP.Gateway = none },
		"address: an IPv4 address is needed":                  func(n *e831.Network) { n.IP.Address = none },
		"address: 127.0.0.2 is a loopback":                    func(n *e831.Network) { n.IP.Address = addr("127.0.0.2") },
		"address: 224.0.0.9 is a loopback, multicast":         func(n *e831.Network) { n.IP.Address = addr("224.0.0.9") },
		"address: 240.0.0.9 is":                               func(n *e831.Network) { n.IP.Address = addr("240.0.0.9") },
		"address: 0.0.0.9 is":                                 func(n *e831.Network) { n.IP.Address = addr("0.0.0.9") },
		"address: 2001:db8::1 is not an IPv4":                 func(n *e831.Network) { n.IP.Address = addr("2001:db8::1") },
		"network.dns: secondary: ::1 is not an IPv4":          func(n *e831.Network) { n.DNS.Secondary = addr("::1") },
		"network.socket: mode: invalid(0) is not one of":      func(n *e831.Network) { n.Socket.Mode = 0 },
		"port: 0 is outside 1 to 65535":                       func(n *e831.Network) { n.Socket.Port = 0 },
		"remote_host: 2001:db8::1 is not an IPv4":             func(n *e831.Network) { n.Socket.RemoteHost = addr("2001:db8::1") },
		"remote_host: an IPv4 address is needed":              func(n *e831.Network) { n.Socket = e831.Socket{Mode: e831.SocketTCPClient, Port: 1} },
		"network.registration.mode: invalid(5)":               func(n *e831.Network) { n.Registration.Mode = 5 },
		"content: 41 bytes is outside 0 to 40":                func(n *e831.Network) { n.Registration.Content = e831.TextContent(strings.Repeat("x", 41)) },
		`"café" is not ASCII`:                                 func(n *e831.Network) { n.Heartbeat.Content = e831.TextContent("café") },
		"mode content-on-connect needs 1 to 40 bytes":         func(n *e831.Network) { n.Registration = e831.Registration{Mode: e831.RegistrationContentOnConnect} },
		"a heartbeat every 5s needs 1 to 40 bytes":            func(n *e831.Network) { n.Heartbeat.Interval, n.Heartbeat.Content = 5*s, e831.Content{} },
		"network.heartbeat.target: invalid(0)":                func(n *e831.Network) { n.Heartbeat.Target = 0 },
		"heartbeat.interval: 1s is outside 2s to 18h12m15s":   func(n *e831.Network) { n.Heartbeat.Interval = s },
		"heartbeat.interval: 18h12m16s is outside":            func(n *e831.Network) { n.Heartbeat.Interval = 65536 * s },
		"keep_alive: idle: 2h0m1s is outside 2s to 2h":        func(n *e831.Network) { n.KeepAlive.Idle = 7201 * s },
		"keep_alive: interval: 0s is outside 2s to 2h":        func(n *e831.Network) { n.KeepAlive.Interval = 0 },
		"keep_alive: probes: 1 is outside 2 to 255":           func(n *e831.Network) { n.KeepAlive.Probes = 1 },
		"keep_alive: probes: 256 is outside":                  func(n *e831.Network) { n.KeepAlive.Probes = 256 },
		"network.idle_restart: 59s is outside 1m0s":           func(n *e831.Network) { n.IdleRestart = 59 * s },
	} {
		d := scriptedWrites(t, sim.NewE831(1))
		bad := edit(func(c *e831.Config) {
			c.Role = e831.RoleMaster // a good change, which would be written first
			change(&c.Network)
		})
		expect.Error(t, d.UpdateConfig(t.Context(), bad), modbus.ErrInvalid, want)
		expect.Error(t, second(d.CheckConfig(t.Context(), bad)), modbus.ErrInvalid, want)
	}
}

func TestAFailedEditWritesNothing(t *testing.T) {
	d, declined := scriptedWrites(t, sim.NewE831(1)), errors.New("declined")
	expect.Error(t, d.UpdateConfig(t.Context(), func(c *e831.Config) error {
		c.Role = e831.RoleMaster
		return declined
	}), declined, "update config")
	expect.Error(t, d.UpdateConfig(t.Context(), nil), modbus.ErrInvalid, "nil")
}

func TestCheckConfigReturnsWhatTheModuleWouldHold(t *testing.T) {
	c, err := scriptedWrites(t, sim.NewE831(1)).CheckConfig(t.Context(), edit(func(c *e831.Config) {
		c.Network.Heartbeat.Interval = 2600 * time.Millisecond
		c.Network.IP.Address = addr("::ffff:192.168.4.7")
	}))
	expect.Value(t, 3*time.Second)(c.Network.Heartbeat.Interval, err)
	expect.Value(t, addr("192.168.4.7"))(c.Network.IP.Address, err)
}

func TestUpdateConfigSaysWhatWasApplied(t *testing.T) {
	faulty := modbustest.NewFaulty(sim.NewE831(1).Network())
	faulty.Once(modbustest.LoseReply(), func(req modbus.Request) bool { return req.Function == modbus.FuncWriteRegisters })
	err := e831.New(faulty, 1).UpdateConfig(t.Context(), edit(func(c *e831.Config) {
		c.PulseTime, c.Network.IP.DHCP, c.Network.Cloud = time.Second, true, true
	}))
	var partial *modbus.PartialError
	if !errors.As(err, &partial) || !errors.Is(err, modbus.ErrOutcomeUnknown) ||
		!slices.Equal(partial.Applied, []string{"pulse_time"}) || partial.Failed != "network.ip" {
		t.Errorf("got %v", err)
	}
}

func TestNetworkChangesApplyOnRestart(t *testing.T) {
	module, d := simulated()
	expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *e831.Config) { c.Network.IP.Address = addr("192.168.4.7") })))
	expect.Value(t, addr("192.168.4.101"))(module.IP(), nil)
	expect.OK(t, d.RestartNetwork(t.Context()))
	expect.Value(t, addr("192.168.4.7"))(module.IP(), nil)
}

func TestOddValuesOnTheModuleDoNotBlockOtherChanges(t *testing.T) {
	memory := memoryCopy(t)
	memory.SetHoldingRegisters(0x0050, 9)              // an unknown role
	memory.SetHoldingRegisters(0x006E, 0xFF00, 0xFF00) // a netmask with holes
	memory.SetHoldingRegisters(0x0091, 1)              // registration with content,
	memory.SetHoldingRegisters(0x0095, 0x0100)         // which is empty
	memory.SetHoldingRegisters(0x00E9, 0x0102, 0xD0C4) // text that is not ASCII
	recorder := modbustest.NewRecorder(memory)
	d := e831.New(recorder, 1)

	c, err := d.ReadConfig(t.Context())
	expect.Value(t, "unknown(9)")(c.Role.String(), err)
	expect.Value(t, "hex:D0C4")(c.Network.Heartbeat.Content.String(), err)
	expect.Error(t, d.SetRole(t.Context(), c.Role), modbus.ErrInvalid, "unknown(9)")
	expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *e831.Config) { c.Network.Cloud = true })))
	if got := writes(recorder); !slices.Equal(got, []string{"06 01610001"}) {
		t.Errorf("wrote %q", got)
	}
}

func TestIdentity(t *testing.T) {
	mac := e831.MAC{'m', 'a', 'c', 'm', 'a', 'c'}
	n := e831.Network{
		Registration: e831.Registration{Content: e831.TextContent("well")},
		Heartbeat:    e831.Heartbeat{Target: e831.HeartbeatNetwork, Content: e831.TextContent("beat")},
	}
	check := func(registration string, everyPacket bool, heartbeat string) {
		t.Helper()
		id, err := n.Identity(mac)
		if err != nil || string(id.Registration) != registration || id.EveryPacket != everyPacket || string(id.Heartbeat) != heartbeat {
			t.Errorf("%v: got %+v, %v", n.Registration.Mode, id, err)
		}
	}
	expect.Error(t, second(n.Identity(mac)), modbus.ErrInvalid, "network.registration.mode is off")
	n.Registration.Mode = e831.RegistrationContentOnConnect
	check("well", false, "")
	n.Registration.Mode, n.Heartbeat.Interval = e831.RegistrationContentEveryPacket, time.Minute
	check("well", true, "beat")
	n.Registration.Mode = e831.RegistrationMACOnConnect
	check("macmac", false, "beat")
	n.Registration.Mode, n.Heartbeat.Target = e831.RegistrationMACEveryPacket, e831.HeartbeatRS485
	check("macmac", true, "")
	expect.Error(t, second(n.Identity(e831.MAC{})), modbus.ErrInvalid, "empty")
}
