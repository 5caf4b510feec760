package match

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Doubt is that a request's reply would look like one that another call is
// still owed.
type Doubt struct {
	Until time.Time

	// Elsewhere says that another device owes it, which no probe can change.
	Elsewhere bool
}

// Doubt reports whether req is in doubt.
func (m *Matcher) Doubt(req modbus.Request, call Call, now time.Time) (doubt Doubt, ok bool) {
	m.owed.expire(now)
	if len(m.owed) == 0 || m.ByID() || req.Broadcast {
		return doubt, false
	}
	next := m.newDebt(Attempt{Request: req}, 0, 0)
	for _, d := range m.owed {
		if d.shape != next.shape || d.call == call && !d.probe || d.standsFor(&next) {
			continue
		}
		ok, doubt.Elsewhere = true, doubt.Elsewhere || d.device != next.device
		if d.expires.After(doubt.Until) {
			doubt.Until = d.expires
		}
	}
	return doubt, ok
}

// IgnoresProbes reports whether req's device has been silent since a probe went
// to it. It is probably dead, and another probe would only add a timeout.
func (m *Matcher) IgnoresProbes(req modbus.Request) bool {
	to := deviceOf(req)
	return slices.ContainsFunc(m.owed, func(d debt) bool { return d.device == to && d.probe && !d.outlived })
}

// maxProbeBytes keeps a probe that has to be longer than its read inside a
// radio's smallest packet.
const maxProbeBytes = 26

// HasAddress reports whether req's data starts with the address of a register
// or bit.
func HasAddress(req modbus.Request) bool {
	const maskWrite, readWrite = 0x16, 0x17
	return len(req.Data) >= 4 && (pdu.Limit(req.Function) > 0 || req.Function == maskWrite || req.Function == readWrite)
}

// Probe returns a read at req's address whose reply looks like neither req's
// nor any that is owed. It fails for a function that has no address.
func (m *Matcher) Probe(req modbus.Request) (modbus.Request, bool) {
	if !HasAddress(req) {
		return req, false
	}
	addr, size := binary.BigEndian.Uint16(req.Data), 0 // size is in bytes of the reply
	probe := req
	switch {
	case req.Function.IsRead():
		size = int(m.shapeOf(req).head[0])
	case pdu.OnBits(req.Function):
		probe.Function = modbus.FuncReadCoils
	default:
		probe.Function = modbus.FuncReadHoldingRegisters
	}
	for _, n := range probeCounts(probe.Function, size) {
		probe.Data = pdu.ReadData(min(addr, -n), n) // -n is the last address that n items fit
		s := m.shapeOf(probe)
		if !slices.ContainsFunc(m.owed, func(d debt) bool { return d.shape == s }) {
			return probe, true
		}
	}
	return req, false
}

// probeCounts returns the quantities whose reply is not size bytes, shortest
// first: a shorter read stays inside what the device is known to have.
func probeCounts(fn modbus.Function, size int) []uint16 {
	var counts []uint16
	step := uint16(1)
	if pdu.OnBits(fn) {
		step = 8
	}
	for n := uint16(1); pdu.ByteCount(fn, n) <= max(size, maxProbeBytes); n += step {
		if pdu.ByteCount(fn, n) != size {
			counts = append(counts, n)
		}
	}
	return counts
}
