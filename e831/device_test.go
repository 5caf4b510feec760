package e831_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestBadArgumentsSendNothing(t *testing.T) {
	ctx, d := t.Context(), scripted(t)
	for want, err := range map[string]error{
		"e831 unit 1: set relay: channel 0 is outside 1 to 6": d.SetRelay(ctx, 0, true),
		"set relay: channel 7 is outside":                     d.SetRelay(ctx, 7, true),
		"set all relays: channel 0 is outside":                d.SetAllRelays(ctx, e831.Channels(0, 1, 9)),
		"set all relays: channel 7 is outside":                d.SetAllRelays(ctx, e831.AllChannels().With(7, false)),
		"set relays: channel -1 is outside":                   d.SetRelaysFrom(ctx, -1, true),
		"3 states is outside the 1 to 2 that fit":             d.SetRelaysFrom(ctx, 5, true, true, true),
		"0 states is outside the 1 to 6 that fit":             d.SetRelaysFrom(ctx, 1),
		"read relay: channel 7":                               second(d.ReadRelay(ctx, 7)),
		"read input: channel 65537":                           second(d.ReadInput(ctx, 65537)),
		"read counter: channel 0":                             second(d.ReadCounter(ctx, 0)),
		"channel 0 is outside":                                second(e831.Counters{}.Count(0)),
		"clear counters: channel 7":                           d.ClearCounters(ctx, e831.Channels(1, 7)),
		"clear counters: no channel":                          d.ClearCounters(ctx, e831.Channels()),
		"299ms is outside 300ms to 1m5.535s":                  d.SetPulseTime(ctx, 299*time.Millisecond),
		"1m5.536s is outside":                                 d.SetPulseTime(ctx, 65536*time.Millisecond),
		"500ns is outside":                                    d.SetPulseTime(ctx, 500),
		"-1s is outside":                                      d.SetPulseTime(ctx, -time.Second),
		"relays_on is [2] while keep_last":                    d.SetPowerOn(ctx, e831.PowerOn{KeepLast: true, Relays: e831.Channels(2)}),
		"power-on state: channel 7":                           d.SetPowerOn(ctx, e831.PowerOn{Relays: e831.Channels(7)}),
		"invalid(0) is not one of slave, master":              d.SetRole(ctx, 0),
		"invalid(3) is not one of off, rs485, network":        d.SetInputReports(ctx, 3),
		"0 is outside 1 to 247":                               d.SetUnit(ctx, 0),
		"248 is outside 1 to 247":                             d.SetUnit(ctx, 248),
		"baud: 14400 is not one of 1200":                      d.SetSerial(ctx, modbus.Serial{Baud: 14400}),
		"parity: invalid(3)":                                  d.SetSerial(ctx, modbus.Serial{Baud: 9600, Parity: 3}),
		"data_bits: 7 is not 8":                               d.SetSerial(ctx, modbus.Serial{Baud: 9600, DataBits: 7}),
		"stop_bits: 2 is not 1":                               d.SetSerial(ctx, modbus.Serial{Baud: 9600, StopBits: 2}),
	} {
		expect.Error(t, err, modbus.ErrInvalid, want)
	}
}

func TestEverySetOfChannels(t *testing.T) {
	ctx := t.Context()
	module, d := simulated()
	for bits := range 64 {
		var set e831.ChannelSet
		for channel := 1; channel <= 6; channel++ {
			set = set.With(channel, bits>>(channel-1)&1 == 1)
			module.SetInput(channel, set.Has(channel))
		}
		expect.OK(t, d.SetAllRelays(ctx, set))
		for channel := 1; channel <= 6; channel++ {
			want := bits>>(channel-1)&1 == 1
			expect.Value(t, want)(module.Relay(channel), nil)
			expect.Value(t, want)(d.ReadRelay(ctx, channel))
			expect.Value(t, want)(d.ReadInput(ctx, channel))
		}
		expect.Value(t, set)(d.ReadInputs(ctx))

		expect.OK(t, d.SetAllRelays(ctx, e831.Channels(3)))
		expect.OK(t, d.SetPowerOn(ctx, e831.PowerOn{Relays: set}))
		module.PowerCycle()
		expect.Value(t, e831.PowerOn{Relays: set})(d.ReadPowerOn(ctx))
		expect.Value(t, set)(d.ReadRelays(ctx))
	}
}

func TestSetRelaysFromLeavesTheOthers(t *testing.T) {
	_, d := simulated()
	expect.OK(t, d.SetAllRelays(t.Context(), e831.Channels(1, 4)))
	expect.OK(t, d.SetRelaysFrom(t.Context(), 4, false, true, true))
	expect.Value(t, e831.Channels(1, 5, 6))(d.ReadRelays(t.Context()))
}

func TestClearCountersClearsOnlyThoseChosen(t *testing.T) {
	module, d := simulated()
	for channel := range e831.AllChannels().All() {
		for range channel {
			module.Pulse(channel)
		}
	}
	expect.OK(t, d.ClearCounters(t.Context(), e831.Channels(2, 6)))
	counters, err := d.ReadCounters(t.Context())
	expect.Value(t, "[1 0 3 4 5 0]")(counters.String(), err)
}

func TestPulseTimeBelow300msReadsAsZero(t *testing.T) {
	memory := memoryCopy(t)
	memory.SetHoldingRegisters(0x0052, 299)
	expect.Value(t, time.Duration(0))(e831.New(memory, 1).ReadPulseTime(t.Context()))
}

func TestSetSerialWritesWhatDiffersInOneFrame(t *testing.T) {
	recorder := modbustest.NewRecorder(sim.NewE831(1).Network())
	d := e831.New(recorder, 1)
	for _, tt := range []struct {
		serial modbus.Serial
		want   []string
	}{
		{modbus.Serial{Baud: 9600}, nil},
		{modbus.Serial{Baud: 1200}, []string{"06 004E0000"}},
		{modbus.Serial{Baud: 1200, Parity: modbus.ParityEven}, []string{"06 004F0001"}},
		{modbus.Serial{Baud: 115200, DataBits: 8, Parity: modbus.ParityOdd, StopBits: 1}, []string{"10 004E00020400070002"}},
	} {
		recorder.Reset()
		expect.OK(t, d.SetSerial(t.Context(), tt.serial))
		if got := writes(recorder); !slices.Equal(got, tt.want) {
			t.Errorf("%v: wrote %q, want %q", tt.serial, got, tt.want)
		}
		tt.serial.DataBits, tt.serial.StopBits = 8, 1
		expect.Value(t, tt.serial)(d.ReadSerial(t.Context()))
	}
}

// writes returns the function and data of each write, in hex.
func writes(recorder *modbustest.Recorder) (list []string) {
	for _, e := range recorder.Writes() {
		list = append(list, fmt.Sprintf("%02X %X", uint8(e.Request.Function), e.Request.Data))
	}
	return list
}

func TestSetSerialReplacesAnUnknownCode(t *testing.T) {
	memory := memoryCopy(t)
	memory.SetHoldingRegisters(0x004E, 9)
	d := e831.New(memory, 1)
	expect.Error(t, second(d.ReadSerial(t.Context())), modbus.ErrBadReply, "baud: bad reply: code 9")
	expect.OK(t, d.SetSerial(t.Context(), modbus.Serial{Baud: 19200}))
	expect.Value(t, uint16(4))(memory.HoldingRegister(0x004E), nil)
}

func TestSetUnitLeavesTheDeviceOnTheOldOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		module, d := simulated(e831.WithTimeout(time.Minute))
		expect.OK(t, d.SetUnit(t.Context(), 9))
		expect.Value(t, uint8(1))(d.Unit(), nil)
		expect.Value(t, uint8(9))(e831.New(module.Network(), 9).ReadUnit(t.Context()))
		expect.Error(t, second(d.ReadUnit(t.Context())), modbus.ErrTimeout, "e831 unit 1: read unit: no reply within 1m0s")
	})
}

func TestAFailedReadReturnsNoHalfResult(t *testing.T) {
	module, setup := simulated()
	expect.OK(t, setup.SetRelay(t.Context(), 1, true))
	for op, tt := range map[string]struct {
		requests int
		isZero   func(*e831.Device) (bool, error)
	}{
		"read status": {3, func(d *e831.Device) (bool, error) {
			v, err := d.ReadStatus(t.Context())
			return v == e831.Status{}, err
		}},
		"read info": {2, func(d *e831.Device) (bool, error) { v, err := d.ReadInfo(t.Context()); return v == e831.Info{}, err }},
		"read config": {15, func(d *e831.Device) (bool, error) {
			v, err := d.ReadConfig(t.Context())
			return v == e831.Config{}, err
		}},
	} {
		for good := range tt.requests {
			faulty, seen := modbustest.NewFaulty(module.Network()), 0
			faulty.Once(modbustest.LoseRequest(), func(modbus.Request) bool { seen++; return seen > good })
			zero, err := tt.isZero(e831.New(faulty, 1))
			if !zero || !errors.Is(err, modbus.ErrTimeout) || err.Error() != "e831 unit 1: "+op+": no reply" {
				t.Errorf("%s after %d good requests: zero is %v, error %v", op, good, zero, err)
			}
		}
	}
}

func TestRestartWithoutAReplyIsNotCalledASuccess(t *testing.T) {
	d := scripted(t, modbustest.RTU("01 06 00 67 00 01 F9 D5", ""))
	expect.Error(t, d.RestartNetwork(t.Context()), modbus.ErrOutcomeUnknown, "look for the module at its new settings")
}

func TestARelayDoesNotWaitForAnUpdate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, d := simulated()
		expect.OK(t, d.UpdateConfig(t.Context(), func(*e831.Config) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			return d.SetRelay(ctx, 1, false)
		}))
	})
}
