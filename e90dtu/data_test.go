package e90dtu_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestPlainData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newSite(t, packets32), t.Context()
		path := s.path(t)
		atHost, atRemote := collect(t, s.host.Receive), collect(t, e90dtu.New(s.far, remoteUnit).Receive)
		full := strings.Repeat("x", 32)
		expect.OK(t, s.host.Send(ctx, []byte(full)))
		expect.OK(t, path.WriteRaw(ctx, []byte("by path")))
		expect.OK(t, s.far.WriteRaw(ctx, []byte("back")))

		expect.Error(t, s.host.Send(ctx, []byte(full+"x")), modbus.ErrInvalid, "33 bytes is outside 1 to 32")
		expect.Error(t, path.WriteRaw(ctx, []byte(full+"x")), modbus.ErrInvalid, "33 bytes is outside 1 to 32")
		expect.Error(t, s.host.SendTo(ctx, e90dtu.Target{}, []byte("x")), modbus.ErrInvalid, "the send mode is transparent")
		expect.Error(t, path.Remote().Send(ctx, []byte("x")), modbus.ErrInvalid, "send from the host")
		expect.Value(t, `["`+full+`" "by path"] ["back"]`)(fmt.Sprintf("%q %q", atRemote(), atHost()), nil)
	})
}

func TestPlainDataInFixedPointMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := newUnevenSite(t, radioOptions{fixedPoint, loraAddress(0xFFFF)}, radioOptions{loraAddress(5)}), t.Context()
		path := s.path(t, e90dtu.WithTarget(e90dtu.Target{Address: 5, Channel: 23}))
		atRemote := collect(t, e90dtu.New(s.far, remoteUnit).Receive)
		expect.OK(t, s.host.SendTo(ctx, e90dtu.Target{Address: 6, Channel: 23}, []byte("another's")))
		expect.OK(t, s.host.SendTo(ctx, e90dtu.Target{Address: e90dtu.BroadcastAddress, Channel: 23}, []byte("all")))
		expect.OK(t, path.WriteRaw(ctx, []byte("by path")))
		expect.Error(t, s.host.Send(ctx, []byte("x")), modbus.ErrInvalid, "the send mode is fixed-point")
		expect.Value(t, `["all" "by path"]`)(fmt.Sprintf("%q", atRemote()), nil)
	})
}
