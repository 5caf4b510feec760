package e90dtu_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

func TestReadConfigRequests(t *testing.T) {
	for name, c := range map[string]struct {
		both          radioOptions
		first, second int // holding register reads
	}{
		"across holes":     {nil, 4, 4},
		"strict":           {radioOptions{sim.E90DTUStrictReads()}, 11, 10},
		"128-byte packets": {radioOptions{sim.E90DTURegisters(0x0B81, 1)}, 5, 5},
		"64-byte packets":  {radioOptions{sim.E90DTURegisters(0x0B81, 2)}, 8, 8},
		"32-byte packets":  {radioOptions{packets32}, 15, 15},
	} {
		inBubble(t, name, func(t *testing.T) {
			s := newSite(t, c.both...)
			remote := e90dtu.New(s.path(t), remoteUnit)
			for _, want := range []int{c.first, c.second} {
				expect.OK(t, second(remote.ReadConfig(t.Context())))
				expect.Value(t, want+1)(s.requests(remoteUnit), nil) // and the coil
				s.line.Reset()
			}
		})
	}
}

func TestOnlyARefusalTeachesAboutHoles(t *testing.T) {
	s := newSite(t)
	s.faults.Once(modbustest.Refuse(modbus.ExceptionGatewayNoReply), nil)
	expect.Error(t, second(s.host.ReadTuning(t.Context())), modbus.ExceptionGatewayNoReply, "read tuning")
	expect.Value(t, factoryTuning)(s.host.ReadTuning(t.Context()))
	expect.Value(t, 1+2)(s.requests(hostUnit), nil)
}

const everySetting = `{"tuning":{"address":258,"network":7,"channel":40,"airspeed":"19.2kbps","packet_length":64,"low_power":true,"wor_period":"4s"},` +
	`"power":"very-low","send_mode":"fixed-point","sensor":{"supply":"battery","early_wake_up":"300ms","timeout":"1m5.535s"},` +
	`"battery_cycle":"1h0m0s","output_at_power_on":true,` +
	`"polling":{"enabled":true,"cycle":"15m0s","append_crc":true,"entries":[{"command":"","timeout":"0s","interval":"0s"},` +
	`{"command":"AA BB CC","timeout":"1s","interval":"255ms"}]},` +
	`"alarms":{"level":"repeated","input":true,"input_trigger":"close","battery":true,"battery_threshold_v":4.2}}`

func fromJSON(text string) func(*e90dtu.Config) error {
	return func(c *e90dtu.Config) error { return json.Unmarshal([]byte(text), c) }
}

func TestEverySetting(t *testing.T) {
	s := newSite(t)
	planned, err := s.host.CheckConfig(t.Context(), fromJSON(everySetting))
	expect.OK(t, err)
	s.wantWrites(t)

	expect.OK(t, s.host.UpdateConfig(t.Context(), fromJSON(everySetting)))
	s.wantWrites(t,
		"01 06 0B 77 00 03", "01 06 0B 78 00 01", "01 06 1B 5C 00 3C", "01 06 1B 5D 00 01", "01 06 1B 5E 01 2C", "01 06 1B 5F FF FF",
		"01 06 1B 63 00 01", "01 06 1B 62 00 01", "01 06 1B 65 00 0F", "01 06 1B 64 00 01", "01 06 1B 60 00 02",
		"01 10 18 45 00 05 0A 00 03 03 E8 00 FF AA BB CC 00", "01 06 1B 59 00 0F", "01 06 1B 5A 00 01", "01 06 1B 58 00 01",
		"01 06 0B 6F 01 02", "01 06 0B 71 00 07", "01 06 0B 74 00 05", "01 06 0B 75 00 28", "01 06 0B 81 00 02", "01 06 0B 79 00 07", "01 06 1B 66 00 01",
		"01 05 00 64 FF 00")
	expect.Value(t, planned)(s.host.ReadConfig(t.Context()))
	text, err := json.Marshal(planned)
	expect.Value(t, everySetting)(string(text), err)

	s.line.Reset()
	expect.OK(t, s.host.UpdateConfig(t.Context(), fromJSON(everySetting)))
	s.wantWrites(t)
}

func TestCodesOfSettings(t *testing.T) {
	check := func(change string, args ...any) func(write string, code int) {
		return func(write string, code int) {
			t.Helper()
			s := newSite(t, sim.E90DTURegisters(0x0B77, 3), sim.E90DTURegisters(0x0B79, 7), packets32, sim.E90DTURegisters(0x1B65, 15))
			expect.OK(t, s.host.UpdateConfig(t.Context(), fromJSON(fmt.Sprintf(change, args...))))
			s.wantWrites(t, fmt.Sprintf("01 06 %s 00 %02X", write, code))
		}
	}
	for code, power := range []string{"high", "Medium", "LOW"} {
		check(`{"power":%q}`, power)("0B 77", code)
	}
	for code, length := range []int{240, 128, 64} {
		check(`{"tuning":{"packet_length":%d}}`, length)("0B 81", code)
	}
	for code := range 7 {
		check(`{"tuning":{"wor_period":"%dms"}}`, (1+code)*500)("0B 79", code)
	}
	for code := range 15 {
		check(`{"alarms":{"battery_threshold_v":%de-2}}`, 345+5*code)("1B 65", code)
	}
	check(`{"alarms":{"level":"once"}}`)("1B 60", 1)
	check(`{"tuning":{"airspeed":"62500"}}`)("0B 74", 7)
}

func TestCheckConfigRounds(t *testing.T) {
	c, err := newSite(t).host.CheckConfig(t.Context(), fromJSON(`{"battery_cycle":"100s","alarms":{"battery_threshold_v":3.64}}`))
	expect.Value(t, 2*time.Minute)(c.BatteryCycle, err)
	expect.Value(t, units.Volts(3.65))(c.Alarms.BatteryThreshold, err)
}

func TestBadConfigWritesNothing(t *testing.T) {
	s := newSite(t)
	for change, want := range map[string]string{
		`"tuning":{"channel":84}`:                                  "tuning.channel: 84 is outside 0 to 83",
		`"tuning":{"wor_period":"700ms"}`:                          "700ms is not one of 500ms, 1s,",
		`"tuning":{"network":256}`:                                 "network",
		`"tuning":{"chanel":3}`:                                    `unknown key "chanel"`,
		`"sensor":{"timeout":"66s"}`:                               "sensor.timeout: 1m6s is outside 0s to 1m5.535s",
		`"battery_cycle":"10s"`:                                    "10s is outside 1m0s",
		`"send_mode":"relay"`:                                      `"relay" is not one of transparent, fixed-point`,
		`"alarms":{"battery_threshold_v":3.4}`:                     "3.4 V is outside 3.45 V to 4.2 V",
		`"alarms":{"battery_threshold_v":4.25}`:                    "4.25 V is outside 3.45 V to 4.2 V",
		`"alarms":{"input":true},"tuning":{"low_power":true}`:      "on open does not work in low-power mode",
		`"polling":{"entries":[{"command":"5 3"}]}`:                "not pairs of hex digits",
		`"polling":{"entries":[{},{"command":"05"}]}`:              "polling.entries[1]: timeout: 0s is outside",
		`"polling":{"entries":[{},{},{},{},{},{},{},{},{},{},{}]}`: "11 entries is outside 0 to 10",
	} {
		expect.Error(t, s.host.UpdateConfig(t.Context(), fromJSON(`{"power":"low",`+change+`}`)), modbus.ErrInvalid, want)
	}
	s.wantWrites(t)
}

func TestAMuteAlarmBlocksOnlyItsOwnUse(t *testing.T) {
	s := newSite(t, asleep, sim.E90DTURegisters(0x1B62, 1, 0))
	expect.OK(t, s.host.UpdateConfig(t.Context(), fromJSON(`{"power":"low"}`)))
	expect.Error(t, s.host.UpdateConfig(t.Context(), fromJSON(`{"alarms":{"level":"once"}}`)), modbus.ErrInvalid, "low-power mode")
}

func TestUpdateConfigSaysWhatWasApplied(t *testing.T) {
	s := newSite(t)
	s.faults.Once(modbustest.LoseReply(), func(req modbus.Request) bool { return req.Function == modbus.FuncWriteCoil })
	err := s.host.UpdateConfig(t.Context(), fromJSON(`{"power":"low","output_at_power_on":true}`))
	var partial *modbus.PartialError
	if !errors.As(err, &partial) || !slices.Equal(partial.Applied, []string{"power"}) || partial.Failed != "output_at_power_on" {
		t.Errorf("got %v", err)
	}
}

func TestNoRegisterValuePanics(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		limit := []int{2, 4, 30, 0x10000}[random.IntN(4)]
		d := e90dtu.New(modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
			return pdu.Serve(req.Function, req.Data, func(op pdu.Op) ([]uint16, modbus.Exception) {
				values := make([]uint16, op.Count)
				for i := range values {
					values[i] = uint16(random.IntN(limit))
				}
				return values, 0
			}), nil
		}), 1)
		c, err := d.ReadConfig(t.Context())
		if err != nil {
			expect.Error(t, err, modbus.ErrBadReply, "read config")
			continue
		}
		var back e90dtu.Config
		text, err := json.Marshal(c)
		expect.OK(t, err)
		expect.OK(t, json.Unmarshal(text, &back))
		expect.Value(t, c)(back, nil)
	}
}
