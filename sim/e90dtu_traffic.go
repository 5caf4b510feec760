package sim

import (
	"bytes"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// e90dtuBroadcast is the LoRa address that hears, and is heard by, every other.
const e90dtuBroadcast = 0xFFFF

func (r *E90DTU) attach(b *Bus) {
	r.locked(func() { r.bus = b })
	b.tap(func(data []byte) {
		r.locked(func() {
			if r.ownOutput[string(data)] == 0 && r.mode == E90DTURemote {
				r.forward(airPacket{data: data})
			}
		})
	})
}

func (r *E90DTU) receive(p packet) {
	r.locked(func() {
		answer := func(data []byte) { r.later(func() { p.reply(data) }) }
		switch {
		case r.down:
		case r.mode == E90DTUConfiguration:
			if p.atBaud(9600) && !p.line.ascii {
				_ = r.serve(p.data, 1, answer) || r.serve(p.data, r.running[e90dtuUnit], answer)
			}
		case !p.atBaud(r.running.baud()):
		case r.mode == E90DTUHost && !p.line.ascii && r.serve(p.data, r.running[e90dtuUnit], answer):
		default:
			r.forward(airPacket{data: p.data, asker: r, reply: r.wayBack(p)})
		}
	})
}

// wayBack returns where the answers to p go. Its sender takes only the first,
// so those from further remotes come out as bytes that nobody asked for.
func (r *E90DTU) wayBack(p packet) func([]byte) {
	var answered atomic.Bool
	return func(data []byte) {
		if answered.Swap(true) {
			r.locked(func() { r.emit(data) })
			return
		}
		p.reply(data)
	}
}

// serve answers data if it is a request to unit.
func (r *E90DTU) serve(data []byte, unit uint16, answer func([]byte)) bool {
	m, ok := packet{data: data}.request()
	if !ok || uint16(m.Unit) != unit {
		return false
	}
	restart, ignored := false, false
	resp := pdu.Serve(m.Function, m.Data, func(op pdu.Op) (values []uint16, refusal modbus.Exception) {
		values, restart, refusal = r.handle(op)
		ignored = r.silentHoles && op.Function.IsRead() && refusal != 0
		return values, refusal
	})
	if !ignored && (!restart || !r.silentRestart) {
		answer(frame.RTU.Append(nil, frame.Message{Unit: m.Unit, Function: resp.Function, Data: resp.Data}))
	}
	if restart {
		r.halt()
		r.after(e90dtuRestartTime, r.boot)
	}
	return true
}

func (r *E90DTU) sleeps() bool { return r.mode == E90DTURemote && r.running.on(e90dtuLowPower) }

// forward sends bytes from the wire, if the radio is awake to see them.
func (r *E90DTU) forward(p airPacket) {
	if !r.sleeps() || time.Now().Before(r.awakeUntil) {
		r.awakeUntil = time.Time{}
		r.send(p)
	}
}

// send puts p on the air. In fixed-point mode its first three bytes say where
// to, and count towards the packet length.
func (r *E90DTU) send(p airPacket) {
	p.sender, p.signal, p.address = r, r.running.signal(), r.running[e90dtuAddress]
	p.wakes = r.mode == E90DTUHost
	if r.down || r.air == nil || len(p.data) > p.signal.packetLength {
		return
	}
	p.data = bytes.Clone(p.data)
	if r.running.on(e90dtuFixed) {
		if len(p.data) <= routingPrefix {
			return
		}
		p.address, p.signal.channel = binary.BigEndian.Uint16(p.data), uint16(p.data[2])
		p.data = p.data[routingPrefix:]
	}
	// A short packet must not overtake a long one.
	wait := max(p.duration(), time.Until(r.lastArrival))
	r.lastArrival = time.Now().Add(wait)
	r.inFlight = append(r.inFlight, p)
	time.AfterFunc(wait, r.land)
}

// land delivers the oldest packet that r has on the air. On a busy machine, timers
// that are due together run in any order.
func (r *E90DTU) land() {
	r.landing.Lock()
	defer r.landing.Unlock()
	r.mu.Lock()
	air, p := r.air, r.inFlight[0]
	r.inFlight = r.inFlight[1:]
	r.mu.Unlock()
	air.deliver(p)
}

// hear takes a packet from the air.
func (r *E90DTU) hear(p airPacket) {
	r.locked(func() {
		own := r.running[e90dtuAddress]
		addressed := own == p.address || own == e90dtuBroadcast || p.address == e90dtuBroadcast
		if r.down || r.mode == E90DTUConfiguration || p.signal != r.running.signal() || !addressed || r.sleeps() && !p.wakes {
			return
		}
		r.lastStrength = uint16(256 + r.strength)
		switch {
		case p.isAnswer():
			r.later(func() { p.reply(p.data) })
		case r.sleeps():
			r.after(r.running.millis(e90dtuEarlyWakeUp), func() { r.accept(p) })
		default:
			r.accept(p)
		}
	})
}

// accept answers a packet that is for a remote itself, and puts any other on
// the wire.
func (r *E90DTU) accept(p airPacket) {
	answer := func(data []byte) airPacket { return airPacket{data: data, asker: p.asker, reply: p.reply} }
	if r.mode == E90DTURemote {
		if r.serve(p.data, r.running[e90dtuUnit], func(data []byte) { r.send(answer(data)) }) {
			return
		}
		r.awakeUntil = time.Now().Add(r.running.millis(e90dtuSensorTimeout))
		r.askDevices(p.data, func(data []byte) { r.forward(answer(data)) })
	}
	r.emit(p.data)
}

// askDevices puts data on the wire, and calls reply under the lock with each
// answer. Seven data bits mangle a Modbus RTU frame, so then nobody answers.
func (r *E90DTU) askDevices(data []byte, reply func([]byte)) {
	if r.bus == nil || r.running.on(e90dtuDataBits) {
		return
	}
	bus, p := r.bus, packet{
		data:  data,
		line:  line{baud: r.running.baud(), rtu: true},
		reply: func(data []byte) { r.locked(func() { reply(data) }) },
	}
	r.later(func() { bus.transmit(r, p) })
}

// emit shows data to the clients of the radio's bus.
func (r *E90DTU) emit(data []byte) {
	bus, key := r.bus, string(data)
	r.ownOutput[key]++
	r.later(func() {
		bus.emit(data)
		r.locked(func() {
			if r.ownOutput[key]--; r.ownOutput[key] == 0 {
				delete(r.ownOutput, key)
			}
		})
	})
}
