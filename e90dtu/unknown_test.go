package e90dtu_test

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// memoryRadio returns the registers of a radio, all of which hold fill.
func memoryRadio(unit uint8, fill uint16) *modbustest.Memory {
	m := modbustest.NewMemory(unit)
	m.SetHoldingRegisters(0x07D0, slices.Repeat([]uint16{fill}, 0x1B67-0x07D0)...)
	m.SetCoils(0x0064, false)
	return m
}

func TestErasedSettingsAreKeptAndCanBeOverwritten(t *testing.T) {
	s, ctx := &site{line: modbustest.NewRecorder(memoryRadio(hostUnit, 0xFFFF))}, t.Context()
	radio := e90dtu.New(s.line, hostUnit)
	c, err := radio.ReadConfig(ctx)
	expect.OK(t, err)
	for _, key := range []string{"tuning.channel", "alarms.battery_threshold_v", "tuning.network", "tuning.packet_length", "tuning.low_power", "polling.enabled", "polling.entries[3]", "alarms.input"} {
		expect.Value(t, true)(c.Unknown.Has(key), nil)
	}
	saved, err := json.Marshal(c)
	expect.Value(t, false)(strings.Contains(string(saved), `"packet_length":`), err)
	var back e90dtu.Config
	expect.OK(t, json.Unmarshal(saved, &back))
	expect.Value(t, c)(back, nil)

	expect.OK(t, radio.UpdateConfig(ctx, fromJSON(string(saved))))
	expect.OK(t, radio.UpdateConfig(ctx, fromJSON(`{"power":"low","alarms":{"level":"once"}}`)))
	expect.OK(t, radio.UpdateConfig(ctx, fromJSON(`{"tuning":{"network":0,"packet_length":64,"low_power":false}}`)))
	expect.OK(t, radio.UpdateConfig(ctx, edit(func(c *e90dtu.Config) { c.Polling.Entries[1] = e90dtu.PollEntry{} })))
	s.wantWrites(t, "01 06 0B 77 00 02", "01 06 1B 60 00 01", "01 06 0B 71 00 00", "01 06 0B 81 00 02", "01 06 1B 66 00 00", "01 10 18 45 00 02 04 00 01 00 00")
}

func TestUnknownCodesBlockNoPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host, remote := memoryRadio(hostUnit, 0), memoryRadio(remoteUnit, 0)
		host.SetHoldingRegisters(0x0B80, 1)
		remote.SetHoldingRegisters(0x07E8, remoteUnit)
		for _, m := range []*modbustest.Memory{host, remote} {
			for _, addr := range []uint16{0x0834, 0x0B71, 0x0B74, 0x0B79, 0x0B81, 0x1838, 0x1839, 0x1B58, 0x1B64} {
				m.SetHoldingRegisters(addr, 0xFFFF)
			}
		}
		s := &site{line: modbustest.NewRecorder(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
			return map[uint8]*modbustest.Memory{hostUnit: host, remoteUnit: remote}[req.Unit].RoundTrip(ctx, req)
		}))}
		s.host = e90dtu.New(s.line, hostUnit)
		path := s.path(t)
		expect.OK(t, second(e90dtu.NewPath(s.line, path.Settings())))
		expect.Value(t, 32)(path.Settings().PacketLength, nil)
		expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, toChannel40)))
		s.wantWrites(t, "02 06 0B 75 00 28", "02 06 07 EA 00 01", "01 06 0B 75 00 28")
	})
}
