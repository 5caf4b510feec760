package e90dtu

import (
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"strings"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/units"
)

// An Alarm is a report that a remote has sent unasked.
type Alarm struct {
	Unit    uint8       `json:"unit"` // the remote's
	Source  AlarmSource `json:"source"`
	Battery units.Volts `json:"battery_v,omitzero"` // only from [SourceBattery]
	Frame   Bytes       `json:"frame"`              // as it came
}

// String returns text such as "unit 2: battery at 3.4 V" or "unit 2: input".
func (a Alarm) String() string {
	if a.Source == SourceBattery {
		return fmt.Sprintf("unit %d: battery at %v", a.Unit, a.Battery)
	}
	return fmt.Sprintf("unit %d: %v", a.Unit, a.Source)
}

// An AlarmSource is what raised an alarm.
type AlarmSource int32

// The sources.
const (
	SourceInput   AlarmSource = iota + 1 // DI changed as [AlarmConfig.InputTrigger] says
	SourceBattery                        // the battery is below [AlarmConfig.BatteryThreshold]
)

var alarmSources = enum.Table[AlarmSource]{
	{Value: SourceInput, Text: "input", Code: 1},
	{Value: SourceBattery, Text: "battery", Code: 4},
}

// String returns "input" or "battery".
func (s AlarmSource) String() string { return alarmSources.String(s) }

// MarshalText returns the text of String.
func (s AlarmSource) MarshalText() ([]byte, error) { return alarmSources.Marshal(s) }

// UnmarshalText accepts the text of String, in any case.
func (s *AlarmSource) UnmarshalText(text []byte) error { return alarmSources.Unmarshal(s, text) }

// Alarms yields the alarms of every remote that the host hears, from when the
// loop starts until ctx ends. Other calls can use the link meanwhile, also from
// inside the loop. With [AlarmsRepeated] each repeat is yielded.
//
// It only listens, so it cannot tell whether any remote has its alarms on: see
// [Config.Alarms]. An alarm that is lost on the air leaves no trace.
//
// After [modbus.ErrEventsMissed] the stream goes on. Any other error is the
// last: [modbus.ErrClosed], or [errors.ErrUnsupported] from a transport with no
// events.
func (d *Device) Alarms(ctx context.Context) iter.Seq2[Alarm, error] {
	return driver.Stream[Alarm]{Op: "watch alarms", Match: matchAlarm, Decode: decodeAlarm}.Events(ctx, d.base)
}

// ClearAlarm tells a remote that its alarm has been heard, which ends the
// repeats of [AlarmsRepeated].
func (d *Device) ClearAlarm(ctx context.Context) error {
	return d.base.Wrap("clear alarm", d.command(ctx, addrClearAlarm))
}

// An alarm is a header of unknown value, the unit, 03 02, the source, its data
// and a CRC. These are the offsets.
const (
	alarmUnit   = 1
	alarmMark   = 2
	alarmSource = 4
	alarmData   = 6
	alarmCRC    = 8
	alarmSize   = 10

	alarmConstant = "\x03\x02\x00" // the mark, and the high byte of every source
	maxMillivolts = 6000           // the battery terminals take 5 V
)

var millivolts = register.Scaled[units.Volts](register.Uint16(), 1000)

func matchAlarm(b []byte) int {
	word := func(at int) uint16 { return binary.BigEndian.Uint16(b[at:]) }
	switch {
	case len(b) > alarmUnit && (b[alarmUnit] == 0 || b[alarmUnit] > maxUnit):
		return 0
	case len(b) > alarmMark && !strings.HasPrefix(alarmConstant, string(b[alarmMark:min(len(b), alarmSource+1)])):
		return 0
	case len(b) < alarmData:
		return modbus.NeedMore
	}
	switch source := alarmSources.Decode(word(alarmSource)); {
	case source != SourceInput && source != SourceBattery:
		return 0
	case len(b) < alarmCRC:
		return modbus.NeedMore
	case source == SourceInput && word(alarmData) != 1, word(alarmData) > maxMillivolts:
		return 0
	case len(b) < alarmSize:
		return modbus.NeedMore
	case frame.CRC(b[:alarmSize]) != 0 && frame.CRC(b[alarmUnit:alarmSize]) != 0:
		return 0
	}
	return alarmSize
}

func decodeAlarm(b []byte) []Alarm {
	a := Alarm{Unit: b[alarmUnit], Source: alarmSources.Decode(binary.BigEndian.Uint16(b[alarmSource:])), Frame: Bytes(b)}
	if a.Source == SourceBattery {
		a.Battery, _ = millivolts.Decode([]uint16{binary.BigEndian.Uint16(b[alarmData:])}) // every word is a voltage
	}
	return []Alarm{a}
}
