package transport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// ModbusError has the shape of goburrow's.
type ModbusError struct {
	FunctionCode  byte
	ExceptionCode byte
}

func (e *ModbusError) Error() string {
	return fmt.Sprintf("modbus: exception '%v', function '%v'", e.ExceptionCode, e.FunctionCode)
}

// A standIn has the methods of goburrow's client and, like it, no lock.
type standIn struct {
	unit    byte
	calls   []string
	respond func() ([]byte, error)
}

func (s *standIn) call(name string, address, second uint16, value []byte) ([]byte, error) {
	s.calls = append(s.calls, fmt.Sprintf("unit %d %s(%d, %d) [% X]", s.unit, name, address, second, value))
	return s.respond()
}

func (s *standIn) ReadCoils(a, n uint16) ([]byte, error) { return s.call("ReadCoils", a, n, nil) }

func (s *standIn) ReadDiscreteInputs(a, n uint16) ([]byte, error) {
	return s.call("ReadDiscreteInputs", a, n, nil)
}

func (s *standIn) ReadHoldingRegisters(a, n uint16) ([]byte, error) {
	return s.call("ReadHoldingRegisters", a, n, nil)
}

func (s *standIn) ReadInputRegisters(a, n uint16) ([]byte, error) {
	return s.call("ReadInputRegisters", a, n, nil)
}

func (s *standIn) WriteSingleCoil(a, v uint16) ([]byte, error) {
	return s.call("WriteSingleCoil", a, v, nil)
}

func (s *standIn) WriteSingleRegister(a, v uint16) ([]byte, error) {
	return s.call("WriteSingleRegister", a, v, nil)
}

func (s *standIn) WriteMultipleCoils(a, n uint16, value []byte) ([]byte, error) {
	return s.call("WriteMultipleCoils", a, n, value)
}

func (s *standIn) WriteMultipleRegisters(a, n uint16, value []byte) ([]byte, error) {
	return s.call("WriteMultipleRegisters", a, n, value)
}

func adapt(reply string, err error) (*standIn, modbus.Transport) {
	s := &standIn{respond: func() ([]byte, error) { return unhex(reply), err }}
	return s, transport.Goburrow(s, func(unit byte) { s.unit = unit })
}

func request(body string) modbus.Request {
	b := unhex(body)
	return modbus.Request{Unit: b[0], Function: modbus.Function(b[1]), Data: b[2:]}
}

// The exchanges are the examples in the Modbus application protocol specification.
func TestGoburrowCarriesEachFunction(t *testing.T) {
	for _, tc := range []struct{ request, call, returns, reply string }{
		{"11 01 0013 0013", "unit 17 ReadCoils(19, 19) []", "CD6B05", "03 CD6B05"},
		{"11 02 00C4 0016", "unit 17 ReadDiscreteInputs(196, 22) []", "ACDB35", "03 ACDB35"},
		{"11 03 006B 0003", "unit 17 ReadHoldingRegisters(107, 3) []", "022B 0000 0064", "06 022B 0000 0064"},
		{"FF 04 0008 0001", "unit 255 ReadInputRegisters(8, 1) []", "000A", "02 000A"},
		{"11 05 00AC FF00", "unit 17 WriteSingleCoil(172, 65280) []", "FF00", "00AC FF00"},
		{"11 06 0001 0003", "unit 17 WriteSingleRegister(1, 3) []", "0003", "0001 0003"},
		{"11 0F 0013 000A 02 CD01", "unit 17 WriteMultipleCoils(19, 10) [CD 01]", "000A", "0013 000A"},
		{"11 10 0001 0002 04 000A 0102", "unit 17 WriteMultipleRegisters(1, 2) [00 0A 01 02]", "0002", "0001 0002"},
	} {
		s, tr := adapt(tc.returns, nil)
		req := request(tc.request)
		got, err := tr.RoundTrip(t.Context(), req)
		if err != nil || got.Function != req.Function || !slices.Equal(got.Data, unhex(tc.reply)) {
			t.Errorf("%s: got %+v, %v; want [%s]", tc.request, got, err, tc.reply)
		}
		if !slices.Equal(s.calls, []string{tc.call}) || !slices.Equal(req.Data, request(tc.request).Data) {
			t.Errorf("%s: calls %q and request [% X], want %q and no change", tc.request, s.calls, req.Data, tc.call)
		}
	}
}

func TestGoburrowErrors(t *testing.T) {
	unknown := modbus.ErrOutcomeUnknown
	for name, tc := range map[string]struct {
		returns string
		err     error
		want    []error
	}{
		"exception":      {"", &ModbusError{0x86, 2}, []error{modbus.ExceptionIllegalAddress}},
		"unlisted code":  {"", fmt.Errorf("wrapped: %w", &ModbusError{0x86, 99}), []error{modbus.Exception(99)}},
		"wrong function": {"", &ModbusError{0x03, 2}, []error{modbus.ErrBadReply, unknown}},
		"serial timeout": {"", errors.New("serial: timeout"), []error{modbus.ErrTimeout, unknown}},
		"socket timeout": {"", &net.OpError{Op: "read", Err: os.ErrDeadlineExceeded}, []error{modbus.ErrTimeout, unknown}},
		"failed dial":    {"", &net.OpError{Op: "dial", Err: errRefused}, []error{errRefused, modbus.ErrNotSent}},
		"hang-up":        {"", io.EOF, []error{io.EOF, unknown}},
		"wrong CRC":      {"", errors.New("modbus: response crc '1' does not match expected '2'"), []error{modbus.ErrBadReply, unknown}},
		"another value":  {"0004", nil, []error{modbus.ErrBadReply, unknown}},
		"short reply":    {"00", nil, []error{modbus.ErrBadReply, unknown}},
	} {
		t.Run(name, func(t *testing.T) {
			_, tr := adapt(tc.returns, tc.err)
			wantErrors(t, modbus.NewClient(tr, 1).WriteRegister(t.Context(), 1, 3), tc.want...)
		})
	}
}

func TestGoburrowReadOfAnotherLength(t *testing.T) {
	for _, returns := range []string{"", "0001", "0001 0002 0003"} {
		_, tr := adapt(returns, nil)
		_, err := modbus.NewClient(tr, 1).ReadHoldingRegisters(t.Context(), 1, 2)
		wantErrors(t, err, modbus.ErrBadReply)
	}
}

func TestGoburrowPanicIsAnError(t *testing.T) {
	s, tr := adapt("", nil)
	s.respond = func() ([]byte, error) { panic("index out of range") }
	for range 2 { // the second needs the lock back
		_, err := tr.RoundTrip(t.Context(), request(q1))
		wantErrors(t, err, modbus.ErrBadReply)
	}
}

func TestGoburrowRefusesWhatItCannotSend(t *testing.T) {
	s, tr := adapt("", nil)
	broadcast, routed := request("00 06 0001 0003"), request(q1)
	broadcast.Broadcast, routed.Prefix = true, []byte{0, 2, 18}
	for _, req := range []modbus.Request{broadcast, routed, request("01 11")} {
		_, err := tr.RoundTrip(t.Context(), req)
		wantErrors(t, err, errors.ErrUnsupported)
	}
	_, err := modbus.Notify(tr, nil, func([]byte, error) {})
	wantErrors(t, err, errors.ErrUnsupported)
	_, err = tr.RoundTrip(t.Context(), request("01 03 00"))
	wantErrors(t, err, modbus.ErrInvalid)
	_, err = transport.Goburrow(s, nil).RoundTrip(t.Context(), request(q1))
	wantErrors(t, err, modbus.ErrInvalid)
	if len(s.calls) > 0 {
		t.Errorf("it called %q", s.calls)
	}
}

func TestGoburrowKeepsItsLockAfterACancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, tr := adapt("", nil)
		s.respond = func() ([]byte, error) {
			time.Sleep(time.Second)
			return []byte{0, 3}, nil
		}
		write := func(unit uint8, limit time.Duration) error {
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			defer cancel()
			return modbus.NewClient(tr, unit, modbus.WithGap(50*time.Millisecond)).WriteRegister(ctx, 1, 3)
		}
		start := time.Now()
		wantErrors(t, write(1, 100*time.Millisecond), context.DeadlineExceeded, modbus.ErrOutcomeUnknown)
		wantErrors(t, write(2, 100*time.Millisecond), context.DeadlineExceeded, modbus.ErrNotSent)
		if took := time.Since(start); took != 200*time.Millisecond {
			t.Errorf("the cancelled calls took %v on the fake clock, want 200ms", took)
		}
		if err := write(3, time.Minute); err != nil || time.Since(start) != 2050*time.Millisecond {
			t.Errorf("got %v after %v, want success after two calls and a gap", err, time.Since(start))
		}
		want := []string{"unit 1 WriteSingleRegister(1, 3) []", "unit 3 WriteSingleRegister(1, 3) []"}
		if !slices.Equal(s.calls, want) {
			t.Errorf("calls are %q, want %q", s.calls, want)
		}
	})
}
