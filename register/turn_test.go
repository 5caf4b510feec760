package register_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// A pump runs while bit 0 of its holding register 1 is set. Bit 1 is its lamp.
type pump struct {
	*modbustest.Memory
	link   *transport.Link
	client *modbus.Client
}

func newRunningPump(t *testing.T) pump {
	device := modbustest.NewMemory(9)
	device.SetHoldingRegisters(0, 0, 1)
	link, err := transport.Open("rtu+tcp://line:502?baud=9600", transport.WithDialer(sim.NewBus(sim.NewDevice(9, device)).Dialer(9600)))
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return pump{device, link, modbus.NewClient(link, 9)}
}

var switchOffs = map[string]func(context.Context, *modbus.Client) error{
	"its bit": func(ctx context.Context, c *modbus.Client) error {
		return register.Write(ctx, c, 1, register.Bit(0), false)
	},
	"its register": func(ctx context.Context, c *modbus.Client) error {
		return register.Write(ctx, c, 1, register.Uint16(), 0)
	},
	"two registers": func(ctx context.Context, c *modbus.Client) error {
		return register.Write(ctx, c, 0, register.Uint32(modbus.ABCD), 0)
	},
}

func TestABitNeverUndoesALaterWrite(t *testing.T) {
	for name, switchOff := range switchOffs {
		for _, level := range []func(context.Context) context.Context{context.WithoutCancel, modbus.Urgent} {
			for after := time.Millisecond; after < 60*time.Millisecond; after += 3 * time.Millisecond {
				synctest.Test(t, func(t *testing.T) {
					p, lamp := newRunningPump(t), make(chan error)
					go func() { lamp <- register.Write(t.Context(), p.client, 1, register.Bit(1), true) }()
					time.Sleep(after)
					ctx, began := level(t.Context()), time.Now()
					expect.OK(t, switchOff(ctx, p.client))
					took, err, got := time.Since(began), <-lamp, p.HoldingRegister(1)

					lit, unsent := got&2 != 0, errors.Is(err, modbus.ErrNotSent)
					switch {
					case got&1 != 0, took > 300*time.Millisecond:
						t.Errorf("off by %s after %v: the register is %d after %v", name, after, got, took)
					case err == nil && name == "its bit" && !lit, unsent && lit,
						err != nil && (!modbus.IsUrgent(ctx) || !unsent && !errors.Is(err, modbus.ErrOutcomeUnknown)):
						t.Errorf("off by %s after %v: the register is %d, and the lamp's write gave %v", name, after, got, err)
					}
				})
			}
		}
	}
}

func TestAnUrgentWriteDoesNotWaitForABitBehindDeadUnits(t *testing.T) {
	for name, switchOff := range switchOffs {
		synctest.Test(t, func(t *testing.T) {
			p := newRunningPump(t)
			var calls sync.WaitGroup
			defer calls.Wait()
			start := func(call func()) { calls.Go(call); synctest.Wait() }
			for unit := range uint8(5) {
				start(func() {
					_, err := modbus.NewClient(p.link, 20+unit).ReadCoils(t.Context(), 0, 1)
					expect.Error(t, err, modbus.ErrTimeout, "")
				})
			}
			overtaken := func(err error) { expect.Error(t, err, modbus.ErrNotSent, "a later write to the same address") }
			start(func() { overtaken(register.Write(t.Context(), p.client, 1, register.Bit(0), true)) })
			start(func() { overtaken(register.Write(t.Context(), p.client, 1, register.Uint16(), 1)) })
			time.Sleep(500 * time.Millisecond)

			began := time.Now()
			expect.OK(t, switchOff(modbus.Urgent(t.Context()), p.client))
			took := time.Since(began)
			if calls.Wait(); took > 300*time.Millisecond || p.HoldingRegister(1) != 0 {
				t.Errorf("off by %s took %v, and left %d", name, took, p.HoldingRegister(1))
			}
		})
	}
}
