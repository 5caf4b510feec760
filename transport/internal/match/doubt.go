package match

import (
	"encoding/binary"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Doubt is that a reply which another call is still owed could pass for a
// request's own. Its times say when the last such reply expires, and are zero if
// there is none.
type Doubt struct {
	Reply   time.Time // for one that would pass for its value or confirmation
	Refusal time.Time // for one that, as an exception, would pass for its refusal

	// Elsewhere says that another device owes a Reply, which no probe can change.
	Elsewhere bool
}

// Doubt returns what stands in the way of a.
func (m *Matcher) Doubt(a *Attempt) (doubt Doubt) {
	if len(m.owed) == 0 || m.ByID() || a.Request.Broadcast {
		return doubt
	}
	next := m.newDebt(a, 0)
	for _, d := range m.owed {
		if d.loose() != next.loose() || d.call == a.Call && !d.probe {
			continue
		}
		if d.expires.After(doubt.Refusal) {
			doubt.Refusal = d.expires
		}
		if !d.alike(next.shape) || d.standsFor(&next) {
			continue
		}
		if doubt.Elsewhere = doubt.Elsewhere || d.device != next.device; d.expires.After(doubt.Reply) {
			doubt.Reply = d.expires
		}
	}
	return doubt
}

// maxProbeBytes keeps a probe that has to be longer than its read inside a
// radio's smallest packet.
const maxProbeBytes = 26

// HasAddress reports whether req's data starts with the address of a register
// or bit.
func HasAddress(req *modbus.Request) bool {
	fn := req.Function
	return len(req.Data) >= 4 && (pdu.Limit(fn) > 0 || fn == pdu.FuncMaskWrite || fn == pdu.FuncReadWrite)
}

// Probe returns a read at a's address, or at 0 if it has none, whose reply looks
// like nothing else: not a's, nor one that is owed, nor a subscriber's frame. With
// refused, it tries for one whose exception looks like nothing else either.
func (m *Matcher) Probe(a *Attempt, refused bool) (probe modbus.Request, ok bool) {
	probe, own := a.Request, m.newDebt(a, 0).shape
	var addr uint16
	if HasAddress(&probe) {
		addr = binary.BigEndian.Uint16(probe.Data)
	}
	for _, fn := range probeFunctions(own.fn) {
		probe.Function = fn
		size, step := 0, uint16(1) // size is in bytes of the reply
		if fn == own.fn {
			size = int(own.head[0])
		}
		if pdu.OnBits(fn) {
			step = 8
		}
		// Shortest first: a shorter read stays inside what the device is known to have.
		for n := uint16(1); pdu.ByteCount(fn, n) <= max(size, maxProbeBytes); n += step {
			probe.Data = pdu.ReadData(min(addr, -n), n) // -n is the last address that n items fit
			s := m.shapeOf(&probe)
			seen := s
			if refused {
				seen = s.loose()
			}
			if !seen.alike(own) && !m.miscounted[s] && !m.owed.anyAlike(seen) && !m.claimed(s, probe.Unit) {
				return probe, true
			}
		}
	}
	if refused {
		return m.Probe(a, false)
	}
	return probe, false
}

// probeFunctions returns the reads of the table that fn concerns, and of the other
// one of its kind.
func probeFunctions(fn modbus.Function) [2]modbus.Function {
	switch {
	case fn == modbus.FuncReadDiscreteInputs:
		return [2]modbus.Function{fn, modbus.FuncReadCoils}
	case fn == modbus.FuncReadInputRegisters:
		return [2]modbus.Function{fn, modbus.FuncReadHoldingRegisters}
	case pdu.OnBits(fn):
		return [2]modbus.Function{modbus.FuncReadCoils, modbus.FuncReadDiscreteInputs}
	}
	return [2]modbus.Function{modbus.FuncReadHoldingRegisters, modbus.FuncReadInputRegisters}
}

// claimed reports whether a subscriber would take a read's reply for its own frame.
func (m *Matcher) claimed(read shape, unit uint8) bool {
	data := append([]byte{read.head[0]}, make([]byte, read.head[0])...)
	return m.Subscribers.Match(frame.RTU.Append(nil, frame.Message{Unit: unit, Function: read.fn, Data: data})) != 0
}
