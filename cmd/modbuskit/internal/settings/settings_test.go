package settings

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// effect returns what a file does to the zero C, or why it is refused.
func effect[C any](file string) string {
	patch, err := Read[C](strings.NewReader(file))
	if err != nil {
		return err.Error()
	}
	var before, after C
	patch.Apply(&after)
	var parts []string
	wanted := reflect.ValueOf(after)
	for _, at := range leaves(place{Type: wanted.Type()}) {
		if v := wanted.FieldByIndex(at.field); !v.Equal(reflect.ValueOf(before).FieldByIndex(at.field)) {
			text, _ := marshal(v)
			parts = append(parts, fmt.Sprintf("%s=%s", at.path, text))
		}
	}
	return strings.Join(parts, " ")
}

func TestRead(t *testing.T) {
	relays, radio, supply := effect[e831.Config], effect[e90dtu.Config], effect[psu.Group]
	for _, c := range []struct {
		read       func(string) string
		file, want string
	}{
		{supply, `{}`, ""},
		{supply, `{"Voltage V": 12V, "currentA": "500mA", "LIMITS": {"charge-ah": 0,5}}`, "voltage_v=12 current_a=0.5 limits.charge_ah=0.5"},
		{supply, `{"limits.time": "2 min", "limits": {"energy_wh": "1 kWh"}}`, `limits.time="2m0s" limits.energy_wh=1000`},
		{radio, `{"tuning": {"airspeed": 4800, "address": "0xFFFF", "low_power": "Yes"}}`, `tuning.address=65535 tuning.airspeed="4.8kbps" tuning.low_power=true`},
		{radio, `{"alarms": {"level": false}, "power": " Very Low "}`, `power="very-low" alarms.level="off"`},
		{radio, `{"polling": {"entries": [{"Command": "01 02", "timeout": "0,5s"}]}}`, `polling.entries=[{"command":"01 02","timeout":"500ms","interval":"0s"}]`},
		{relays, `{"power_on": {"relays_on": [1,"3"]}}`, "power_on.relays_on=[1,3]"},
		{relays, `{"network": {"ip": {"address": " 10.0.0.7 "}, "heartbeat": {"content": "text:a "}}}`, `network.ip.address="10.0.0.7" network.heartbeat.content="text:a "`},
		{relays, `{"power_on.relays_on": 1,3-4, "network.ip.address": 192.168.004.020}`, `power_on.relays_on=[1,3,4] network.ip.address="192.168.4.20"`},
		{relays, `{“network”：｛“registration.content”：“WELL–01”，“heartbeat.content”：“text：Ａ”｝}`, `network.registration.content="text:WELL-01" network.heartbeat.content="text:A"`},
		{relays, `{"pulse_time": never, "input_reports": none, "network.heartbeat.interval": off, "power_on.relays_on": none}`, ""},
		{supply, `{"limits": {"time": "no limit", "low_input_v": off, "probe_temperature_c": none}}`, ""},
		{radio, `{"tuning": {"airspeed": 9.6 kbit/s, "channel": 433.125 MHz, "packet_length": 64 bytes}, "power": 27 dBm}`,
			`tuning.channel=23 tuning.airspeed="9.6kbps" tuning.packet_length=64 power="medium"`},
		{effect[psu.Config], `{"temperature_unit": F, "screen_sleep": never, "buzzer": yes}`, `buzzer="on" temperature_unit="fahrenheit"`},
		{effect[psu.Config], `{"temperature_unit": ℃}`, `temperature_unit="celsius"`},
		{effect[psu.Config], `{"temperature_unit": deg F, "buzzer": enable, "probe_offset_c": 2 degC}`, `buzzer="on" temperature_unit="fahrenheit" probe_offset_c=2`},
		{effect[ectds10.Config], `{"temperature_coefficient_percent": 1.9 %/°C}`, "temperature_coefficient_percent=1.9"},
		{radio, `{"tuning.channel": 433.125, "battery_cycle": 5分钟}`, `tuning.channel=23 battery_cycle="5m0s"`},
		{relays, `{"network.dns.secondary": off}`, ""},
		{effect[modbus.Serial], `{"baud": 19200bps}`, "baud=19200"},

		{supply, `[]`, `want a JSON object, such as {"key": "value"}`},
		{supply, "{\"voltage_v\": 5,\n\"VOLTAGE_V\": 50}", "line 2: voltage_v: the key is given twice"},
		{supply, `{"limits": {"time": 0}, "limits.time": 0}`, "line 1: limits.time: the key is given twice"},
		{supply, `{"limits": {}, "limits": {}}`, "line 1: limits: the key is given twice"},
		{supply, `{"volts": 5}`, `line 1: unknown key "volts": the keys are voltage_v, current_a, limits, output_at_power_on`},
		{supply, `{"over_voltage": 5}`, `line 1: unknown key "over_voltage": did you mean limits.over_voltage_v?`},
		{relays, `{"DHCP": on}`, `line 1: unknown key "DHCP": did you mean network.ip.dhcp?`},
		{relays, `{"network.heartbeat.content": "\u001b[0mA"}`, `line 1: network.heartbeat.content: "\x1b[0mA" has a control character: if that is meant, start with "text:"`},
		{supply, `{"voltage_v.max": 5}`, `line 1: voltage_v: unknown key "max": this is a single value`},
		{supply, `{"voltage_v": null}`, "line 1: voltage_v: null is no value: to keep a setting, leave its key out"},
		{supply, `{"voltage_v": [5]}`, "line 1: voltage_v: want a single value"},
		{supply, "{\"voltage_v\": \"12A\",\n\"current_a\": 1,500}", "line 1: voltage_v: \"12A\" is not in V\nline 2: current_a: \"1,500\" is ambiguous: write 1.5 or 1500"},
		{supply, `{"limits": {"over_temperature_c": "140°F"}}`, `line 1: limits.over_temperature_c: "140°F" is not in °C`},
		{radio, `{"tuning": {"network": 256}}`, `line 1: tuning.network: "256" is outside 0 to 255`},
		{radio, `{"alarms": {"level": 0}}`, `line 1: alarms.level: "0" is not one of off, once, repeated`},
		{radio, `{"sensor": 1}`, "line 1: sensor: want an object, whose keys can be supply, early_wake_up, timeout"},
		{radio, `{"polling.entries": [{}, {"timeout": 5}]}`, `line 1: polling.entries[1].timeout: "5" needs a unit: ms, s, m or h`},
		{radio, `{"polling.entries": [{},{},{},{},{},{},{},{},{},{},{}]}`, "line 1: polling.entries: 11 entries are more than the 10 that fit"},
		{radio, `{"polling.entries": 1}`, "line 1: polling.entries: want a list in square brackets"},
		{radio, `{"sensor.timeout": never}`, `line 1: sensor.timeout: "never" is not a time such as 500ms, 2s or 1h30m`},
		{radio, `{"tuning.channel": none}`, `line 1: tuning.channel: "none" is not a number`},
		{supply, `{"voltage_v": off}`, `line 1: voltage_v: "off" is not a number`},
		{relays, `{"network.heartbeat.content": "0A 0B"}`, `line 1: network.heartbeat.content: "0A 0B" is ambiguous: write "text:0A 0B" or "hex:0A 0B"`},
		{relays, `{"network.heartbeat.content": "hex:0G"}`, `line 1: network.heartbeat.content: "0G" is not pairs of hex digits`},
		{relays, `{"network.heartbeat.content": "井1"}`, `line 1: network.heartbeat.content: "井1" is not ASCII: give other bytes as binary (hex)`},
		{relays, `{"power_on.relays_on": [0]}`, `line 1: power_on.relays_on: "0" is outside 1 to 6`},
	} {
		if got := c.read(c.file); got != c.want {
			t.Errorf("%s\n got %s\nwant %s", c.file, got, c.want)
		}
	}
	if got := supply("{" + strings.Repeat(`"x": 1, `, 500) + "}"); strings.Count(got, "\n") != 10 || !strings.HasSuffix(got, "and 490 more") {
		t.Errorf("500 mistakes gave %s", got)
	}
}

// TestEveryKeyCanBeSet fails when a driver gains a setting of a kind that is not read here.
func TestEveryKeyCanBeSet(t *testing.T) {
	settable[e831.Config](t)
	settable[e90dtu.Config](t)
	settable[ectds10.Config](t)
	settable[psu.Config](t)
	settable[psu.Group](t)
}

func settable[C any](t *testing.T) {
	for _, key := range Keys[C]() {
		if _, err := FromArguments[C]([]string{key + "=0"}); err != nil && strings.Contains(err.Error(), "cannot be set") {
			t.Error(err)
		}
	}
}

// FuzzRead wants any file that the driver's own JSON takes, and this package
// too, to mean the same to both.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		`{"pulse_time":"2s","power_on":{"relays_on":[1,3]},"network":{"ip":{"address":"10.0.0.7"},"local_port":80,"heartbeat":{"content":"hex:00"}}}`,
		`{"tuning":{"channel":24,"airspeed":"2400"},"polling":{"entries":[{"command":"0102","timeout":"1s"}]},"alarms":{"battery_threshold_v":3.6}}`,
		`{"voltage_v":12V,"current_a":0,5,"limits.time":"1 h"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		agree[e831.Config](t, file)
		agree[e90dtu.Config](t, file)
		agree[psu.Group](t, file)
		_, _ = FromArguments[e90dtu.Config](strings.Fields(string(file)))
	})
}

func agree[C comparable](t *testing.T, file []byte) {
	patch, err := Read[C](bytes.NewReader(file))
	if err != nil {
		return
	}
	var got, want C
	patch.Apply(&got)
	if json.Unmarshal(file, &want) == nil && got != want {
		t.Errorf("%q is %+v, and to the driver %+v", file, got, want)
	}
}
