package match

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// mayBeOwed reports whether body, the start of a unit, a function and data,
// can grow into a reply that is owed.
func (m *Matcher) mayBeOwed(body []byte, at uint64) bool {
	for i := range m.owed {
		d := &m.owed[i]
		if at >= d.from && d.names(body[0]) && (len(body) == 1 || d.begins(modbus.Function(body[1]), body[2:])) {
			return true
		}
	}
	return false
}

// mayBeOwedID reports whether b, the start of a TCP header, can have the id of a
// reply that is owed.
func (m *Matcher) mayBeOwedID(b []byte) bool {
	return slices.ContainsFunc(m.owed, func(d debt) bool {
		return m.AnyID || startAlike(b, []byte{byte(d.id >> 8), byte(d.id)})
	})
}

func partial(owed bool) sighting {
	if owed {
		return sighting{blocker: partOfReply, owed: true}
	}
	return sighting{blocker: partOfStranger}
}

func (m *Matcher) whole(size int, msg frame.Message, at uint64) sighting {
	oldest, _ := m.owed.fitting(msg, at)
	return sighting{size: size, msg: msg, owed: oldest >= 0}
}

// lookRTU finds a frame by its unit, function, length and CRC. Silence means
// nothing where the length is known: USB adapters and radios deliver in pieces.
func (m *Matcher) lookRTU(b []byte, at uint64, how scanMode) sighting {
	owed := m.mayBeOwed(b, at)
	if len(b) < 2 {
		return partial(owed)
	}
	n := frame.ReplyLen(modbus.Function(b[1]), b[2:])
	size := frame.RTU.Size(n)
	switch {
	case n == frame.Unknown && owed:
		return m.lookUnknownLength(b, at, how)
	case n == frame.Unknown, n > modbus.MaxData:
		return sighting{}
	case n == frame.TooShort, len(b) < size:
		return partial(owed)
	}
	if msg, ok := frame.RTU.Decode(b[:size]); ok {
		return m.whole(size, msg, at)
	}
	if w := m.wait; w.names(b[0]) && modbus.Function(b[1])&^modbus.ExceptionBit == w.fn {
		return sighting{corrupt: size}
	}
	return sighting{}
}

// lookUnknownLength has only silence and the CRC to go by. It takes the longest
// sound frame, since one whose CRC ends in 00 is also sound without that byte.
func (m *Matcher) lookUnknownLength(b []byte, at uint64, how scanMode) sighting {
	if (how == patient || how == tidy) && len(b) < frame.MaxRTU {
		return partial(true)
	}
	for size := min(len(b), frame.MaxRTU); size >= frame.RTU.Size(0); size-- {
		if msg, ok := frame.RTU.Decode(b[:size]); ok {
			return m.whole(size, msg, at)
		}
	}
	if how != outOfTime && len(b) < frame.MaxRTU {
		return partial(true)
	}
	return sighting{corrupt: min(len(b), frame.MaxRTU)}
}

// lookASCII finds a colon, hex digits and CR LF. Anything else, a new colon
// too, ends the candidate.
func (m *Matcher) lookASCII(b []byte, at uint64) sighting {
	if !frame.StartsASCII(b[0]) {
		return sighting{}
	}
	end := 1
	for end < len(b) && strings.IndexByte("0123456789ABCDEFabcdef", b[end]) >= 0 {
		end++
	}
	tail, size := b[end:min(end+2, len(b))], end+2
	switch {
	case size > frame.MaxASCII, !startAlike(tail, []byte("\r\n")):
		return sighting{}
	case len(b) < size:
		return partial(len(m.owed) > 0)
	}
	msg, ok := frame.ASCII.Decode(b[:size])
	if !ok {
		return sighting{corrupt: size}
	}
	return m.whole(size, msg, at)
}

// lookTCP finds a frame by its header. Where the function gives a length, the
// header's may be larger: some devices repeat the request's. Others leave an
// exception's code out of it.
func (m *Matcher) lookTCP(b []byte, at uint64) sighting {
	const protocol, length, unit, function, data = 2, 5, 6, 7, 8 // offsets; the length's high byte is always 0
	for _, zero := range b[min(protocol, len(b)):min(length, len(b))] {
		if zero != 0 {
			return sighting{}
		}
	}
	if len(b) > length && (b[length] < 2 || b[length] > 2+modbus.MaxData) {
		return sighting{}
	}
	if len(b) < data {
		return sighting{blocker: partOfReply, owed: m.mayBeOwedID(b)}
	}
	msg := frame.Message{ID: binary.BigEndian.Uint16(b), Unit: b[unit], Function: modbus.Function(b[function])}
	owed := m.owed.withID(msg.ID) >= 0
	if m.AnyID {
		owed = m.mayBeOwed(b[unit:], at)
	}
	declared, n := int(b[length])-2, frame.ReplyLen(msg.Function, b[data:])
	switch {
	case n == frame.TooShort && declared > len(b)-data:
		return sighting{blocker: partOfReply, owed: owed}
	case !owed && n != declared:
		return sighting{} // a stranger must be flawless, or a heartbeat could pass for one
	case n < 0 || n > declared && !msg.Function.IsException():
		n = declared
	}
	if len(b) < data+n {
		return sighting{blocker: partOfReply, owed: owed}
	}
	msg.Data = b[data : data+n]
	return sighting{size: data + n, msg: msg, owed: owed}
}
