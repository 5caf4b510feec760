package e831_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func TestCallsThatOnlySwitchOffAreUrgent(t *testing.T) {
	ctx, module, urgent := t.Context(), sim.NewE831(1), false
	d := e831.New(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		urgent = modbus.IsUrgent(ctx)
		return module.Network().RoundTrip(ctx, req)
	}), 1)
	check := func(want bool, err error) {
		t.Helper()
		expect.Value(t, want)(urgent, err)
	}
	check(true, d.SetRelay(ctx, 3, false))
	check(false, d.SetRelay(ctx, 3, true))
	check(true, d.SetAllRelays(ctx, e831.Channels()))
	check(false, d.SetAllRelays(ctx, e831.Channels(6)))
	check(true, d.SetRelaysFrom(ctx, 2, false, false))
	check(false, d.SetRelaysFrom(ctx, 2, false, true))
	check(true, d.SetRelay(modbus.Urgent(ctx), 3, true))
}

func TestAQueuedOnNeverUndoesAnOff(t *testing.T) {
	for name, off := range map[string]func(context.Context, *e831.Device) error{
		"one":  func(ctx context.Context, d *e831.Device) error { return d.SetRelay(ctx, 3, false) },
		"some": func(ctx context.Context, d *e831.Device) error { return d.SetRelaysFrom(ctx, 2, false, false) },
		"all":  func(ctx context.Context, d *e831.Device) error { return d.SetAllRelays(ctx, e831.Channels()) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				link, err := transport.Open("rtu+tcp://127.0.0.1:1?echo=off", transport.WithDialer(sim.NewBus(sim.NewE831(1)).Dialer(9600)))
				expect.OK(t, err)
				defer link.Close()
				ctx, d := t.Context(), e831.New(link, 1)
				expect.OK(t, d.SetRelay(ctx, 3, true))

				var calls sync.WaitGroup
				var errs [3]error
				for i, call := range []func() error{
					func() error { return second(d.ReadInputs(ctx)) }, // has the line
					func() error { return d.SetRelay(ctx, 3, true) },
					func() error { return e831.New(link, 1).SetAllRelays(ctx, e831.Channels(3, 4)) },
				} {
					calls.Go(func() { errs[i] = call() })
					synctest.Wait()
				}
				expect.OK(t, off(ctx, d))
				calls.Wait()
				expect.OK(t, errs[0])
				expect.Error(t, errs[1], modbus.ErrNotSent, "a later write")
				expect.Error(t, errs[2], modbus.ErrNotSent, "a later write")
				expect.Value(t, e831.Channels())(d.ReadRelays(ctx))
			})
		})
	}
}
