package sim

import (
	"bytes"
	"io"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// packetGap is the silence that ends bytes which are not a known request.
	packetGap = 30 * time.Millisecond

	// frameGap is the pause allowed inside a Modbus TCP or ASCII frame.
	frameGap = time.Second

	// sendQueue is how many packets may wait for a client that does not read.
	sendQueue = 256

	// routingPrefix is the length of a radio's fixed-point prefix.
	routingPrefix = 3
)

// A session joins one client's byte stream to a bus.
type session struct {
	bus     *Bus
	conn    io.ReadWriteCloser // each Write is one packet
	framing frame.Framing
	baud    func() int // nil where the stream has none

	outbox chan []byte
}

// run serves until the connection fails or is closed, and then closes it.
func (s *session) run() {
	s.outbox = make(chan []byte, sendQueue)
	defer s.bus.tap(s.emit)()

	inbox, done := make(chan []byte), make(chan struct{})
	var workers sync.WaitGroup
	workers.Go(func() { s.readInto(inbox) })
	workers.Go(func() { s.writeUntil(done) })
	s.dispatch(inbox)
	close(done)
	workers.Wait()
	_ = s.conn.Close()
}

func (s *session) readInto(inbox chan<- []byte) {
	defer close(inbox)
	buf := make([]byte, 2*frame.MaxASCII)
	for {
		n, err := s.conn.Read(buf)
		if n > 0 {
			inbox <- bytes.Clone(buf[:n])
		}
		if err != nil {
			return
		}
	}
}

// writeUntil empties the outbox before it ends: a client that has closed only
// its sending side still waits for its reply.
func (s *session) writeUntil(done <-chan struct{}) {
	for {
		select {
		case data := <-s.outbox:
			_, _ = s.conn.Write(data) // a dead connection ends the reader
		case <-done:
			for range len(s.outbox) {
				_, _ = s.conn.Write(<-s.outbox)
			}
			return
		}
	}
}

// dispatch cuts the stream into packets, by length where it can and else by
// silence.
func (s *session) dispatch(inbox <-chan []byte) {
	var pending []byte
	for {
		var silence <-chan time.Time
		if len(pending) > 0 {
			silence = time.After(s.patience(pending))
		}
		select {
		case data, open := <-inbox:
			if !open {
				s.handle(pending)
				return
			}
			pending = append(pending, data...)
			for n := requestSize(s.framing, pending); n > 0; n = requestSize(s.framing, pending) {
				s.handle(pending[:n:n])
				pending = pending[n:]
			}
			if len(pending) <= frame.MaxASCII {
				continue
			}
		case <-silence:
		}
		s.handle(pending)
		pending = nil
	}
}

// patience returns how much silence ends the pending bytes.
func (s *session) patience(pending []byte) time.Duration {
	protocol := pending[min(2, len(pending)):min(4, len(pending))] // zeros in Modbus TCP, as far as it has come
	if s.framing == frame.ASCII || s.framing == frame.TCP && len(bytes.TrimLeft(protocol, "\x00")) == 0 {
		return frameGap
	}
	return packetGap
}

// requestSize returns the length of the whole request that starts b, or 0.
func requestSize(framing frame.Framing, b []byte) int {
	switch framing {
	case frame.ASCII:
		return bytes.IndexByte(b, '\n') + 1
	case frame.TCP:
		if len(b) >= frame.TCPHeader && len(b) >= 6+int(b[5]) {
			return 6 + int(b[5])
		}
		return 0
	}
	for _, skip := range []int{0, routingPrefix} {
		if len(b) < skip+2 {
			break
		}
		m := b[skip:]
		n := frame.RequestLen(modbus.Function(m[1]), m[2:])
		if size := frame.RTU.Size(n); n >= 0 && size <= len(m) && frame.CRC(m[:size]) == 0 {
			return skip + size
		}
	}
	return 0
}

func (s *session) handle(data []byte) {
	if len(data) == 0 {
		return
	}
	p := packet{data: data, line: line{rtu: s.framing == frame.RTU, ascii: s.framing == frame.ASCII}, reply: s.send}
	if s.baud != nil {
		p.line.baud = s.baud()
	}
	if s.framing == frame.ASCII { // a colon starts the frame anew
		data = data[max(bytes.LastIndexByte(data, ':'), 0):]
	}
	if s.framing != frame.RTU {
		m, ok := s.framing.Decode(data)
		if !ok {
			return
		}
		p.data = frame.RTU.Append(nil, m)
		p.reply = func(reply []byte) { s.send(reframe(s.framing, reply, m.ID)) }
	}
	s.bus.transmit(nil, p)
}

// emit passes on what a device sends unasked. Only ASCII changes its form:
// Modbus TCP has no id to give it.
func (s *session) emit(data []byte) {
	if s.framing == frame.ASCII {
		data = reframe(frame.ASCII, data, 0)
	}
	s.send(data)
}

func (s *session) send(data []byte) {
	select {
	case s.outbox <- data:
	default:
	}
}

// reframe converts an RTU frame, and leaves other bytes as they are.
func reframe(to frame.Framing, data []byte, id uint16) []byte {
	m, ok := frame.RTU.Decode(data)
	if !ok {
		return data
	}
	m.ID = id
	return to.Append(nil, m)
}
