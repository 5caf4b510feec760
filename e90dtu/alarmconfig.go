package e90dtu

import (
	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// AlarmConfig says what a remote reports unasked. See [Device.Alarms].
type AlarmConfig struct {
	Level AlarmLevel `json:"level"`

	// Input raises an alarm when DI changes as InputTrigger says.
	Input        bool    `json:"input"`
	InputTrigger Trigger `json:"input_trigger"`

	// Battery raises an alarm at each measurement below BatteryThreshold,
	// which is 3.45 V to 4.2 V in steps of 0.05 V.
	Battery          bool        `json:"battery"`
	BatteryThreshold units.Volts `json:"battery_threshold_v"`
}

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (c *AlarmConfig) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, c) }

// An AlarmLevel says how often a remote sends each alarm.
type AlarmLevel int32

// The alarm levels.
const (
	AlarmsOff      AlarmLevel = iota + 1 // the factory setting
	AlarmsOnce                           // once
	AlarmsRepeated                       // three times, 5 s apart, or until [Device.ClearAlarm]
)

var alarmLevels = enum.Table[AlarmLevel]{
	{Value: AlarmsOff, Text: "off", Code: 0},
	{Value: AlarmsOnce, Text: "once", Code: 1},
	{Value: AlarmsRepeated, Text: "repeated", Code: 2},
}

// String returns "off", "once" or "repeated".
func (l AlarmLevel) String() string { return alarmLevels.String(l) }

// MarshalText returns the text of String.
func (l AlarmLevel) MarshalText() ([]byte, error) { return alarmLevels.Marshal(l) }

// UnmarshalText accepts the text of String, in any case.
func (l *AlarmLevel) UnmarshalText(text []byte) error { return alarmLevels.Unmarshal(l, text) }

// A Trigger is the change of DI that raises an alarm.
type Trigger int32

// The triggers.
const (
	TriggerOpen  Trigger = iota + 1 // the factory setting; refused in low-power mode
	TriggerClose                    // also wakes a sleeping radio
)

var triggers = enum.Table[Trigger]{
	{Value: TriggerOpen, Text: "open", Code: 0},
	{Value: TriggerClose, Text: "close", Code: 1},
}

// String returns "open" or "close".
func (t Trigger) String() string { return triggers.String(t) }

// MarshalText returns the text of String.
func (t Trigger) MarshalText() ([]byte, error) { return triggers.Marshal(t) }

// UnmarshalText accepts the text of String, in any case.
func (t *Trigger) UnmarshalText(text []byte) error { return triggers.Unmarshal(t, text) }

// The battery threshold counts twentieths of a volt from 3.45 V.
const (
	thresholdStepsPerVolt = 20
	thresholdOffset       = 69
)

func decodeThreshold(code uint16) (units.Volts, error) {
	if code == erased {
		return 0, errs.BadReplyf("code %d is not one of the known 0 to 15", code)
	}
	return (units.Volts(code) + thresholdOffset) / thresholdStepsPerVolt, nil
}

func encodeThreshold(v units.Volts) (uint16, error) {
	steps, err := regmap.Steps(v, thresholdStepsPerVolt, 3.45, 4.2)
	return uint16(steps - thresholdOffset), err
}

// checkAlarmWakes refuses a change that makes an alarm which can never fire. A
// radio that already has one is not judged, or nothing else could be changed.
func checkAlarmWakes(before, after Config) error {
	mute := func(c Config) bool {
		return c.Tuning.LowPower && c.Alarms.Input && c.Alarms.InputTrigger == TriggerOpen
	}
	if mute(after) && (!mute(before) || before.Alarms.Level == AlarmsOff && after.Alarms.Level != AlarmsOff) {
		return errs.Invalidf("an input alarm on open does not work in low-power mode: set alarms.input_trigger to close, or switch alarms.input off")
	}
	return nil
}
