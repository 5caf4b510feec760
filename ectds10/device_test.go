package ectds10_test

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A bench is a driver on a simulated probe, with its traffic in view.
type bench struct {
	probe   *ectds10.Device
	world   *sim.ECTDS10
	bus     *sim.Bus
	faults  *modbustest.Faulty
	traffic *modbustest.Recorder
}

func newBench(t *testing.T) bench {
	b := bench{world: sim.NewECTDS10(1)}
	b.bus = sim.NewBus(b.world)
	b.faults = modbustest.NewFaulty(b.bus)
	b.traffic = modbustest.NewRecorder(b.faults)
	b.probe = ectds10.New(b.traffic, 1)
	t.Cleanup(b.world.PowerOff)
	return b
}

func (b bench) wantNoWrites(t *testing.T) {
	t.Helper()
	if writes := b.traffic.Writes(); len(writes) > 0 {
		t.Errorf("wrote %v, want nothing", writes)
	}
}

// scripted returns a driver that must make exactly these exchanges, given as
// RTU frames in pairs.
func scripted(t *testing.T, frames ...string) *ectds10.Device {
	var exchanges []modbustest.Exchange
	for i := 0; i < len(frames); i += 2 {
		exchanges = append(exchanges, modbustest.RTU(frames[i], frames[i+1]))
	}
	return ectds10.New(modbustest.NewScript(t, exchanges...), 1)
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[V any](t *testing.T, got V, err error, want V) {
	t.Helper()
	ok(t, err)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("(-want +got):\n%s", diff)
	}
}

func TestManualFrames(t *testing.T) {
	const request, reply = "01 04 0000 0003 B00B", "01 04 06 08 16 00 00 05 78 2B 6A"
	const write = "01 06 0020 0000 8800"
	probe := scripted(t, request, reply, request, reply, write, write)

	temperature, err := probe.ReadTemperature(t.Context())
	want(t, temperature, err, 20.7)
	conductivity, err := probe.ReadConductivity(t.Context())
	want(t, conductivity, err, 1400)
	ok(t, probe.SetCompensation(t.Context(), ectds10.CompensationExternal))
}

func TestManualsMisprintedReplyIsRefused(t *testing.T) {
	probe := scripted(t, "01 06 0020 0000 8800", "01 06 0021 0001 1800")
	err := probe.SetCompensation(t.Context(), ectds10.CompensationExternal)
	expect.Error(t, err, modbus.ErrBadReply, "00 21 00 01")
	expect.Error(t, err, modbus.ErrOutcomeUnknown, "ectds10 unit 1: set compensation: ")
}

func TestReadIsOneRequest(t *testing.T) {
	got, err := scripted(t, "01 04 0000 0005 3009", "01 04 0A 0702 0000 0702 03DB 0381 B15F").Read(t.Context())
	want(t, got, err, ectds10.Reading{Temperature: 17.94, Conductivity: 1794, Salinity: 987, TDS: 897})
}

func TestReadRaw(t *testing.T) {
	got, err := scripted(t, "01 04 0008 0001 B008", "01 04 02 0702 3AC1").ReadRaw(t.Context())
	want(t, got, err, 1794)
}

func TestTemperatureIsSigned(t *testing.T) {
	memory := modbustest.NewMemory(1)
	for word, temperature := range map[uint16]units.Celsius{0x0702: 17.94, 0xFF05: -2.51, 0xF060: -40, 0x1F40: 80, 0: 0} {
		memory.SetInputRegisters(0, word, 0, 0)
		got, err := ectds10.New(memory, 1).ReadTemperature(t.Context())
		want(t, got, err, temperature)
	}
}

func TestTemperatureFault(t *testing.T) {
	b := newBench(t)
	for code, text := range map[int16]string{-4001: "(code -4001)", 8001: "(code 8001)", math.MinInt16: "(code -32768)"} {
		b.world.SetTemperatureFault(code)

		temperature, err := b.probe.ReadTemperature(t.Context())
		expect.Error(t, err, ectds10.ErrTemperatureFault, text)
		reading, err := b.probe.Read(t.Context())
		expect.Error(t, err, ectds10.ErrTemperatureFault, text)
		if temperature != 0 || reading != (ectds10.Reading{}) {
			t.Errorf("code %d came back as %v and %v", code, temperature, reading)
		}
		conductivity, err := b.probe.ReadConductivity(t.Context())
		want(t, conductivity, err, 1413)
	}
}

func TestMeasurementsOverTheirWholeRange(t *testing.T) {
	b := newBench(t)
	for hundredths := -4000; hundredths <= 8000; hundredths++ {
		temperature := units.Celsius(hundredths) / 100
		b.world.SetTemperature(temperature)
		if got, err := ectds10.New(b.bus, 1).ReadTemperature(t.Context()); got != temperature || err != nil {
			t.Fatalf("at %v: got %v, %v", temperature, got, err)
		}
	}
	memory := modbustest.NewMemory(1)
	for n := range uint16(20001) {
		memory.SetInputRegisters(0, 0, 0, n, 20000-n, n)
		want := ectds10.Reading{
			Conductivity: units.MicrosiemensPerCm(n), Salinity: units.MilligramsPerLiter(20000 - n), TDS: units.MilligramsPerLiter(n),
		}
		if got, err := ectds10.New(memory, 1).Read(t.Context()); got != want || err != nil {
			t.Fatalf("got %v, %v, want %v", got, err, want)
		}
	}
}

func TestEveryReadNamesItselfWhenItFails(t *testing.T) {
	ctx, probe := t.Context(), ectds10.New(modbustest.NewMemory(1), 7)
	_, guided := probe.CalibrateGuided(ctx, ectds10.Standard1413, ectds10.CalibrationOptions{})
	for op, err := range map[string]error{
		"read":                failure(probe.Read(ctx)),
		"read conductivity":   failure(probe.ReadConductivity(ctx)),
		"read temperature":    failure(probe.ReadTemperature(ctx)),
		"read raw value":      failure(probe.ReadRaw(ctx)),
		"read config":         failure(probe.ReadConfig(ctx)),
		"check config":        failure(probe.CheckConfig(ctx, keep)),
		"update config":       probe.UpdateConfig(ctx, keep),
		"read compensation":   failure(probe.ReadCompensation(ctx)),
		"read calibration":    failure(probe.ReadCalibration(ctx)),
		"calibrate":           guided,
		"read unit":           failure(probe.ReadUnit(ctx)),
		"read serial":         failure(probe.ReadSerial(ctx)),
		"set serial":          probe.SetSerial(ctx, modbus.Serial{Baud: 9600}),
		"read protocol":       failure(probe.ReadProtocol(ctx)),
		"read response delay": failure(probe.ReadResponseDelay(ctx)),
		"read active output":  failure(probe.ReadActiveOutput(ctx)),
	} {
		if text := "ectds10 unit 7: " + op + ": no reply"; !errors.Is(err, modbus.ErrTimeout) || err.Error() != text {
			t.Errorf("got %v, want %s", err, text)
		}
	}
}

func failure[V any](_ V, err error) error { return err }

func keep(*ectds10.Config) error { return nil }

func TestBadValuesSendNothing(t *testing.T) {
	ctx, probe := t.Context(), scripted(t)
	guided := func(s ectds10.Standard, opts ectds10.CalibrationOptions) error {
		return failure(probe.CalibrateGuided(ctx, s, opts))
	}
	for text, err := range map[string]error{
		"set unit: 0 is outside 1 to 255":                              probe.SetUnit(ctx, 0),
		"invalid(0) is not one of external, onboard, off":              probe.SetCompensation(ctx, 0),
		"invalid(3) is not one of rtu, ascii":                          probe.SetProtocol(ctx, 3),
		"2.556s is outside 10ms to 2.55s":                              probe.SetResponseDelay(ctx, 2556*time.Millisecond),
		"-10ms is outside 10ms to 2.55s":                               probe.SetResponseDelay(ctx, -10*time.Millisecond),
		"5ns is outside 10ms to 2.55s":                                 probe.SetResponseDelay(ctx, 5),
		"4m16s is outside 1s to 4m15s":                                 probe.SetActiveOutput(ctx, 256*time.Second),
		"100ms is outside 1s to 4m15s, and not zero for off":           probe.SetActiveOutput(ctx, 100*time.Millisecond),
		"baud: 57600 is not one of 1200, 2400, 4800, 9600, 19200, 384": probe.SetSerial(ctx, modbus.Serial{Baud: 57600}),
		"baud: 0 is not one of":                                        probe.SetSerial(ctx, modbus.Serial{}),
		"parity: invalid(3) is not one of none, even, odd":             probe.SetSerial(ctx, modbus.Serial{Baud: 9600, Parity: 3}),
		"data_bits: 7 is not 8":                                        probe.SetSerial(ctx, modbus.Serial{Baud: 9600, DataBits: 7}),
		"stop_bits: 3 is not one of 1, 2":                              probe.SetSerial(ctx, modbus.Serial{Baud: 9600, StopBits: 3}),
		"point_1413: 0 is outside 1 to 65534":                          probe.SetCalibration(ctx, ectds10.Calibration{}),
		"point_12880: 0 is outside 1 to 65534":                         probe.SetCalibration(ctx, ectds10.Calibration{Point1413: 223}),
		"point_1413: 65535 is outside":                                 probe.SetCalibration(ctx, ectds10.Calibration{Point1413: 0xFFFF, Point12880: 1851}),
		"point_12880: 65535 is outside":                                probe.SetCalibration(ctx, ectds10.Calibration{Point1413: 223, Point12880: 0xFFFF}),
		"standard: invalid(0) is not one of 1413, 12880":               probe.Calibrate(ctx, 0),
		"standard: invalid(3) is not one of 1413, 12880":               guided(3, ectds10.CalibrationOptions{}),
		"Interval -1s is negative":                                     guided(ectds10.Standard1413, ectds10.CalibrationOptions{Interval: -time.Second}),
		"SteadyFor -1s is negative":                                    guided(ectds10.Standard1413, ectds10.CalibrationOptions{SteadyFor: -time.Second}),
		"MaxWait 5s is less than SteadyFor 10s":                        guided(ectds10.Standard1413, ectds10.CalibrationOptions{MaxWait: 5 * time.Second}),
	} {
		expect.Error(t, err, modbus.ErrInvalid, text)
	}
}

func TestTimeoutOptions(t *testing.T) {
	timeout, delay := ectds10.WithTimeout, ectds10.WithResponseDelay
	var asked time.Duration
	spy := modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		asked = req.Timeout
		return modbus.Response{}, modbus.ErrTimeout
	})
	for _, tt := range []struct {
		opts []ectds10.Option
		want time.Duration
	}{
		{nil, 0},
		{[]ectds10.Option{delay(0)}, 0},
		{[]ectds10.Option{timeout(3 * time.Second)}, 3 * time.Second},
		{[]ectds10.Option{delay(2 * time.Second)}, 3 * time.Second},
		{[]ectds10.Option{delay(2 * time.Second), timeout(200 * time.Millisecond)}, 2200 * time.Millisecond},
		{[]ectds10.Option{timeout(200 * time.Millisecond), delay(2 * time.Second)}, 2200 * time.Millisecond},
	} {
		_, _ = ectds10.New(spy, 1, tt.opts...).Read(t.Context())
		want(t, asked, nil, tt.want)
	}
	for _, opts := range [][]ectds10.Option{{delay(-time.Millisecond)}, {timeout(-time.Millisecond), delay(time.Second)}} {
		expect.Error(t, failure(ectds10.New(spy, 1, opts...).Read(t.Context())), modbus.ErrInvalid, "-1ms is negative")
	}
}
