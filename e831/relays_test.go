package e831_test

import (
	"context"
	"testing"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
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
