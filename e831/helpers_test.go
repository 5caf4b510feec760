package e831_test

import (
	"context"
	"net/netip"
	"testing"

	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var addr = netip.MustParseAddr

func second[V any](_ V, err error) error { return err }

// scripted returns a driver on a module that expects exactly these exchanges.
func scripted(t *testing.T, exchanges ...modbustest.Exchange) *e831.Device {
	return e831.New(modbustest.NewScript(t, exchanges...), 1)
}

func echoed(frame string) modbustest.Exchange { return modbustest.RTU(frame, frame) }

// scriptedWrites returns a driver that reads from module, and whose writes must
// be exactly these.
func scriptedWrites(t *testing.T, module *sim.E831, writes ...modbustest.Exchange) *e831.Device {
	script := modbustest.NewScript(t, writes...)
	return e831.New(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		if req.Function.IsRead() {
			return module.Network().RoundTrip(ctx, req)
		}
		return script.RoundTrip(ctx, req)
	}), 1)
}

func simulated(opts ...e831.Option) (*sim.E831, *e831.Device) {
	module := sim.NewE831(1)
	return module, e831.New(module.Network(), 1, opts...)
}

// edit adapts a change that cannot fail.
func edit(change func(*e831.Config)) func(*e831.Config) error {
	return func(c *e831.Config) error {
		change(c)
		return nil
	}
}

// memoryCopy returns a new module's registers in a fake that holds any value.
func memoryCopy(t *testing.T) *modbustest.Memory {
	module := modbus.NewClient(sim.NewE831(1).Network(), 1)
	memory := modbustest.NewMemory(1)
	for register := range uint16(0x0170) {
		if regs, err := module.ReadHoldingRegisters(t.Context(), register, 1); err == nil {
			memory.SetHoldingRegisters(register, regs...)
		}
	}
	memory.SetDiscreteInputs(0x0010, make([]bool, 6)...)
	return memory
}
