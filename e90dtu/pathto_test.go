package e90dtu_test

import (
	"encoding/json"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

func TestPathToReachesASensor(t *testing.T) {
	for name, c := range map[string]struct {
		both  radioOptions
		onAir int
	}{
		"factory":         {nil, 3},
		"asleep":          {radioOptions{asleep}, 3},
		"strict reads":    {radioOptions{sim.E90DTUStrictReads()}, 10},
		"short packets":   {radioOptions{packets32}, 5},
		"fixed point":     {nil, 3},
		"strict, polling": {radioOptions{sim.E90DTUStrictReads(), sim.E90DTURegisters(0x1B58, 1)}, 12},
		"polling":         {radioOptions{sim.E90DTURegisters(0x1B58, 1)}, 5},
	} {
		inBubble(t, name, func(t *testing.T) {
			host := c.both
			if name == "fixed point" {
				host = radioOptions{fixedPoint}
			}
			s := newUnevenSite(t, host, c.both)
			path, err := s.host.PathTo(t.Context(), remoteUnit)
			expect.OK(t, err)
			expect.Value(t, c.onAir)(s.requests(remoteUnit), nil)
			s.wantWrites(t)
			wantProbe(t, path)
		})
	}
}

func TestPathToTakesTheRemotesOwnTimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newUnevenSite(t,
			radioOptions{sim.E90DTULowPower(4*time.Second, 0, 0), sim.E90DTURegisters(0x0834, 2)},
			radioOptions{sim.E90DTULowPower(4*time.Second, 9*time.Second, 700*time.Millisecond), sim.E90DTURegisters(0x0834, 1)})
		got, err := json.Marshal(s.path(t).Settings())
		expect.Value(t, `{"host_unit":1,"remote_unit":2,"host_baud":4800,"remote_baud":2400,"airspeed":"2.4kbps","packet_length":240,`+
			`"low_power":true,"wor_period":"4s","early_wake_up":"9s","sensor_timeout":"700ms"}`)(string(got), err)
	})
}

func TestWakeUpMargin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, sim.E90DTULowPower(time.Second, 40*time.Second, time.Second))
		expect.Error(t, second(s.host.PathTo(t.Context(), remoteUnit)), modbus.ErrTimeout, "within the margin of 15s")
		wantProbe(t, s.path(t, e90dtu.WithWakeUpMargin(40*time.Second)))
	})
}

func TestSilentRemoteGetsAChecklist(t *testing.T) {
	for name, remote := range map[string]sim.E90DTUOption{
		"address": loraAddress(7), "network": sim.E90DTURegisters(0x0B71, 1), "airspeed": sim.E90DTUAirspeed(9600),
		"channel": sim.E90DTURegisters(0x0B75, 24), "packet": packets32, "low power": asleep, "fixed point": fixedPoint,
		"mode": sim.E90DTUInMode(sim.E90DTUConfiguration),
	} {
		inBubble(t, name, func(t *testing.T) {
			s := newUnevenSite(t, nil, radioOptions{remote})
			expect.Error(t, second(s.host.PathTo(t.Context(), remoteUnit)), modbus.ErrTimeout,
				"unit 2, transparent sending, channel 23, airspeed 2.4kbps, network 0, LoRa address 0, packet length 240, WOR period 2s, low power off")
		})
	}
}

func TestPathToNamesAMismatch(t *testing.T) {
	target := func(address uint16, channel e90dtu.Channel) []e90dtu.PathOption {
		return []e90dtu.PathOption{e90dtu.WithTarget(e90dtu.Target{Address: address, Channel: channel})}
	}
	for want, c := range map[string]struct {
		host   radioOptions
		stored []uint16 // an address and value that the remote holds but has not applied
		opts   []e90dtu.PathOption
	}{
		"channel 30 where the host needs channel 23":        {stored: []uint16{0x0B75, 30}},
		"airspeed 9.6kbps where the host needs":             {stored: []uint16{0x0B74, 4}},
		"network 9 where":                                   {stored: []uint16{0x0B71, 9}},
		"LoRa address 8 where":                              {stored: []uint16{0x0B6F, 8}},
		"packet length 64 where":                            {stored: []uint16{0x0B81, 2}},
		"WOR period 500ms where":                            {stored: []uint16{0x0B79, 0}},
		"low power on where":                                {stored: []uint16{0x1B66, 1}},
		"remote's send mode is fixed-point":                 {stored: []uint16{0x0B78, 1}},
		"host's send mode is transparent":                   {opts: target(0, 23)},
		"channel 23 cannot hear replies on channel 5":       {host: radioOptions{fixedPoint}, opts: target(0, 5)},
		"LoRa address 0 cannot hear replies from address 5": {host: radioOptions{fixedPoint}, opts: target(5, 23)},
	} {
		inBubble(t, want, func(t *testing.T) {
			s := newUnevenSite(t, c.host, nil)
			if c.stored != nil {
				expect.OK(t, modbus.NewClient(s.near, remoteUnit).WriteRegister(t.Context(), c.stored[0], c.stored[1]))
			}
			expect.Error(t, second(s.host.PathTo(t.Context(), remoteUnit, c.opts...)), e90dtu.ErrMismatch, want)
		})
	}
}

func TestPathToChecksRoles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		s.near.Attach(sim.NewE90DTU(3))
		expect.Error(t, second(s.host.PathTo(t.Context(), 3)), e90dtu.ErrMismatch, "the role of unit 3 is host, not remote")
		expect.Error(t, second(s.path(t).Remote().PathTo(t.Context(), 4)), e90dtu.ErrMismatch, "this radio's role is remote")
	})
}

func TestPathToRefusesBadArguments(t *testing.T) {
	d, ctx := scripted(t), t.Context()
	expect.Error(t, second(d.PathTo(ctx, 1)), modbus.ErrInvalid, "address clash: host and remote are both unit 1")
	expect.Error(t, second(d.PathTo(ctx, 0)), modbus.ErrInvalid, "remote unit: 0 is outside 1 to 247")
	expect.Error(t, second(d.PathTo(ctx, 2, e90dtu.WithWakeUpMargin(-1))), modbus.ErrInvalid, "margin -1ns is negative")
	expect.Error(t, second(d.PathTo(ctx, 2, e90dtu.WithTarget(e90dtu.Target{Channel: 84}))), modbus.ErrInvalid, "84 is outside 0 to 83")
}

func TestFixedPointPrefix(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newUnevenSite(t, radioOptions{fixedPoint, loraAddress(0xFFFF)}, radioOptions{loraAddress(0x0105)})
		wantProbe(t, s.path(t, e90dtu.WithTarget(e90dtu.Target{Address: 0x0105, Channel: 23})))
		expect.Value(t, unhex("01 05 17"))(e90dtu.Bytes(s.line.Exchanges()[0].Request.Prefix), nil)

		_, err := s.host.PathTo(t.Context(), remoteUnit, e90dtu.WithTarget(e90dtu.Target{Address: 6, Channel: 23}))
		expect.Error(t, err, modbus.ErrTimeout, "LoRa address 6,")
	})
}
