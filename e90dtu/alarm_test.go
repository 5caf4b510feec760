package e90dtu_test

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestAlarmFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := modbustest.NewMemory(1)
		alarms := collect(t, e90dtu.New(memory, 1).Alarms)
		input := sealed("AA 02 03 02 00 01 00 01")
		battery := append([]byte{0x00}, sealed("F7 03 02 00 04 0D 48")...) // the CRC leaves out the header
		for _, b := range [][]byte{
			input, battery,
			input[:9], input[1:], append(input[:9:9], input[9]^1),
			sealed("AA 00 03 02 00 01 00 01"), // no unit
			sealed("AA 02 03 04 00 01 00 01"),
			sealed("AA 02 03 02 00 02 00 01"), // a source that the radio lacks
			sealed("AA 02 03 02 01 01 00 01"),
			sealed("AA 02 03 02 00 01 00 02"),
			sealed("AA 02 03 02 00 04 FF FF"),
		} {
			memory.Emit(b)
		}
		want := []e90dtu.Alarm{
			{Unit: 2, Source: e90dtu.SourceInput, Frame: e90dtu.Bytes(input)},
			{Unit: 247, Source: e90dtu.SourceBattery, Battery: 3.4, Frame: e90dtu.Bytes(battery)},
		}
		if got := alarms(); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

// alarmed returns a site whose remote runs on the given alarm settings.
func alarmed(t *testing.T, alarms string, both ...sim.E90DTUOption) (*site, *e90dtu.Device) {
	s := newSite(t, both...)
	remote := s.path(t).Remote()
	expect.OK(t, remote.UpdateConfig(t.Context(), fromJSON(`{"alarms":`+alarms+`}`)))
	expect.OK(t, remote.Reboot(t.Context()))
	time.Sleep(time.Second)
	return s, remote
}

func TestAlarms(t *testing.T) {
	inBubble(t, "once, from a sleeping remote", func(t *testing.T) {
		s, _ := alarmed(t, `{"level":"once","input":true,"input_trigger":"close","battery":true,"battery_threshold_v":3.6}`, asleep)
		alarms := collect(t, s.host.Alarms)
		s.remoteRadio.SetBattery(3.6)
		s.remoteRadio.SetInput(true)
		s.remoteRadio.SetInput(false)
		s.remoteRadio.SetBattery(3.599)
		expect.Value(t, "[unit 2: input unit 2: battery at 3.599 V]")(fmt.Sprint(alarms()), nil)
	})
	for name, want := range map[string]int{"repeated": 3, "cleared": 1} {
		inBubble(t, name, func(t *testing.T) {
			s, remote := alarmed(t, `{"level":"repeated","input":true}`)
			alarms := collect(t, remote.Alarms)
			s.remoteRadio.SetInput(true)
			s.remoteRadio.SetInput(false)
			if name == "cleared" {
				expect.OK(t, remote.ClearAlarm(t.Context()))
			}
			expect.Value(t, want)(len(alarms()), nil)
		})
	}
}
