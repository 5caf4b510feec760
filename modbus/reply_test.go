package modbus_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestBadReadReplies(t *testing.T) {
	for name, reply := range map[string]string{
		"no data":                     "03",
		"only a count":                "03 04",
		"a register short":            "03 02 0001",
		"a register more":             "03 06 0001 0002 0003",
		"fewer bytes than counted":    "03 04 0001 00",
		"more bytes than counted":     "03 04 0001 0002 00",
		"wrong count, right bytes":    "03 02 0001 0002",
		"another function":            "04 04 0001 0002",
		"another function's refusal":  "84 02",
		"an exception without a code": "83",
		"an exception with two":       "83 02 02",
	} {
		regs, err := answering(reply).client().ReadHoldingRegisters(t.Context(), 0, 2)
		if regs != nil || !errors.Is(err, modbus.ErrBadReply) || errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("%s: got %v, %v; want only ErrBadReply", name, regs, err)
		}
	}
	expect.Error(t, second(answering("01 01 FF").client().ReadCoils(t.Context(), 0, 9)), modbus.ErrBadReply, "want a count of 2 and as many bytes, got [01 FF]")
}

func TestABadConfirmationLeavesTheOutcomeUnknown(t *testing.T) {
	for _, reply := range []string{"06", "06 0001", "06 0002 0003", "06 0001 0004", "06 0001 0003 00", "10 0001 0003", "86", "83 02"} {
		err := answering(reply).client().WriteRegister(t.Context(), 1, 3)
		if !errors.Is(err, modbus.ErrBadReply) || !errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("%s: got %v, want ErrBadReply and ErrOutcomeUnknown", reply, err)
		}
	}
}

func TestWhichFailuresLeaveTheOutcomeUnknown(t *testing.T) {
	for _, tt := range []struct {
		device  *stub
		unknown bool
	}{
		{&stub{err: modbus.ErrTimeout}, true},
		{&stub{err: io.EOF}, true},
		{&stub{err: context.Canceled}, true},
		{answering("85 05"), true},
		{answering("85 0B"), true},
		{answering("85 02"), false},
		{answering("85 06"), false},
		{answering("85 63"), false},
		{&stub{err: fmt.Errorf("%w: %w", modbus.ErrNotSent, io.EOF)}, false},
		{&stub{err: modbus.ErrClosed}, false},
		{&stub{err: modbus.ErrInvalid}, false},
		{&stub{err: errors.ErrUnsupported}, false},
	} {
		ctx, c, cause := t.Context(), tt.device.client(), tt.device.err
		if cause == nil {
			cause = modbus.Exception(tt.device.resp.Data[0])
		}
		for _, err := range []error{c.WriteCoil(ctx, 0, true), second(c.Call(ctx, modbus.FuncWriteCoil, nil))} {
			if !errors.Is(err, cause) || errors.Is(err, modbus.ErrOutcomeUnknown) != tt.unknown {
				t.Errorf("got %v; want %v, with an unknown outcome: %t", err, cause, tt.unknown)
			}
		}
		if err := second(c.ReadCoils(ctx, 0, 1)); errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("a read has no outcome, but got %v", err)
		}
		if len(tt.device.sent) != 3 {
			t.Errorf("after %v: 3 calls made %d requests", cause, len(tt.device.sent))
		}
	}
}

func TestAnUnknownOutcomeIsKeptAndSaidOnce(t *testing.T) {
	device := &stub{err: fmt.Errorf("%w: %w", modbus.ErrClosed, modbus.ErrOutcomeUnknown)}
	err := device.client().WriteCoil(t.Context(), 2, true)
	const want = "modbus unit 17: write coil at 0x0002: link closed: the write may or may not have been applied"
	if !errors.Is(err, modbus.ErrOutcomeUnknown) || err.Error() != want {
		t.Errorf("got %q, want %q", err, want)
	}
}

// FuzzReplies checks that a call succeeds only on the very reply that fits it.
func FuzzReplies(f *testing.F) {
	f.Add(uint16(19), unhex("01 03 CD 6B 05"))
	f.Add(uint16(3), unhex("03 06 022B 0000 0064"))
	f.Add(uint16(2), unhex("04 04 4148 0000"))
	f.Add(uint16(3), unhex("06 0001 0003"))
	f.Add(uint16(1), unhex("86 02"))
	f.Add(uint16(0x8001), unhex("03 02 0001"))
	f.Fuzz(func(t *testing.T, n uint16, pdu []byte) {
		if len(pdu) == 0 {
			return
		}
		ctx, c := t.Context(), (&stub{resp: modbus.Response{Function: modbus.Function(pdu[0]), Data: pdu[1:]}}).client()
		check := func(fn byte, size, got, want int, err error) {
			fits := size > 0 && size <= 250 && len(pdu) == 2+size && pdu[0] == fn && int(pdu[1]) == size
			if fits != (err == nil) || fits && got != want || !fits && got != 0 {
				t.Errorf("function %d, quantity %d, reply % X: got %d values, %v", fn, n, pdu, got, err)
			}
		}
		coils, err := c.ReadCoils(ctx, 0, n)
		check(1, (int(n)+7)/8, len(coils), int(n), err)
		regs, err := c.ReadHoldingRegisters(ctx, 0, n)
		check(3, 2*int(n), len(regs), int(n), err)
		check(4, 2*int(n), 0, 0, second(c.ReadInputString(ctx, 0, n)))
		check(4, 4, 0, 0, second(c.ReadInputFloat32(ctx, 0, modbus.DCBA)))

		err = c.WriteRegister(ctx, 1, n)
		confirmed, refused := bytes.Equal(pdu, []byte{6, 0, 1, byte(n >> 8), byte(n)}), len(pdu) == 2 && pdu[0] == 0x86
		if confirmed != (err == nil) || !confirmed && !refused && !errors.Is(err, modbus.ErrOutcomeUnknown) {
			t.Errorf("write of %d, reply % X: got %v", n, pdu, err)
		}
	})
}
