package e90dtu_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

func TestAirspeedCodes(t *testing.T) {
	speeds := []e90dtu.Airspeed{2400, 2400, e90dtu.Airspeed2400, e90dtu.Airspeed4800, e90dtu.Airspeed9600, e90dtu.Airspeed19200, e90dtu.Airspeed38400, e90dtu.Airspeed62500}
	for code, speed := range speeds {
		d := scripted(t, exchange("01 03 0B 74 00 01", fmt.Sprintf("01 03 02 00 %02X", code)), echoed(fmt.Sprintf("01 06 0B 74 00 %02X", max(code, 2))))
		expect.Value(t, speed)(d.ReadAirspeed(t.Context()))
		expect.OK(t, d.SetAirspeed(t.Context(), speed))
	}
	d := scripted(t, exchange("01 03 0B 74 00 01", "01 03 02 00 09"))
	unknown, err := d.ReadAirspeed(t.Context())
	expect.Value(t, "unknown(9)")(unknown.String(), err)
	expect.Error(t, d.SetAirspeed(t.Context(), unknown), modbus.ErrInvalid, "unknown(9) is not one of 2.4kbps, 4.8kbps, 9.6kbps, 19.2kbps, 38.4kbps, 62.5kbps")
}

func TestChannelAndFrequency(t *testing.T) {
	d, ctx := scripted(t,
		exchange("01 03 0B 75 00 01", "01 03 02 00 17"), exchange("01 03 0B 75 00 01", "01 03 02 00 17"),
		echoed("01 06 0B 75 00 53"), echoed("01 06 0B 75 00 53"),
	), t.Context()
	expect.Value(t, e90dtu.Channel(23))(d.ReadChannel(ctx))
	expect.Value(t, units.Megahertz(433.125))(d.ReadFrequency(ctx))
	expect.OK(t, d.SetChannel(ctx, 83))
	expect.OK(t, d.SetFrequency(ctx, 493.125))
	for c := range e90dtu.Channel(84) {
		expect.Value(t, c)(e90dtu.ChannelAt(410.125 + units.Megahertz(c)))
	}
}

func TestBatteryVoltage(t *testing.T) {
	const request = "01 04 00 C8 00 02"
	d := scripted(t, exchange(request, "01 04 04 40 6C CC CD"), exchange(request, "01 04 04 7F C0 00 00"), exchange(request, "01 04 04 FF 80 00 00"))
	expect.Value(t, units.Volts(3.7))(d.ReadBatteryVoltage(t.Context()))
	expect.Error(t, second(d.ReadBatteryVoltage(t.Context())), modbus.ErrBadReply, "NaN is not a voltage")
	expect.Error(t, second(d.ReadBatteryVoltage(t.Context())), modbus.ErrBadReply, "-Inf is not a voltage")
}

func TestRSSI(t *testing.T) {
	const request = "01 03 0B 88 00 01"
	d := scripted(t, exchange(request, "01 03 02 00 A9"), exchange(request, "01 03 02 00 00"), exchange(request, "01 03 02 01 00"))
	expect.Value(t, units.DBm(-87))(d.ReadRSSI(t.Context()))
	expect.Error(t, second(d.ReadRSSI(t.Context())), e90dtu.ErrNoSignal, "e90dtu unit 1: read signal strength")
	expect.Error(t, second(d.ReadRSSI(t.Context())), modbus.ErrBadReply, "256 is outside")
}

func TestReadInfo(t *testing.T) {
	d := scripted(t,
		exchange("01 03 07 D0 00 07", "01 03 0E 45 39 30 2D 44 54 55 00 00 00 00 00 00 00"),
		exchange("01 03 07 DC 00 01", "01 03 02 01 0C"),
		exchange("01 03 0B 80 00 01", "01 03 02 00 00"))
	expect.Value(t, e90dtu.Info{Model: "E90-DTU", Firmware: "1.12", Role: e90dtu.RoleRemote})(d.ReadInfo(t.Context()))
}

func TestReadStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		status := func(d *e90dtu.Device) (string, error) {
			status, err := d.ReadStatus(t.Context())
			expect.OK(t, err)
			text, err := json.Marshal(status)
			return string(text), err
		}
		expect.Value(t, `{"battery_v":3.9,"rssi_dbm":null,"input_closed":false,"output_on":false}`)(status(s.host))

		remote := s.path(t).Remote()
		s.remoteRadio.SetBattery(3.62)
		s.remoteRadio.SetSignal(-101)
		s.remoteRadio.SetInput(true)
		expect.OK(t, remote.SetOutput(t.Context(), true))
		expect.Value(t, `{"battery_v":3.62,"rssi_dbm":-101,"input_closed":true,"output_on":true}`)(status(remote))

		s.air.SetBlocked(true)
		expect.Error(t, second(remote.ReadStatus(t.Context())), modbus.ErrTimeout, "e90dtu unit 2: read status: no reply")
	})
}

func TestSerial(t *testing.T) {
	const request = "01 03 08 34 00 04"
	factory := exchange(request, "01 03 08 00 03 00 00 00 00 00 00")
	d, ctx := scripted(t,
		exchange(request, "01 03 08 00 00 00 01 00 01 00 02"),
		exchange(request, "01 03 08 00 03 00 00 00 00 00 01"),
		factory,
		factory, exchange("01 10 08 34 00 04 08 00 02 00 00 00 02 00 02", "01 10 08 34 00 04"),
	), t.Context()
	expect.Value(t, modbus.Serial{Baud: 1200, DataBits: 7, Parity: modbus.ParityOdd, StopBits: 2})(d.ReadSerial(ctx))
	expect.Error(t, second(d.ReadSerial(ctx)), modbus.ErrBadReply, "stop_bits")
	expect.OK(t, d.SetSerial(ctx, modbus.Serial{Baud: 9600}))
	expect.OK(t, d.SetSerial(ctx, modbus.Serial{Baud: 4800, Parity: modbus.ParityEven, StopBits: 2}))
}

func TestUnit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newSite(t), t.Context()
		path := s.path(t)
		expect.Error(t, path.Remote().SetUnit(ctx, hostUnit), modbus.ErrInvalid, "unit 1 is the host radio's")
		expect.OK(t, path.Remote().SetUnit(ctx, 9))
		expect.Value(t, uint8(9))(path.Remote().ReadUnit(ctx))
		expect.OK(t, path.Remote().Reboot(ctx))
		s.wantWrites(t, "02 06 07 E8 00 09", "02 06 07 EA 00 01")
		time.Sleep(time.Second)
		expect.OK(t, second(s.host.PathTo(ctx, 9)))
	})
}

func TestCommands(t *testing.T) {
	d, ctx := scripted(t,
		echoed("01 06 07 E9 00 01"), echoed("01 06 1B 5B 00 01"), echoed("01 06 1B 61 00 01"),
		modbustest.RTU(withCRC("01 06 07 EA 00 01"), ""),
	), t.Context()
	expect.OK(t, d.FactoryReset(ctx))
	expect.OK(t, d.ClearPollEntries(ctx))
	expect.OK(t, d.ClearAlarm(ctx))
	expect.Error(t, d.Reboot(ctx), modbus.ErrOutcomeUnknown, "may restart before it answers")
}

func TestWithTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := e90dtu.New(sim.NewBus(), 1, e90dtu.WithTimeout(70*time.Millisecond))
		expect.Error(t, second(d.ReadUnit(t.Context())), modbus.ErrTimeout, "within 70ms")
	})
}

func TestBadValuesSendNothing(t *testing.T) {
	d, ctx := scripted(t), t.Context()
	entry := func(command e90dtu.Bytes, timeout, interval time.Duration) error {
		return d.SetPollEntry(ctx, 0, e90dtu.PollEntry{Command: command, Timeout: timeout, Interval: interval})
	}
	for want, err := range map[string]error{
		"invalid(1200) is not one of":                       d.SetAirspeed(ctx, 1200),
		"84 is outside 0 to 83":                             d.SetChannel(ctx, 84),
		"-1 is outside 0 to 83":                             d.SetChannel(ctx, -1),
		"868 MHz is outside 410.125 MHz to 493.125 MHz":     d.SetFrequency(ctx, 868),
		"NaN MHz is outside":                                d.SetFrequency(ctx, units.Megahertz(math.NaN())),
		"between two channels, 432.125 MHz and 433.125 MHz": d.SetFrequency(ctx, 433),
		"248 is outside 1 to 247":                           d.SetUnit(ctx, 248),
		"baud: 19200 is not one of 1200, 2400, 4800, 9600":  d.SetSerial(ctx, modbus.Serial{Baud: 19200}),
		"data_bits: 6 is not one of 8, 7":                   d.SetSerial(ctx, modbus.Serial{Baud: 9600, DataBits: 6}),
		"stop_bits: 3 is not one of 1, 2":                   d.SetSerial(ctx, modbus.Serial{Baud: 9600, StopBits: 3}),
		"index 10 is outside 0 to 9":                        d.SetPollEntry(ctx, 10, e90dtu.PollEntry{}),
		"index -1 is outside 0 to 9":                        second(d.ReadPollEntry(ctx, -1)),
		"command: 0 bytes is outside 1 to 20":               entry("", time.Second, 0),
		"command: 21 bytes is outside 1 to 20":              entry(e90dtu.Bytes(make([]byte, 21)), time.Second, 0),
		"timeout: 0s is outside 1ms to 1m5.535s":            entry("?", 0, 0),
		"interval: 256ms is outside 0s to 255ms":            entry("?", time.Second, 256*time.Millisecond),
		"polling.cycle: 10s is outside 1m0s to 1092h15m0s":  d.EnablePolling(ctx, 10*time.Second, true),
		"a payload of 0 bytes is outside 1 to 240":          d.Send(ctx, nil),
		"a payload of 238 bytes is outside 1 to 237":        d.SendTo(ctx, e90dtu.Target{}, make([]byte, 238)),
		"target.channel: 84 is outside 0 to 83":             d.SendTo(ctx, e90dtu.Target{Channel: 84}, []byte("x")),
		"a Modbus frame for unit 1, which the host radio":   d.Send(ctx, sealed("01 06 07 E9 00 01")),
		"function 6 is not one of the reads":                second(e90dtu.PollCommand(5, modbus.FuncWriteRegister, 0, 1)),
		"quantity 126 is outside 1 to 125":                  second(e90dtu.PollCommand(5, modbus.FuncReadInputRegisters, 0, 126)),
	} {
		expect.Error(t, err, modbus.ErrInvalid, want)
	}
}

func wantJSON[V comparable](t *testing.T, v V, want string) {
	t.Helper()
	text, err := json.Marshal(v)
	expect.Value(t, want)(string(text), err)
	var back V
	expect.OK(t, json.Unmarshal(text, &back))
	expect.Value(t, v)(back, nil)
}

func TestText(t *testing.T) {
	wantJSON(t, e90dtu.Info{Model: "E90", Firmware: "1.0", Role: e90dtu.RoleHost}, `{"model":"E90","firmware":"1.0","role":"host"}`)
	wantJSON(t, e90dtu.Alarm{Unit: 2, Source: e90dtu.SourceInput, Frame: "\xAA\x02"}, `{"unit":2,"source":"input","frame":"AA 02"}`)
	wantJSON(t, e90dtu.Alarm{Unit: 2, Source: e90dtu.SourceBattery, Battery: 3.4}, `{"unit":2,"source":"battery","battery_v":3.4,"frame":""}`)
	expect.Value(t, "very-low dc repeated close")(fmt.Sprint(e90dtu.PowerVeryLow, e90dtu.SupplyDC, e90dtu.AlarmsRepeated, e90dtu.TriggerClose), nil)
}

func TestAChannelBeyondTheLastHasNoFrequency(t *testing.T) {
	d := scripted(t, exchange("01 03 0B 75 00 01", "01 03 02 00 54"))
	expect.Error(t, second(d.ReadFrequency(t.Context())), modbus.ErrBadReply, "channel 84 is outside 0 to 83")
}
