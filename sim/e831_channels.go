package sim

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	e831FirstBit      = 0x0010                 // of the relays, and of the inputs
	e831Debounce      = 10 * time.Millisecond  // a pulse counts if it is longer
	e831ShortestPulse = 300 * time.Millisecond // with less, relays stay on
	e831KeepLast      = 0x40                   // as the power-on state
)

// An e831Channel is the relay, input and counter that share a number.
type e831Channel struct {
	switchedOn bool
	releaseAt  time.Time // zero for a relay that stays on
	closed     bool
	closedAt   time.Time
	pulses     uint16
}

func (c *e831Channel) relayOn() bool {
	return c.switchedOn && (c.releaseAt.IsZero() || time.Now().Before(c.releaseAt))
}

// Relay reports whether a relay is on.
func (e *E831) Relay(channel int) bool {
	c := e.channel(channel)
	e.mu.Lock()
	defer e.mu.Unlock()
	return c.relayOn()
}

// SetInput closes or opens an input. A change is reported if reports are on,
// and opening after more than 10 ms counts a pulse.
func (e *E831) SetInput(channel int, closed bool) { e.moveInput(channel, closed, false) }

// Pulse closes and opens an input so that it counts, without taking any time.
// The counter goes from 65535 to 0.
func (e *E831) Pulse(channel int) {
	e.moveInput(channel, true, false)
	e.moveInput(channel, false, true)
}

func (e *E831) channel(n int) *e831Channel {
	if n < 1 || n > len(e.channels) {
		panic(fmt.Sprintf("sim: channel %d is outside 1 to %d", n, len(e.channels)))
	}
	return &e.channels[n-1]
}

func (e *E831) moveInput(channel int, closed, longEnough bool) {
	c := e.channel(channel)
	e.speaking.Lock()
	defer e.speaking.Unlock()

	e.mu.Lock()
	changed, target := c.closed != closed, e.stored[e831Reports]
	switch {
	case changed && closed:
		c.closedAt = time.Now()
	case changed && (longEnough || time.Since(c.closedAt) > e831Debounce):
		c.pulses++
	}
	c.closed = closed
	e.mu.Unlock()

	switch {
	case changed && target == 1:
		e.sayOnRS485(e831Report(channel, closed))
	case changed && target == 2:
		e.network.emit(e831Report(channel, closed))
	}
}

func e831Report(channel int, closed bool) []byte {
	report := []byte{0xAA, 0xBB, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}
	report[1+channel] = byte(pdu.Bit(closed))
	return binary.LittleEndian.AppendUint16(report, frame.CRC(report))
}

func (e *E831) handleBits(op pdu.Op) ([]uint16, modbus.Exception) {
	first := int(op.Addr) - e831FirstBit
	if first < 0 || first+int(op.Count) > len(e.channels) {
		return nil, modbus.ExceptionIllegalAddress
	}
	bits := make([]uint16, op.Count)
	for i := range bits {
		c := &e.channels[first+i]
		switch op.Function {
		case modbus.FuncReadCoils:
			bits[i] = pdu.Bit(c.relayOn())
		case modbus.FuncReadDiscreteInputs:
			bits[i] = pdu.Bit(c.closed)
		default:
			c.switchedOn, c.releaseAt = op.Values[i] == 1, time.Time{}
			if d, pulsed := e.pulseTime(); pulsed {
				c.releaseAt = time.Now().Add(d)
			}
		}
	}
	return bits, 0
}

func (e *E831) pulseTime() (d time.Duration, pulsed bool) {
	d = time.Duration(e.stored[e831PulseTime]) * time.Millisecond
	return d, d >= e831ShortestPulse
}

func (e *E831) powerUpChannels() {
	_, pulsed := e.pulseTime()
	state := e.stored[e831PowerOn]
	for i := range e.channels {
		c := &e.channels[i]
		on := state>>i&1 == 1 || state == e831KeepLast && c.relayOn()
		*c = e831Channel{switchedOn: on && !pulsed, closed: c.closed, closedAt: time.Now()}
	}
}
