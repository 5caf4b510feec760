package e831_test

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// The frames in this file are the manual's. Where it has none they follow its
// register table, with CRCs from pymodbus.

func TestRelayFrames(t *testing.T) {
	ctx, d := t.Context(), scripted(t,
		modbustest.RTU("01 0F 00 10 00 06 01 3F 1E 85", "01 0F 00 10 00 06 D4 0C"),
		modbustest.RTU("01 0F 00 10 00 06 01 21 9E 8D", "01 0F 00 10 00 06 D4 0C"),
		modbustest.RTU("01 01 00 10 00 06 BD CD", "01 01 01 03 11 89"),
		echoed("01 05 00 11 FF 00 DC 3F"),
		echoed("01 05 00 15 00 00 DC 0E"),
		modbustest.RTU("01 0F 00 11 00 02 01 03 62 95", "01 0F 00 11 00 02 84 0F"),
		modbustest.RTU("01 01 00 15 00 01 EC 0E", "01 01 01 00 51 88"),
	)
	expect.OK(t, d.SetAllRelays(ctx, e831.AllChannels()))
	expect.OK(t, d.SetAllRelays(ctx, e831.Channels(6, 1)))
	expect.Value(t, e831.Channels(1, 2))(d.ReadRelays(ctx))
	expect.OK(t, d.SetRelay(ctx, 2, true))
	expect.OK(t, d.SetRelay(ctx, 6, false))
	expect.OK(t, d.SetRelaysFrom(ctx, 2, true, true))
	expect.Value(t, false)(d.ReadRelay(ctx, 6))
}

func TestInputAndCounterFrames(t *testing.T) {
	ctx, d := t.Context(), scripted(t,
		modbustest.RTU("01 02 00 10 00 06 F9 CD", "01 02 01 05 61 8B"),
		modbustest.RTU("01 02 00 12 00 01 19 CF", "01 02 01 01 60 48"),
		modbustest.RTU("01 03 00 31 00 01 D5 C5", "01 03 02 00 03 F8 45"),
		echoed("01 06 00 40 00 0a 08 19"),
	)
	expect.Value(t, e831.Channels(1, 3))(d.ReadInputs(ctx))
	expect.Value(t, true)(d.ReadInput(ctx, 3))
	expect.Value(t, uint16(3))(d.ReadCounter(ctx, 2))
	expect.OK(t, d.ClearCounters(ctx, e831.Channels(2, 4)))
}

func TestStatusTakesThreeRequests(t *testing.T) {
	status, err := scripted(t,
		modbustest.RTU("01 01 00 10 00 06 BD CD", "01 01 01 03 11 89"),
		modbustest.RTU("01 02 00 10 00 06 F9 CD", "01 02 01 05 61 8B"),
		modbustest.RTU("01 03 00 30 00 06 C5 C7", "01 03 0C 00 10 00 03 00 00 00 00 00 00 FF FF D2 F0"),
	).ReadStatus(t.Context())
	expect.OK(t, err)
	roundTripJSON(t, status, `{"relays_on":[1,2],"inputs_closed":[1,3],"counters":[16,3,0,0,0,65535]}`)
	expect.Value(t, uint16(16))(status.Counters.Count(1))
	expect.Value(t, uint16(65535))(status.Counters.Count(6))
}

func TestInfoFrames(t *testing.T) {
	info, err := scripted(t,
		modbustest.RTU("01 03 00 61 00 03 54 15", "01 03 06 1A 00 1C C0 BB FF 16 53"),
		modbustest.RTU("01 03 01 65 00 04 55 EA", "01 03 08 19 05 21 14 00 13 55 50 F9 AA"),
	).ReadInfo(t.Context())
	expect.OK(t, err)
	roundTripJSON(t, info, `{"mac":"1a:00:1c:c0:bb:ff","serial_number":"1905211400135550"}`)
}

func TestSetterFrames(t *testing.T) {
	ctx, d := t.Context(), scripted(t,
		echoed("01 06 00 52 01 F4 28 0C"),
		echoed("01 06 00 54 00 3A 48 09"),
		echoed("01 06 00 54 00 40 C9 EA"),
		echoed("01 06 00 50 00 00 89 DB"),
		echoed("01 06 00 51 00 01 19 DB"),
		echoed("01 06 00 51 00 02 59 DA"),
		echoed("01 06 00 4D 00 F7 58 5B"),
		echoed("01 06 00 67 00 01 F9 D5"),
	)
	expect.OK(t, d.SetPulseTime(ctx, 500*time.Millisecond))
	expect.OK(t, d.SetPowerOn(ctx, e831.PowerOn{Relays: e831.Channels(6, 5, 4, 2)}))
	expect.OK(t, d.SetPowerOn(ctx, e831.PowerOn{KeepLast: true}))
	expect.OK(t, d.SetRole(ctx, e831.RoleMaster))
	expect.OK(t, d.SetInputReports(ctx, e831.ReportsRS485))
	expect.OK(t, d.SetInputReports(ctx, e831.ReportsNetwork))
	expect.OK(t, d.SetUnit(ctx, 247))
	expect.OK(t, d.RestartNetwork(ctx))
}

func TestNetworkFrames(t *testing.T) {
	const content = "41 42 43 68 23 67 AA 00 2A 00 30 00 00 00 00 00 00 00 00 00 00 00 00 11 00 22 00 33 00 44 00 12 33 23 11 10 1D 1C BB AA"
	registration, err := hex.DecodeString(strings.ReplaceAll(content, " ", ""))
	expect.OK(t, err)

	// Some frames write the factory value, so start from another.
	module, setup := simulated()
	expect.OK(t, setup.UpdateConfig(t.Context(), edit(func(c *e831.Config) {
		c.Network.IP = e831.IP{DHCP: true}
		c.Network.Socket = e831.Socket{Mode: e831.SocketUDPServer, Port: 1}
		c.Network.Registration.Mode = e831.RegistrationMACOnConnect
		c.Network.ClearCache = true
	})))

	d := scriptedWrites(t, module,
		modbustest.RTU("01 10 00 6B 00 07 0E 00 00 C0 A8 04 65 FF FF FF 00 C0 A8 04 01 BE 17", "01 10 00 6B 00 07 F0 17"),
		modbustest.RTU("01 10 00 79 00 04 08 3D 8B 02 45 C0 A8 04 02 E0 50", "01 10 00 79 00 04 10 13"),
		modbustest.RTU("01 10 00 81 00 04 08 00 00 C0 A8 04 0A 22 B6 81 3B", "01 10 00 81 00 04 91 E2"),
		echoed("01 06 01 5D 11 A1 D4 0C"),
		modbustest.RTU("01 10 00 95 00 15 2A 00 28 "+content+" 1C 91", "01 10 00 95 00 15 11 EA"),
		echoed("01 06 00 91 00 00 D8 27"),
		echoed("01 06 01 41 01 AA 59 CD"),
		echoed("01 06 01 49 00 00 59 E0"),
		modbustest.RTU("01 10 01 4F 00 03 06 02 D1 02 D1 00 31 BD 3D", "01 10 01 4F 00 03 B0 23"),
		echoed("01 06 01 61 00 01 18 28"),
		echoed("01 06 01 63 FF A0 39 A0"),
	)
	expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *e831.Config) {
		n := &c.Network
		n.IP = e831.IP{Address: addr("192.168.4.101"), Netmask: addr("255.255.255.0"), Gateway: addr("192.168.4.1")}
		n.DNS = e831.DNS{Primary: addr("61.139.2.69"), Secondary: addr("192.168.4.2")}
		n.Socket = e831.Socket{Mode: e831.SocketTCPServer, RemoteHost: addr("192.168.4.10"), Port: 8886}
		n.LocalPort = 4513
		n.Registration = e831.Registration{Mode: e831.RegistrationOff, Content: e831.BinaryContent(registration)}
		n.Heartbeat.Interval = 426 * time.Second
		n.ClearCache = false
		n.KeepAlive = e831.KeepAlive{Idle: 721 * time.Second, Interval: 721 * time.Second, Probes: 49}
		n.Cloud = true
		n.IdleRestart = 65440 * time.Second
	})))
}

// No method reads two counters, as the manual's example does.
func TestTheManualsCounterFrame(t *testing.T) {
	script := modbustest.NewScript(t, modbustest.RTU("01 03 00 30 00 02 C4 04", "01 03 04 00 10 00 03 BB F7"))
	counts, err := modbus.NewClient(script, 1).ReadHoldingRegisters(t.Context(), 0x0030, 2)
	expect.OK(t, err)
	expect.Value(t, [2]uint16{16, 3})([2]uint16(counts), nil)
}
