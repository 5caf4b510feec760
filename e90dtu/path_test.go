package e90dtu_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// memoryPath returns a path to unit 5, whose registers hold their address and
// whose every third coil is on.
func memoryPath(t *testing.T, s e90dtu.PathSettings) (*e90dtu.Path, *modbustest.Recorder, *modbustest.Faulty) {
	t.Helper()
	memory := modbustest.NewMemory(probeUnit)
	for addr := range uint16(2100) {
		memory.SetHoldingRegisters(addr, addr)
		memory.SetCoils(addr, addr%3 == 0)
	}
	faults := modbustest.NewFaulty(memory)
	line := modbustest.NewRecorder(faults)
	s.HostUnit, s.RemoteUnit = hostUnit, remoteUnit
	path, err := e90dtu.NewPath(line, s)
	expect.OK(t, err)
	return path, line, faults
}

func TestReadsAreSplitToThePacket(t *testing.T) {
	for packet, most := range map[int]uint16{240: 117, 128: 61, 64: 29, 32: 13} {
		path, line, _ := memoryPath(t, e90dtu.PathSettings{PacketLength: packet})
		client := modbus.NewClient(path, probeUnit)
		for n := uint16(1); n <= 125; n++ {
			line.Reset()
			regs, err := client.ReadHoldingRegisters(t.Context(), 7, n)
			expect.OK(t, err)
			for i, v := range regs {
				expect.Value(t, uint16(7+i))(v, nil)
			}
			parts := line.Exchanges()
			expect.Value(t, n <= most)(len(parts) == 1, nil)
			for i, part := range parts {
				if count := uint16(part.Request.Data[3]); count > most || count%2 != 0 && i < len(parts)-1 {
					t.Fatalf("packet %d: part %d of a read of %d has %d registers", packet, i, n, count)
				}
			}
		}
		for _, n := range []uint16{1, 216, 217, 1881, 2000} {
			line.Reset()
			bits, err := client.ReadCoils(t.Context(), 7, n)
			expect.OK(t, err)
			for i, on := range bits {
				expect.Value(t, (7+i)%3 == 0)(on, nil)
			}
			for _, part := range line.Exchanges() {
				expect.Value(t, true)(4+len(part.Response.Data) <= packet, nil)
			}
		}
	}
}

func TestAFailedPartFailsTheRead(t *testing.T) {
	path, _, faults := memoryPath(t, e90dtu.PathSettings{PacketLength: 32})
	short := func(context.Context, modbus.Request, modbus.Transport) (modbus.Response, error) {
		return modbus.Response{Function: 3, Data: []byte{2, 0, 0}}, nil
	}
	for want, fault := range map[error]modbustest.Fault{
		modbus.ExceptionIllegalAddress: modbustest.Refuse(modbus.ExceptionIllegalAddress),
		modbus.ErrTimeout:              modbustest.LoseReply(),
		modbus.ErrBadReply:             short,
	} {
		faults.Once(fault, func(req modbus.Request) bool { return req.Data[1] == 12 })
		expect.Error(t, second(modbus.NewClient(path, probeUnit).ReadHoldingRegisters(t.Context(), 0, 30)), want, "unit 5")
	}
	faults.Once(modbustest.Refuse(modbus.ExceptionBusy), nil)
	resp, err := path.RoundTrip(t.Context(), modbus.Request{Unit: probeUnit, Function: 3, Data: []byte{0, 0, 0, 30}})
	expect.Value(t, modbus.Function(0x83))(resp.Function, err)
}

func TestLongWritesAreRefused(t *testing.T) {
	check := func(s e90dtu.PathSettings, most int) {
		path, line, _ := memoryPath(t, s)
		client := modbus.NewClient(path, probeUnit)
		expect.OK(t, client.WriteRegisters(t.Context(), 0, make([]uint16, most)))
		expect.Error(t, client.WriteRegisters(t.Context(), 0, make([]uint16, most+1)), modbus.ErrInvalid, fmt.Sprintf("holds 1 to %d", most))
		expect.Error(t, client.WriteCoils(t.Context(), 0, make([]bool, 1968)), modbus.ErrInvalid, "too long for the radio's packet")
		expect.Value(t, 1)(len(line.Exchanges()), nil)
	}
	for packet, most := range map[int]int{240: 115, 128: 59, 64: 27, 32: 11} {
		check(e90dtu.PathSettings{PacketLength: packet}, most)
	}
	check(e90dtu.PathSettings{PacketLength: 32, Target: &e90dtu.Target{}}, 10)
}

func TestTimeouts(t *testing.T) {
	const ms = time.Millisecond
	check := func(s e90dtu.PathSettings, registers uint16, want time.Duration, opts ...modbus.Option) {
		t.Helper()
		path, line, _ := memoryPath(t, s)
		expect.OK(t, second(modbus.NewClient(path, probeUnit, opts...).ReadHoldingRegisters(t.Context(), 0, registers)))
		expect.Value(t, want)(line.Exchanges()[0].Request.Timeout, nil)
	}
	// The calculated times for replies of 15 and 239 bytes.
	for speed, least := range map[e90dtu.Airspeed][2]time.Duration{
		2400: {425 * ms, 1895 * ms}, 4800: {250 * ms, 1290 * ms}, 9600: {157 * ms, 951 * ms},
		19200: {88 * ms, 669 * ms}, 38400: {74 * ms, 612 * ms}, 62500: {66 * ms, 581 * ms},
	} {
		check(e90dtu.PathSettings{Airspeed: speed}, 5, 3*least[0]+time.Second)
		check(e90dtu.PathSettings{Airspeed: speed}, 117, 3*least[1]+time.Second)
	}
	const air = 3 * 425 * ms
	check(e90dtu.PathSettings{}, 5, air+100*ms, modbus.WithTimeout(100*ms))
	check(e90dtu.PathSettings{RemoteBaud: 1200}, 5, air+time.Second+201*ms) // 23 characters of 12 bits, less their time at 9600

	sleeping := e90dtu.PathSettings{WORPeriod: 2000 * ms, EarlyWakeUp: 5000 * ms, SensorTimeout: 300 * ms}
	check(sleeping, 5, air+time.Second)
	sleeping.LowPower = true
	check(sleeping, 5, air+7300*ms)
	check(sleeping, 5, air+7300*ms, modbus.WithTimeout(100*ms))
	check(sleeping, 5, air+9000*ms, modbus.WithTimeout(2000*ms))
	sleeping.Polled = []e90dtu.PollEntry{{Command: "?", Timeout: 4000 * ms}}
	check(sleeping, 5, air+11000*ms)
}

func TestPathLeavesTheRequestAlone(t *testing.T) {
	path, line, _ := memoryPath(t, e90dtu.PathSettings{PacketLength: 32, Target: &e90dtu.Target{Address: 0x0102, Channel: 3}})
	req := modbus.Request{Unit: probeUnit, Function: 3, Data: []byte{0, 0, 0, 20}, Gap: time.Hour, Prefix: []byte{9, 0, 0, 0}[:1]}
	expect.OK(t, second(path.RoundTrip(t.Context(), req)))
	expect.Value(t, "[0 0 0 20] [9 0 0 0]")(fmt.Sprintf("%v %v", req.Data, req.Prefix[:4]), nil)
	for _, e := range line.Exchanges() {
		expect.Value(t, "[1 2 3 9] 1h0m0s")(fmt.Sprintf("%v %v", e.Request.Prefix, e.Request.Gap), nil)
	}
	path.Settings().Target.Address = 0
	expect.Value(t, uint16(0x0102))(path.Settings().Target.Address, nil)
}

func TestAddressClashes(t *testing.T) {
	path, line, _ := memoryPath(t, e90dtu.PathSettings{})
	expect.Error(t, second(ectds10.New(path, hostUnit).Read(t.Context())), modbus.ErrInvalid, "address clash: unit 1 is the host radio")
	expect.Error(t, second(ectds10.New(path, remoteUnit).Read(t.Context())), modbus.ErrInvalid, "address clash: unit 2 is the remote radio")
	expect.Error(t, e831.New(path, remoteUnit).SetRelay(t.Context(), 1, true), modbus.ErrInvalid, "address clash: unit 2 is the remote radio")
	expect.Value(t, 0)(len(line.Exchanges()), nil)
}

func TestNewPathChecksItsSettings(t *testing.T) {
	for text, want := range map[string]string{
		`{"remote_unit":1}`:                "address clash",
		`{"host_unit":0}`:                  "host unit: 0 is outside 1 to 247",
		`{"host_baud":300}`:                "host_baud: 300 is not one of",
		`{"remote_baud":-1}`:               "remote_baud: -1 is not one of",
		`{"airspeed":"unknown(9)"}`:        "airspeed: unknown(9) is not one of",
		`{"packet_length":4}`:              "packet_length: 4 is not one of",
		`{"low_power":true}`:               "wor_period: 0s is not one of",
		`{"early_wake_up":"-1s"}`:          "early_wake_up: -1s is outside",
		`{"sensor_timeout":"2m"}`:          "sensor_timeout: 2m0s is outside",
		`{"target":{"channel":90}}`:        "target.channel: 90 is outside",
		`{"polled":[{"command":"05 03"}]}`: "polled[0]: timeout",
	} {
		s := e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2}
		expect.OK(t, json.Unmarshal([]byte(text), &s))
		expect.Error(t, second(e90dtu.NewPath(sim.NewBus(), s)), modbus.ErrInvalid, want)
	}
	expect.Error(t, second(e90dtu.NewPath(nil, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2})), modbus.ErrInvalid, "transport is nil")
}

func TestEveryDriverThroughASleepingRemoteWithShortPackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newSite(t, asleep, packets32), t.Context()
		relays, supply := sim.NewE831(6), sim.NewPSU(7)
		s.far.Attach(relays, supply)
		expect.OK(t, psu.New(s.far, 7).SetSerial(ctx, modbus.Serial{Baud: 9600})) // the radio's fastest
		supply.PowerCycle()
		path, err := e90dtu.NewPath(s.line, s.path(t).Settings())
		expect.OK(t, err)
		expect.Value(t, 0)(len(s.line.Exchanges()), nil)

		start := time.Now()
		wantProbe(t, path)
		expect.Value(t, 7*time.Second)(time.Since(start).Truncate(time.Second), nil)
		expect.OK(t, e831.New(path, 6).SetRelay(ctx, 3, true))
		expect.Value(t, true)(relays.Relay(3), nil)
		expect.OK(t, second(e831.New(path, 6).ReadConfig(ctx)))
		expect.OK(t, psu.New(path, 7).SetVoltage(ctx, 4.35))
		status, err := psu.New(path, 7).ReadStatus(ctx)
		expect.Value(t, units.Volts(4.35))(status.VoltageSetPoint, err)
	})
}

func TestADeviceBesideTheHostKeepsItsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, asleep)
		wantProbe(t, s.path(t))
		expect.Error(t, second(ectds10.New(s.line, 9).Read(t.Context())), modbus.ErrTimeout, "within 1s")
	})
}

func TestPathPassesOnEventsAndBroadcasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, relays := newSite(t), sim.NewE831(6)
		s.far.Attach(relays)
		path := s.path(t)
		module := e831.New(path, 6, e831.WithWatchInterval(0))
		expect.OK(t, module.SetInputReports(t.Context(), e831.ReportsRS485))
		changes := collect(t, module.WatchInputs)
		time.Sleep(5 * time.Second)
		relays.SetInput(4, true)
		expect.OK(t, modbus.NewClient(path, 6).Broadcast().WriteCoil(t.Context(), 0x0010, true))
		expect.Value(t, "[input 4 closed]")(fmt.Sprint(changes()), nil)
		expect.Value(t, true)(relays.Relay(1), nil)
	})
}

func TestPathOnABareTransport(t *testing.T) {
	path, err := e90dtu.NewPath(modbustest.NewScript(t), e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2})
	expect.OK(t, err)
	expect.Error(t, path.WriteRaw(t.Context(), []byte("x")), errors.ErrUnsupported, "raw bytes")
	expect.Error(t, lastError(path.Remote().Alarms(t.Context())), errors.ErrUnsupported, "watch alarms")
}

func TestPathFollowsALongerWakeUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, sim.E90DTULowPower(time.Second, 0, time.Second))
		path := s.path(t)
		expect.OK(t, path.Remote().UpdateConfig(t.Context(), fromJSON(`{"sensor":{"early_wake_up":"1m","timeout":"3s"}}`)))
		expect.OK(t, path.Remote().Reboot(t.Context()))
		wantProbe(t, path)
		expect.OK(t, path.Remote().SetSerial(t.Context(), modbus.Serial{Baud: 2400}))
		expect.Value(t, "3s 2400")(fmt.Sprint(path.Settings().SensorTimeout, path.Settings().RemoteBaud), nil)
	})
}
