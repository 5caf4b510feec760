package release

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/transport"
)

// The samples are what users have stored. Add files; never edit one.
func TestJSONSamplesComeBackWhole(t *testing.T) {
	for name, reopen := range map[string]func([]byte) ([]byte, error){
		"e831.Config":               as[e831.Config],
		"e831.Identity":             as[e831.Identity],
		"e831.Info":                 as[e831.Info],
		"e831.InputChange":          as[e831.InputChange],
		"e831.Status":               as[e831.Status],
		"e90dtu.Alarm":              as[e90dtu.Alarm],
		"e90dtu.Config":             as[e90dtu.Config],
		"e90dtu.Info":               as[e90dtu.Info],
		"e90dtu.PathSettings":       as[e90dtu.PathSettings],
		"e90dtu.PollReply":          as[e90dtu.PollReply],
		"e90dtu.Status":             as[e90dtu.Status],
		"ectds10.Calibration":       as[ectds10.Calibration],
		"ectds10.CalibrationResult": as[ectds10.CalibrationResult],
		"ectds10.Config":            as[ectds10.Config],
		"ectds10.Reading":           as[ectds10.Reading],
		"modbus.Serial":             as[modbus.Serial],
		"psu.Config":                as[psu.Config],
		"psu.Group":                 as[psu.Group],
		"psu.Info":                  as[psu.Info],
		"psu.OperatingPoint":        as[psu.OperatingPoint],
		"psu.Status":                as[psu.Status],
		"psu.WiFi":                  as[psu.WiFi],
		"transport.Stats":           as[transport.Stats],
	} {
		t.Run(name, func(t *testing.T) {
			var sample bytes.Buffer
			if err := json.Compact(&sample, []byte(readText(t, root+"/api/json/"+name+".json"))); err != nil {
				t.Fatal(err)
			}
			again, err := reopen(sample.Bytes())
			if err != nil {
				t.Fatal(err)
			}
			wantKept(t, name, sample.Bytes(), again)
		})
	}
}

func as[T any](stored []byte) ([]byte, error) {
	var v T
	if err := json.Unmarshal(stored, &v); err != nil {
		return nil, err
	}
	return json.Marshal(v)
}

// wantKept lets objects gain keys, and nothing else change.
func wantKept(t *testing.T, path string, stored, again json.RawMessage) {
	t.Helper()
	var storedKeys, againKeys map[string]json.RawMessage
	var storedList, againList []json.RawMessage
	switch {
	case bytes.Equal(stored, again):
	case json.Unmarshal(stored, &storedKeys) == nil && json.Unmarshal(again, &againKeys) == nil && len(storedKeys) > 0:
		for key, value := range storedKeys {
			wantKept(t, path+"."+key, value, againKeys[key])
		}
	case json.Unmarshal(stored, &storedList) == nil && json.Unmarshal(again, &againList) == nil && len(storedList) > 0 && len(storedList) == len(againList):
		for i := range storedList {
			wantKept(t, path+"[]", storedList[i], againList[i])
		}
	default:
		t.Errorf("%s was stored as %s, and comes back as %q", path, stored, again)
	}
}
