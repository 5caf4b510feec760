package transport_test

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"strings"
)

// This file frames messages without the library's help. TestFramesOfTheTests
// ties it to published bytes.

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

type framing string

const (
	rtu   framing = "rtu"
	ascii framing = "ascii"
	mbap  framing = "tcp"
)

func framingOf(url string) framing {
	switch {
	case strings.HasPrefix(url, "rtu"):
		return rtu
	case strings.HasPrefix(url, "ascii"):
		return ascii
	}
	return mbap
}

// A message is a unit, a function and data, and on TCP an id.
type message struct {
	id   uint16
	body []byte
}

func (f framing) encode(m message) []byte {
	switch f {
	case rtu:
		crc := uint16(0xFFFF)
		for _, b := range m.body {
			crc ^= uint16(b)
			for range 8 {
				crc = crc>>1 ^ 0xA001*(crc&1)
			}
		}
		return binary.LittleEndian.AppendUint16(append([]byte(nil), m.body...), crc)
	case ascii:
		var sum byte
		for _, b := range m.body {
			sum += b
		}
		return fmt.Appendf(nil, ":%X%02X\r\n", m.body, -sum)
	}
	return append([]byte{byte(m.id >> 8), byte(m.id), 0, 0, 0, byte(len(m.body))}, m.body...)
}

// readRequest reads one request of functions 1 to 6, 15 or 16. On ASCII and TCP
// any function will do.
func (f framing) readRequest(r *bufio.Reader) (m message, raw []byte, err error) {
	more := func(n int) {
		if err == nil {
			raw = append(raw, make([]byte, n)...)
			_, err = io.ReadFull(r, raw[len(raw)-n:])
		}
	}
	switch f {
	case rtu:
		if more(8); raw[1] == 15 || raw[1] == 16 {
			more(int(raw[6]) + 1)
		}
		m.body = raw[:len(raw)-2]
	case ascii:
		if raw, err = r.ReadBytes('\n'); err == nil {
			m.body = unhex(string(raw[1 : len(raw)-4]))
		}
	default:
		more(6)
		more(int(raw[5]))
		m = message{id: binary.BigEndian.Uint16(raw), body: raw[6:]}
	}
	if err == nil && string(raw) != string(f.encode(m)) {
		err = fmt.Errorf("[% X] is not a sound frame", raw)
	}
	return m, raw, err
}

// counting answers as a device whose registers hold their own addresses, and
// which confirms every write.
func counting(req message) message {
	if fn := req.body[1]; fn != 3 && fn != 4 {
		return message{req.id, req.body[:6]}
	}
	addr, n := binary.BigEndian.Uint16(req.body[2:]), binary.BigEndian.Uint16(req.body[4:])
	body := []byte{req.body[0], req.body[1], byte(2 * n)}
	for i := range n {
		body = binary.BigEndian.AppendUint16(body, addr+i)
	}
	return message{req.id, body}
}

// serve is a counting device, until line fails.
func (f framing) serve(line io.ReadWriter) {
	for in := bufio.NewReader(line); ; {
		req, _, err := f.readRequest(in)
		if err != nil {
			return
		}
		_, _ = line.Write(f.encode(counting(req)))
	}
}
