package sim

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
)

const (
	e90dtuAlarmHeader  = 0xAA // the real value is not known
	e90dtuAlarmRepeat  = 5 * time.Second
	e90dtuInputSource  = 1
	e90dtuLowBatSource = 4
)

func e90dtuWithCRC(b []byte) []byte { return binary.LittleEndian.AppendUint16(b, frame.CRC(b)) }

func (r *E90DTU) polls() bool {
	return !r.down && r.mode == E90DTURemote && r.running.on(e90dtuPolling)
}

// pollFrom sends the first command in use from index on, and then the others.
func (r *E90DTU) pollFrom(index uint16) {
	if index == e90dtuEntries {
		return
	}
	entry := e90dtuPollTable + index*e90dtuEntrySize
	length, timeout := r.running[entry], r.running.millis(entry+1)
	if length == 0 || timeout == 0 {
		r.pollFrom(index + 1)
		return
	}
	var command []byte
	for addr := entry + 3; addr < entry+e90dtuEntrySize; addr++ {
		command = binary.BigEndian.AppendUint16(command, r.running[addr])
	}
	command = command[:length]
	if r.running.on(e90dtuPollCRC) {
		command = e90dtuWithCRC(command)
	}
	waiting := true
	next := func() {
		if waiting {
			waiting = false
			r.after(r.running.millis(entry+2), func() { r.pollFrom(index + 1) })
		}
	}
	r.after(timeout, next)
	r.awakeUntil = time.Now().Add(timeout)
	r.askDevices(command, func(reply []byte) {
		if waiting {
			r.forward(airPacket{data: reply})
			next()
		}
	})
	r.emit(command)
}

// alarms reports whether the source with the given switch raises alarms.
func (r *E90DTU) alarms(enable uint16) bool {
	return !r.down && r.mode == E90DTURemote && r.running.on(e90dtuAlarmLevel) && r.running.on(enable)
}

func (r *E90DTU) checkInput() {
	// An opening contact cannot wake the radio.
	if r.alarms(e90dtuInputAlarm) && r.input == r.running.on(e90dtuInputTrigger) && (r.input || !r.sleeps()) {
		r.raise(e90dtuInputSource, 1)
	}
}

func (r *E90DTU) checkBattery() {
	millivolts := math.Round(float64(r.battery) * 1000)
	if r.alarms(e90dtuBatteryAlarm) && millivolts < float64(3450+50*r.running[e90dtuThreshold]) {
		r.raise(e90dtuLowBatSource, uint16(max(millivolts, 0)))
	}
}

func (r *E90DTU) raise(source byte, data uint16) {
	alarm := airPacket{data: e90dtuWithCRC([]byte{
		e90dtuAlarmHeader, byte(r.running[e90dtuUnit]), 0x03, 0x02, 0, source, byte(data >> 8), byte(data),
	})}
	r.send(alarm)
	if r.running[e90dtuAlarmLevel] != 2 {
		return
	}
	clearings := r.clearings
	for _, wait := range []time.Duration{e90dtuAlarmRepeat, 2 * e90dtuAlarmRepeat} {
		r.after(wait, func() {
			if r.clearings == clearings {
				r.send(alarm)
			}
		})
	}
}
