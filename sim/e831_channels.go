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
func (e *E831) SetInput(channel int, closed bool) { e.moveInputs(map[int]bool{channel: closed}, false) }

// SetAllInputs closes the given inputs and opens all others at one instant, so
// that the changes share one report.
func (e *E831) SetAllInputs(closed ...int) {
	moves := map[int]bool{}
	for i := range len(e.channels) {
		moves[i+1] = false
	}
	for _, channel := range closed {
		moves[channel] = true
	}
	e.moveInputs(moves, false)
}

// Pulse closes and opens an input so that it counts, without taking any time.
// The counter goes from 65535 to 0.
func (e *E831) Pulse(channel int) {
	e.moveInputs(map[int]bool{channel: true}, false)
	e.moveInputs(map[int]bool{channel: false}, true)
}

func (e *E831) channel(n int) *e831Channel {
	if n < 1 || n > len(e.channels) {
		panic(fmt.Sprintf("sim: channel %d is outside 1 to %d", n, len(e.channels)))
	}
	return &e.channels[n-1]
}

// moveInputs takes whether each of some channels is to be closed.
func (e *E831) moveInputs(moves map[int]bool, longEnough bool) {
	for channel := range moves {
		e.channel(channel) // to panic with no lock held
	}
	e.speaking.Lock()
	defer e.speaking.Unlock()

	e.mu.Lock()
	report := []byte{0xAA, 0xBB, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}
	changed, target := false, e.stored[e831Reports]
	for channel, closed := range moves {
		if e.channel(channel).move(closed, longEnough) {
			changed, report[1+channel] = true, byte(pdu.Bit(closed))
		}
	}
	e.mu.Unlock()

	report = binary.LittleEndian.AppendUint16(report, frame.CRC(report))
	switch {
	case changed && target == 1:
		e.sayOnRS485(report)
	case changed && target == 2:
		e.network.emit(report)
	}
}

func (c *e831Channel) move(closed, longEnough bool) (changed bool) {
	switch {
	case closed == c.closed:
		return false
	case closed:
		c.closedAt = time.Now()
	case longEnough || time.Since(c.closedAt) > e831Debounce:
		c.pulses++
	}
	c.closed = closed
	return true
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
