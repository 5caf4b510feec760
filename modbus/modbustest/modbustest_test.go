package modbustest_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// The CRCs are pymodbus's.
const (
	read1, holds1 = "01 03 00 01 00 01 D5 CA", "01 03 02 00 01 79 84"
	write3        = "01 06 00 01 00 03 98 0B"
	broadcast3    = "00 06 00 01 00 03 99 DA"
)

// newDevice returns unit 1, whose holding register 1 is 1.
func newDevice() *modbustest.Memory {
	device := modbustest.NewMemory(1)
	device.SetHoldingRegisters(1, 1)
	return device
}

func wantPanic(t *testing.T, text string, f func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if got := fmt.Sprint(recover()); !strings.Contains(got, text) {
			t.Errorf("panicked with %q, want %q", got, text)
		}
	}()
	f()
}

func TestMemoryKeepsFourTablesApart(t *testing.T) {
	ctx, device := t.Context(), newDevice()
	device.SetInputRegisters(1, 2)
	device.SetCoils(1, false)
	device.SetDiscreteInputs(1, false)
	c := modbus.NewClient(device, 1)
	if err := errors.Join(c.WriteCoil(ctx, 1, true), c.WriteRegister(ctx, 1, 9)); err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(c.ReadCoils(ctx, 1, 1)) + fmt.Sprint(c.ReadDiscreteInputs(ctx, 1, 1)) +
		fmt.Sprint(c.ReadHoldingRegisters(ctx, 1, 1)) + fmt.Sprint(c.ReadInputRegisters(ctx, 1, 1))
	if want := "[true] <nil>[false] <nil>[9] <nil>[2] <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestMemoryIsStrict(t *testing.T) {
	ctx, device := t.Context(), newDevice()
	c := modbus.NewClient(device, 1)
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, unknownFunction := c.Call(ctx, 0x41, nil)
	_, cancelled := device.RoundTrip(ended, modbustest.RTU(write3, write3).Request)
	for _, tt := range []struct{ got, want error }{
		{c.WriteRegisters(ctx, 1, []uint16{7, 7}), modbus.ExceptionIllegalAddress},
		{c.WriteCoil(ctx, 1, true), modbus.ExceptionIllegalAddress},
		{modbus.NewClient(device, 2).WriteRegister(ctx, 1, 7), modbus.ErrTimeout},
		{unknownFunction, modbus.ExceptionIllegalFunction},
		{cancelled, modbus.ErrNotSent},
	} {
		if !errors.Is(tt.got, tt.want) {
			t.Errorf("got %v, want %v", tt.got, tt.want)
		}
	}
	if got := device.HoldingRegister(1); got != 1 {
		t.Errorf("a refused write left %d in the register", got)
	}
	wantPanic(t, "0x0002 was never set", func() { device.HoldingRegister(2) })
}

func TestRTURefusesBadFrames(t *testing.T) {
	wantPanic(t, "should end in the CRC D5 CA", func() { modbustest.RTU("01 03 00 01 00 01 CA D5", "") })
	wantPanic(t, "is not an RTU frame in hex", func() { modbustest.RTU(read1, "01 03 0") })
	wantPanic(t, "is not an RTU frame in hex", func() { modbustest.RTU("", "") })
	wantPanic(t, "is not from unit 1", func() { modbustest.RTU(read1, "02 03 02 00 09 3C 42") })
}

// A transcript stands in for a test, and keeps its failures.
type transcript struct {
	failures []string
	cleanup  func()
}

func (*transcript) Helper()            {}
func (r *transcript) Cleanup(f func()) { r.cleanup = f }
func (r *transcript) Errorf(format string, args ...any) {
	r.failures = append(r.failures, fmt.Sprintf(format, args...))
}

func TestScriptShowsWhatWentWrong(t *testing.T) {
	ctx, test := t.Context(), &transcript{}
	c := modbus.NewClient(modbustest.NewScript(test, modbustest.RTU(write3, write3)), 1)
	if err := c.WriteRegister(ctx, 1, 4); !errors.Is(err, modbus.ErrNotSent) {
		t.Errorf("got %v, want ErrNotSent", err)
	}
	test.cleanup()
	if err := c.WriteRegister(ctx, 1, 3); err != nil {
		t.Error(err)
	}
	test.cleanup()
	if regs, err := c.ReadHoldingRegisters(ctx, 1, 1); err == nil {
		t.Errorf("got %v from a script that has ended", regs)
	}
	if diff := cmp.Diff([]string{
		`modbustest: request 1 differs:
want 01 06 00 01 00 03 98 0B  (unit 1: write register at 0x0001, values [3])
 got 01 06 00 01 00 04 D9 C9  (unit 1: write register at 0x0001, values [4])
                    ^^`,
		`modbustest: request 1 of 1 never came:
want 01 06 00 01 00 03 98 0B  (unit 1: write register at 0x0001, values [3])`,
		`modbustest: request 2 comes after the end of the script:
 got 01 03 00 01 00 01 D5 CA  (unit 1: read holding registers at 0x0001, quantity 1)`,
	}, test.failures); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestScriptedSilence(t *testing.T) {
	c := modbus.NewClient(modbustest.NewScript(t, modbustest.RTU(write3, ""), modbustest.RTU(broadcast3, "")), 1)
	if err := c.WriteRegister(t.Context(), 1, 3); !errors.Is(err, modbus.ErrTimeout) || !errors.Is(err, modbus.ErrOutcomeUnknown) {
		t.Errorf("got %v, want a timeout with an unknown outcome", err)
	}
	if err := c.Broadcast().WriteRegister(t.Context(), 1, 3); err != nil {
		t.Errorf("a broadcast awaits no reply, but got %v", err)
	}
}

func TestARecordingPlaysBack(t *testing.T) {
	session := func(link modbus.Transport) string {
		ctx, c := t.Context(), modbus.NewClient(link, 1)
		return fmt.Sprintln(c.ReadHoldingRegisters(ctx, 1, 1)) +
			fmt.Sprintln(c.Broadcast().WriteRegister(ctx, 1, 3)) +
			fmt.Sprintln(modbus.NewClient(link, 2).ReadHoldingRegisters(ctx, 1, 1))
	}
	recorder := modbustest.NewRecorder(newDevice())
	live := session(recorder)
	if played := session(modbustest.NewScript(t, recorder.Exchanges()...)); played != live {
		t.Errorf("played back:\n%swant:\n%s", played, live)
	}
	want := "[" + read1 + " -> " + holds1 + " " + broadcast3 + " 02 03 00 01 00 01 D5 F9 -> no reply] [" + broadcast3 + "]"
	if got := fmt.Sprint(recorder.Exchanges(), recorder.Writes()); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
	if recorder.Reset(); len(recorder.Exchanges()) > 0 {
		t.Error("Reset kept exchanges")
	}
}

func TestRecorderKeepsItsOwnBytes(t *testing.T) {
	recorder, req := modbustest.NewRecorder(newDevice()), modbustest.RTU(read1, holds1).Request
	resp, err := recorder.RoundTrip(t.Context(), req)
	clear(req.Data)
	clear(resp.Data)
	if got := recorder.Exchanges()[0].String(); err != nil || got != read1+" -> "+holds1 {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestFaults(t *testing.T) {
	for name, tt := range map[string]struct {
		fault            modbustest.Fault
		want             error
		applied, unknown bool
	}{
		"LoseRequest":  {modbustest.LoseRequest(), modbus.ErrTimeout, false, true},
		"LoseReply":    {modbustest.LoseReply(), modbus.ErrTimeout, true, true},
		"CorruptReply": {modbustest.CorruptReply(), modbus.ErrBadReply, true, true},
		"Refuse":       {modbustest.Refuse(modbus.ExceptionBusy), modbus.ExceptionBusy, false, false},
		"NotSent":      {modbustest.NotSent(io.EOF), io.EOF, false, false},
	} {
		device := newDevice()
		link := modbustest.NewFaulty(device)
		link.Always(tt.fault, nil)
		c := modbus.NewClient(link, 1)

		err := c.WriteRegister(t.Context(), 1, 3)
		if applied := device.HoldingRegister(1) == 3; !errors.Is(err, tt.want) || errors.Is(err, modbus.ErrOutcomeUnknown) != tt.unknown || applied != tt.applied {
			t.Errorf("%s: got %v, applied: %t", name, err, applied)
		}
		// The sender of a broadcast learns only whether it left.
		err = c.Broadcast().WriteRegister(t.Context(), 1, 4)
		if applied := device.HoldingRegister(1) == 4; (err != nil) != (name == "NotSent") || applied != tt.applied {
			t.Errorf("%s of a broadcast: got %v, applied: %t", name, err, applied)
		}
	}
}

func TestFaultyUsesTheOldestRuleThatFits(t *testing.T) {
	link := modbustest.NewFaulty(newDevice())
	link.Once(modbustest.Refuse(1), modbustest.IsWrite)
	link.Always(modbustest.Refuse(3), modbustest.IsWrite)
	ctx, c := t.Context(), modbus.NewClient(link, 1)
	_, readErr := c.ReadHoldingRegisters(ctx, 1, 1)
	got := []error{readErr, c.WriteRegister(ctx, 1, 3), c.WriteRegister(ctx, 1, 3), c.WriteRegister(ctx, 1, 3)}
	link.Reset()
	got = append(got, c.WriteRegister(ctx, 1, 3))
	for i, want := range []error{nil, modbus.Exception(1), modbus.Exception(3), modbus.Exception(3), nil} {
		if !errors.Is(got[i], want) {
			t.Errorf("call %d: got %v, want %v", i+1, got[i], want)
		}
	}
}

// A rawMemory also takes raw bytes.
type rawMemory struct{ *modbustest.Memory }

func (m rawMemory) WriteRaw(_ context.Context, data []byte) error {
	m.Emit(data)
	return nil
}

func TestWrappersPassOnEventsAndRawBytes(t *testing.T) {
	link := modbustest.NewRecorder(modbustest.NewFaulty(rawMemory{newDevice()}))
	var heard string
	stop, err := link.Notify(nil, func(b []byte, _ error) { heard += string(b) })
	if err != nil {
		t.Fatal(err)
	}
	err = link.WriteRaw(t.Context(), []byte("ping"))
	stop()
	if err = errors.Join(err, link.WriteRaw(t.Context(), []byte("late"))); err != nil || heard != "ping" {
		t.Errorf("heard %q, %v; want ping", heard, err)
	}
	plain := modbustest.NewRecorder(modbustest.NewFaulty(modbustest.NewScript(t)))
	if _, err := modbus.Subscribe(plain, nil); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v, want ErrUnsupported", err)
	}
}

func TestOnceHitsOneOfManyGoroutines(t *testing.T) {
	faults := modbustest.NewFaulty(newDevice())
	faults.Once(modbustest.LoseReply(), nil)
	recorder := modbustest.NewRecorder(faults)
	var workers sync.WaitGroup
	for i := range uint16(20) {
		workers.Go(func() { _ = modbus.NewClient(recorder, 1).WriteRegister(t.Context(), 1, i) })
	}
	workers.Wait()
	if all := recorder.Exchanges(); len(all) != 20 || strings.Count(fmt.Sprint(all), "no reply") != 1 {
		t.Errorf("got %v, want 20 exchanges and one timeout", all)
	}
}
