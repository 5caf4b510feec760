package match

import (
	"bytes"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A shape is all that a reply shows of its request.
type shape struct {
	unit    uint8
	anyUnit bool // then unit is 0
	fn      modbus.Function

	// The reply's data starts with head[:headLen]: a read's byte count, or the
	// four bytes that confirm a write. Other functions promise nothing.
	head    [4]byte
	headLen uint8
}

func (m *Matcher) shapeOf(req *modbus.Request) shape {
	s := shape{unit: req.Unit, fn: req.Function}
	if m.AnyUnit || req.Unit == 255 && m.ByID() { // a TCP server's way to be addressed as "you"
		s.unit, s.anyUnit = 0, true
	}
	switch {
	case req.Function.IsRead():
		if op, refusal := pdu.Parse(req.Function, req.Data); refusal == 0 {
			s.head[0], s.headLen = byte(pdu.ByteCount(op.Function, op.Count)), 1
		}
	case pdu.Limit(req.Function) > 0 && len(req.Data) >= len(s.head):
		s.headLen = uint8(copy(s.head[:], req.Data))
	}
	return s
}

// loose returns s without what it says of the reply's data.
func (s shape) loose() shape { return shape{unit: s.unit, anyUnit: s.anyUnit, fn: s.fn} }

// alike reports whether a reply could have both shapes without being an
// exception.
func (s shape) alike(other shape) bool {
	return s == other || s == other.loose() || s.loose() == other
}

func (s shape) names(unit uint8) bool { return s.anyUnit || s.unit == unit }

// begins reports whether a reply of this shape can start with the given
// function and data.
func (s shape) begins(fn modbus.Function, data []byte) bool {
	if fn == s.fn|modbus.ExceptionBit {
		return true
	}
	n := min(len(data), int(s.headLen))
	return fn == s.fn && bytes.Equal(data[:n], s.head[:n])
}
