// Package frame encodes and decodes the three Modbus framings. It does no I/O.
package frame

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"github.com/modbuskit/modbuskit/modbus"
)

// A Framing is a way to put a message on a line.
type Framing uint8

// The framings.
const (
	RTU Framing = iota
	ASCII
	TCP
)

// The sizes of frames and their parts, in bytes.
const (
	MaxRTU    = 256
	MaxTCP    = 260
	MaxASCII  = 513
	TCPHeader = 7 // id, protocol, length, unit
)

// A Message is what a frame carries.
type Message struct {
	ID       uint16 // TCP only
	Unit     uint8
	Function modbus.Function
	Data     []byte
}

// Append appends m's frame to b.
func (f Framing) Append(b []byte, m Message) []byte {
	start := len(b)
	switch f {
	case TCP:
		b = binary.BigEndian.AppendUint16(b, m.ID)
		b = append(b, 0, 0, 0, byte(2+len(m.Data)), m.Unit, byte(m.Function))
		return append(b, m.Data...)
	case ASCII:
		body := append([]byte{m.Unit, byte(m.Function)}, m.Data...)
		digits := hex.AppendEncode(nil, append(body, lrc(body)))
		return append(append(append(b, ':'), bytes.ToUpper(digits)...), '\r', '\n')
	default:
		b = append(append(b, m.Unit, byte(m.Function)), m.Data...)
		return binary.LittleEndian.AppendUint16(b, CRC(b[start:]))
	}
}

// Size returns the length of a frame with n bytes of data.
func (f Framing) Size(n int) int {
	switch f {
	case TCP:
		return TCPHeader + 1 + n
	case ASCII:
		return 2*(n+3) + 3
	default:
		return n + 4
	}
}

// Decode returns the message if b is exactly one sound frame. Its Data may
// point into b.
func (f Framing) Decode(b []byte) (Message, bool) {
	if len(b) < f.Size(0) || len(b) > f.Size(modbus.MaxData) {
		return Message{}, false
	}
	switch f {
	case TCP:
		m := split(b[TCPHeader-1:])
		m.ID = binary.BigEndian.Uint16(b)
		return m, b[2] == 0 && b[3] == 0 && int(binary.BigEndian.Uint16(b[4:])) == len(b)-6
	case ASCII:
		digits, ended := bytes.CutSuffix(b[1:], []byte("\r\n"))
		body, err := hex.AppendDecode(nil, digits)
		if !StartsASCII(b[0]) || !ended || err != nil {
			return Message{}, false
		}
		return split(body[:len(body)-1]), lrc(body) == 0
	default:
		return split(b[:len(b)-2]), CRC(b) == 0
	}
}

// StartsASCII reports whether c can open an ASCII frame. Some PLCs open their
// replies with > where the standard has a colon.
func StartsASCII(c byte) bool { return c == ':' || c == '>' }

func split(body []byte) Message {
	return Message{Unit: body[0], Function: modbus.Function(body[1]), Data: body[2:]}
}
