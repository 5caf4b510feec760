package modbus_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// The PDUs are the examples in the Modbus Application Protocol Specification.
func TestSpecificationExamples(t *testing.T) {
	ctx := t.Context()
	type client = *modbus.Client
	for _, tt := range []struct {
		request, reply string
		call           func(client) (any, error)
		want           any
	}{
		{"01 0013 0013", "01 03 CD 6B 05", func(c client) (any, error) { return c.ReadCoils(ctx, 19, 19) }, bits("10110011 11010110 101")},
		{"02 00C4 0016", "02 03 AC DB 35", func(c client) (any, error) { return c.ReadDiscreteInputs(ctx, 196, 22) }, bits("00110101 11011011 101011")},
		{"03 006B 0003", "03 06 022B 0000 0064", func(c client) (any, error) { return c.ReadHoldingRegisters(ctx, 107, 3) }, []uint16{555, 0, 100}},
		{"04 0008 0001", "04 02 000A", func(c client) (any, error) { return c.ReadInputRegisters(ctx, 8, 1) }, []uint16{10}},
		{"05 00AC FF00", "05 00AC FF00", func(c client) (any, error) { return nil, c.WriteCoil(ctx, 172, true) }, nil},
		{"06 0001 0003", "06 0001 0003", func(c client) (any, error) { return nil, c.WriteRegister(ctx, 1, 3) }, nil},
		{"0F 0013 000A 02 CD 01", "0F 0013 000A", func(c client) (any, error) { return nil, c.WriteCoils(ctx, 19, bits("10110011 10")) }, nil},
		{"10 0001 0002 04 000A 0102", "10 0001 0002", func(c client) (any, error) { return nil, c.WriteRegisters(ctx, 1, []uint16{10, 258}) }, nil},
		{"07", "07 6D", func(c client) (any, error) { return c.Call(ctx, 0x07, nil) }, []byte{0x6D}},
		{"18 04DE", "18 0006 0002 01B8 1284", func(c client) (any, error) { return c.Call(ctx, 0x18, unhex("04DE")) }, unhex("0006 0002 01B8 1284")},
	} {
		t.Run(tt.request, func(t *testing.T) {
			device := answering(tt.reply)
			got, err := tt.call(device.client())
			if diff := cmp.Diff(tt.want, got); err != nil || diff != "" {
				t.Errorf("error %v, (-want +got):\n%s", err, diff)
			}
			device.wantSent(t, tt.request)
		})
	}
}

func TestSpecificationException(t *testing.T) {
	device := answering("81 02")
	_, err := device.client().ReadCoils(t.Context(), 1185, 1)
	device.wantSent(t, "01 04A1 0001")
	expect.Error(t, err, modbus.ExceptionIllegalAddress, "modbus unit 17: read coils at 0x04A1: exception 2 (illegal data address)")

	var op *modbus.OpError
	if !errors.As(err, &op) || op.Unit != 17 {
		t.Errorf("got %#v, want an OpError for unit 17", err)
	}
}

func TestLargestRequestsReachTheLastAddress(t *testing.T) {
	ctx, device := t.Context(), modbustest.NewMemory(1)
	device.SetCoils(65536-2000, make([]bool, 2000)...)
	device.SetHoldingRegisters(65536-125, make([]uint16, 125)...)
	c := modbus.NewClient(device, 1)

	coils, regs := bits(strings.Repeat("101", 656)), make([]uint16, 123)
	regs[0], regs[122] = 1, 0xFFFF
	writeErr := errors.Join(c.WriteCoils(ctx, 65536-1968, coils), c.WriteRegisters(ctx, 65536-123, regs))
	gotCoils, coilsErr := c.ReadCoils(ctx, 65536-2000, 2000)
	gotRegs, regsErr := c.ReadHoldingRegisters(ctx, 65536-125, 125)
	if err := errors.Join(writeErr, coilsErr, regsErr); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(coils, gotCoils[32:]) + cmp.Diff(regs, gotRegs[2:]); diff != "" {
		t.Errorf("(-written +read):\n%s", diff)
	}
}

func TestBadArgumentsSendNothing(t *testing.T) {
	ctx, script := t.Context(), modbustest.NewScript(t)
	c := modbus.NewClient(script, 1)
	for _, tt := range []struct {
		err  error
		text string
	}{
		{second(c.ReadCoils(ctx, 0, 0)), "quantity 0 is outside 1 to 2000"},
		{second(c.ReadDiscreteInputs(ctx, 0, 2001)), "quantity 2001 is outside 1 to 2000"},
		{second(c.ReadHoldingRegisters(ctx, 0, 126)), "quantity 126 is outside 1 to 125"},
		{second(c.ReadInputRegisters(ctx, 65535, 2)), "ends at address 65536, outside 0 to 65535"},
		{second(c.ReadInputString(ctx, 0, 126)), "quantity 126 is outside 1 to 125"},
		{second(c.ReadHoldingUint32(ctx, 0, 4)), "word order 4 is not ABCD, CDAB, BADC or DCBA"},
		{c.WriteCoils(ctx, 0, nil), "quantity 0 is outside 1 to 1968"},
		{c.WriteCoils(ctx, 0, make([]bool, 1969)), "quantity 1969 is outside 1 to 1968"},
		{c.WriteRegisters(ctx, 0, make([]uint16, 124)), "quantity 124 is outside 1 to 123"},
		{c.WriteRegisters(ctx, 0, make([]uint16, 65537)), "quantity 65537 is outside 1 to 123"},
		{c.WriteUint32(ctx, 65535, 1, modbus.ABCD), "ends at address 65536"},
		{c.WriteUint32(ctx, 0, 1, 4), "word order 4"},
		{c.WriteFloat32(ctx, 0, float32(math.NaN()), modbus.ABCD), "NaN is not a finite number"},
		{c.WriteFloat32(ctx, 0, float32(math.Inf(-1)), modbus.ABCD), "-Inf is not a finite number"},
		{c.WriteString(ctx, 0, 2, "pumps"), `"pumps" is 5 bytes, and 2 registers hold 4`},
		{second(c.Call(ctx, 0, nil)), "function code 0 is outside 1 to 127"},
		{second(c.Call(ctx, 0x83, nil)), "function code 131 is outside 1 to 127"},
		{second(c.Call(ctx, 0x41, make([]byte, 253))), "253 bytes of data is outside 0 to 252"},
		{modbus.NewClient(nil, 1).WriteCoil(ctx, 0, true), "the transport is nil"},
		{modbus.NewClient(script, 1, modbus.WithTimeout(-time.Second)).WriteCoil(ctx, 0, true), "timeout -1s is negative"},
		{modbus.NewClient(script, 1, modbus.WithGap(-time.Second)).WriteCoil(ctx, 0, true), "gap -1s is negative"},
	} {
		expect.Error(t, tt.err, modbus.ErrInvalid, tt.text)
		if errors.Is(tt.err, modbus.ErrOutcomeUnknown) {
			t.Errorf("%v: nothing left, so the outcome is known", tt.err)
		}
	}
}

func TestAnEndedContextSendsNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	device := answering("05 0000 FF00")
	err := device.client().WriteCoil(ctx, 0, true)
	if !errors.Is(err, modbus.ErrNotSent) || !errors.Is(err, context.Canceled) || len(device.sent) > 0 {
		t.Errorf("got %v after %d requests, want ErrNotSent and Canceled after none", err, len(device.sent))
	}
}

func TestBroadcastKeepsTheOptionsAndLeavesTheClient(t *testing.T) {
	ctx, device := t.Context(), &stub{}
	c := modbus.NewClient(device, 9, modbus.WithTimeout(time.Minute), modbus.WithGap(time.Second))
	all := c.Broadcast()
	if err := errors.Join(
		all.WriteCoil(ctx, 1, false), all.WriteRegister(ctx, 1, 3), all.WriteCoils(ctx, 1, bits("01")), all.WriteRegisters(ctx, 1, []uint16{3}),
	); err != nil {
		t.Fatal(err)
	}
	expect.Error(t, c.WriteRegister(ctx, 1, 3), modbus.ErrBadReply, "unit 9") // only a broadcast may go unconfirmed

	request := func(unit uint8, fn modbus.Function, data string) modbus.Request {
		return modbus.Request{Unit: unit, Function: fn, Data: unhex(data), Timeout: time.Minute, Gap: time.Second, Broadcast: unit == 0}
	}
	if diff := cmp.Diff([]modbus.Request{
		request(0, 0x05, "0001 0000"), request(0, 0x06, "0001 0003"), request(0, 0x0F, "0001 0002 01 02"),
		request(0, 0x10, "0001 0001 02 0003"), request(9, 0x06, "0001 0003"),
	}, device.sent); diff != "" {
		t.Errorf("(-want +sent):\n%s", diff)
	}
}

func TestUnitZeroIsNotABroadcast(t *testing.T) {
	device := modbustest.NewMemory(0)
	device.SetInputRegisters(0, 7)
	if got, err := modbus.NewClient(device, 0).ReadInputRegisters(t.Context(), 0, 1); err != nil || got[0] != 7 {
		t.Errorf("got %v, %v; want [7]", got, err)
	}
}

func TestAPlainTransportHasNoEventsOrRawBytes(t *testing.T) {
	expect.Error(t, second(modbus.Subscribe(&stub{}, nil)), errors.ErrUnsupported, "cannot deliver events")
	expect.Error(t, modbus.WriteRaw(t.Context(), &stub{}, []byte{1}), errors.ErrUnsupported, "cannot send raw bytes")
}
