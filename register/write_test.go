package register_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/register"
)

func TestWriteFunctions(t *testing.T) {
	single, mask := []byte{0, 1, 0, 3}, []byte{0, 4, 0xFF, 0xFB, 0, 4}
	c := modbus.NewClient(modbustest.NewScript(t,
		exchange(6, single, single),
		exchange(16, []byte{0, 1, 0, 2, 4, 0, 0x0A, 1, 2}, []byte{0, 1, 0, 2}),
		exchange(16, []byte{0, 1, 0, 1, 2, 0, 3}, []byte{0, 1, 0, 1}),
		exchange(3, []byte{0, 4, 0, 1}, []byte{2, 0xF0, 0xFF}),
		exchange(16, []byte{0, 4, 0, 1, 2, 0xF0, 0xFB}, []byte{0, 4, 0, 1}),
		exchange(22, mask, mask),
		exchange(22, mask, single),
	), 9)
	ctx, sixteen := t.Context(), register.WithFunction(modbus.FuncWriteRegisters)
	expect.OK(t, errors.Join(
		register.Write(ctx, c, 1, register.Scaled[float64](register.Int16(), 10), 0.26),
		register.Write(ctx, c, 1, register.Uint32(modbus.ABCD), 0x000A0102),
		register.Write(ctx, c, 1, register.Uint16(), 3, sixteen),
		register.Write(ctx, c, 4, register.Bit(2), false, sixteen),
		register.Write(ctx, c, 4, register.Bit(2), true, register.WithMaskWrite()),
	))
	expect.Error(t, register.Write(ctx, c, 4, register.Bit(2), true, register.WithMaskWrite()), modbus.ErrOutcomeUnknown, "bad reply")
}

func TestRefusedWritesSendNothing(t *testing.T) {
	ctx, c := t.Context(), modbus.NewClient(modbustest.NewScript(t), 9)
	for want, err := range map[string]error{
		"write holding register 0x0007 (7): 7000 does not fit": register.Write(ctx, c, 7, register.Scaled[float64](register.Uint16(), 10), 7000),
		"function 6 writes one register":                       register.Write(ctx, c, 0, register.Uint32(modbus.ABCD), 1, register.WithFunction(6)),
		"function 5 is not 6 or 16":                            register.Write(ctx, c, 0, register.Bit(0), true, register.WithFunction(5)),
		"only for a bit":                                       register.Write(ctx, c, 0, register.Uint16(), 1, register.WithMaskWrite()),
		"outside 0 to 65535":                                   register.Write(ctx, c, 0xFFFF, register.Uint32(modbus.ABCD), 1),
		"outside 1 to 123":                                     register.Write(ctx, c, 0, register.Text(124), ""),
		"zero Codec":                                           register.Write(ctx, c, 0, register.Codec[int]{}, 1),
		"the client is nil":                                    register.Write(ctx, nil, 0, register.Uint16(), 1),
	} {
		expect.Error(t, err, modbus.ErrInvalid, want)
	}
}

// slow takes a second for each request.
type slow struct{ modbus.Transport }

func (s slow) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	time.Sleep(time.Second)
	return s.Transport.RoundTrip(ctx, req)
}

func TestBitsWrittenAtOnceKeepEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := modbustest.NewMemory(9)
		shared := modbus.NewClient(modbus.TransportFunc(slow{device}.RoundTrip), 9)
		var timeouts atomic.Int64
		for _, client := range []func() *modbus.Client{
			func() *modbus.Client { return shared },
			func() *modbus.Client {
				return modbus.NewClient(slow{device}, 9, modbus.WithTimeout(time.Duration(timeouts.Add(1))*time.Minute))
			},
		} {
			device.SetHoldingRegisters(0, 0x00FF)
			var calls sync.WaitGroup
			for n := range 16 {
				calls.Go(func() {
					on := n >= 8
					if err := register.Write(t.Context(), client(), 0, register.Optional(register.Bit(n)), &on); err != nil {
						t.Error(err)
					}
				})
			}
			synctest.Wait()
			impatient, cancel := context.WithTimeout(t.Context(), time.Second)
			expect.Error(t, register.Write(impatient, client(), 0, register.Bit(0), true), modbus.ErrNotSent, "deadline")
			cancel()
			calls.Wait()
			expect.Value(t, uint16(0xFF00))(device.HoldingRegister(0), nil)
		}
	})
}

func TestBitIsNotWrittenIfItsNeighboursAreUnknown(t *testing.T) {
	c := modbus.NewClient(modbustest.NewScript(t, modbustest.RTU("01 03 00 01 00 01 D5 CA", "")), 1)
	err := register.Write(t.Context(), c, 1, register.Bit(0), true)
	expect.Error(t, err, modbus.ErrTimeout, "reading its other bits")
	if errors.Is(err, modbus.ErrOutcomeUnknown) {
		t.Error("nothing was written, yet:", err)
	}
}
