package sim

import (
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
)

// A packet is a burst of bytes on a line. A Modbus request is always in its
// RTU form, whatever carried it.
type packet struct {
	data []byte
	line line

	// reply takes an answer back to the sender. It never blocks, and may be
	// called later and from any goroutine.
	reply func(data []byte)
}

// A line is what is known about how a packet travelled. Memory and Modbus TCP
// have the zero line, which every device understands.
type line struct {
	baud       int // 0 where there is none
	rtu, ascii bool
}

// atBaud reports whether a port set to baud can read the packet.
func (p packet) atBaud(baud int) bool { return p.line.baud == 0 || p.line.baud == baud }

// request returns the Modbus request in p, if it is one.
func (p packet) request() (frame.Message, bool) {
	m, ok := frame.RTU.Decode(p.data)
	return m, ok && !m.Function.IsException()
}

// serve does what a device at unit does with p: it answers a request to itself,
// obeys a broadcast write in silence, and ignores the rest. It reports whether
// p was addressed to unit.
func (p packet) serve(unit uint8, handle pdu.Handler) bool {
	m, ok := p.request()
	if ok && m.Unit == 0 && !m.Function.IsRead() {
		pdu.Serve(m.Function, m.Data, handle)
	}
	if !ok || m.Unit != unit || m.Unit == 0 {
		return false
	}
	resp := pdu.Serve(m.Function, m.Data, handle)
	p.reply(frame.RTU.Append(nil, frame.Message{Unit: unit, Function: resp.Function, Data: resp.Data}))
	return true
}
