package psu_test

import (
	"encoding/json"
	"net/netip"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

func wantJSON[V comparable](t *testing.T, v V, want string) {
	t.Helper()
	text, err := json.Marshal(v)
	expect.Value(t, want)(string(text), err)
	var back V
	err = json.Unmarshal([]byte(want), &back)
	expect.Value(t, v)(back, err)
}

func TestJSON(t *testing.T) {
	const limits = `"limits":{"low_input_v":10.5,"over_voltage_v":13,"over_current_a":2.5,"over_power_w":30,"time":"1h30m0s",` +
		`"charge_ah":70,"energy_wh":1000,"over_temperature_c":80,"probe_temperature_c":0}`
	wantJSON(t, psu.OperatingPoint{Voltage: 4.35, Current: 1, Limits: someLimits}, `{"voltage_v":4.35,"current_a":1,`+limits+`}`)
	wantJSON(t, psu.Group{Voltage: 12, Current: 1, Limits: someLimits, OutputAtPowerOn: true},
		`{"voltage_v":12,"current_a":1,`+limits+`,"output_at_power_on":true}`)
	wantJSON(t, someConfig, `{"locked":true,"backlight":3,"screen_sleep":"9m0s","buzzer":"off","temperature_unit":"celsius",`+
		`"temperature_offset_c":-1.5,"probe_offset_c":10,"mppt_on":true,"mppt_ratio":0.75,"full_battery_current_a":0.05,`+
		`"constant_power_on":true,"constant_power_w":12.5}`)
	wantJSON(t,
		psu.Status{
			VoltageSetPoint: 1, CurrentSetPoint: 2, Voltage: 3, Current: 4, Power: 5, InputVoltage: 6, Charge: 7, Energy: 8,
			OnTime: 9 * time.Second, Temperature: 10, Regulation: psu.RegulationConstantVoltage, Trip: psu.TripTimeLimit,
		},
		`{"voltage_set_point_v":1,"current_set_point_a":2,"voltage_v":3,"current_a":4,"power_w":5,"input_voltage_v":6,`+
			`"charge_ah":7,"energy_wh":8,"on_time":"9s","temperature_c":10,"probe_temperature_c":null,"output_on":false,`+
			`"regulation":"constant-voltage","trip":"time-limit","locked":false}`)
	wantJSON(t, psu.WiFi{Host: psu.WiFiHostModule, Pairing: psu.WiFiPairingTouch, State: psu.WiFiStateRouter, IP: netip.MustParseAddr("192.168.1.8")},
		`{"host":"module","pairing":"touch","state":"router","ip":"192.168.1.8"}`)
	wantJSON(t, psu.WiFi{}, `{"host":"none","pairing":"none","state":"offline","ip":""}`)
	wantJSON(t, psu.Info{Model: "SK120", ModelCode: 0x5959, Firmware: "1.3.6"}, `{"model":"SK120","model_code":22873,"firmware":"1.3.6"}`)
	wantJSON(t, psu.Measurement{Voltage: 5, Current: 1.5}, `{"voltage_v":5,"current_a":1.5}`)
	wantJSON(t, psu.XY6015, `"XY6015"`)
}

func TestPartialJSONChangesOnlyWhatItNames(t *testing.T) {
	r := newRig(t, sk120)
	apply := func(text string) error {
		return r.UpdateGroup(t.Context(), 1, func(g *psu.Group) error { return json.Unmarshal([]byte(text), g) })
	}
	expect.OK(t, apply(`{"voltage_v": 3.3, "limits": {"time": "5m"}}`))
	expect.Error(t, apply(`{"voltage_v": 9, "limits": {"over_voltage": 10}}`), modbus.ErrInvalid, `limits: unknown key "over_voltage"`)
	expect.Error(t, apply(`{"limits": {"time": 5}}`), modbus.ErrInvalid, "5 is not a duration")
	r.wantWrites("60=330 66=0,5")
}
