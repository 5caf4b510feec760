package report

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/modbus"
)

// A span is what one read asks for.
type span struct {
	function modbus.Function
	addr, n  uint16
}

func holding(addr, n uint16) span { return span{modbus.FuncReadHoldingRegisters, addr, n} }
func input(addr, n uint16) span   { return span{modbus.FuncReadInputRegisters, addr, n} }

func spanOf(req modbus.Request) span {
	return span{req.Function, binary.BigEndian.Uint16(req.Data), binary.BigEndian.Uint16(req.Data[2:])}
}

func (s span) String() string {
	if s.n == 1 {
		return fmt.Sprintf("0x%04X", s.addr)
	}
	return fmt.Sprintf("0x%04X to 0x%04X", s.addr, s.addr+s.n-1)
}

func (s span) covers(part span) bool {
	return s.function == part.function && s.addr <= part.addr && part.addr+part.n <= s.addr+s.n
}

func (s span) isBits() bool {
	return s.function == modbus.FuncReadCoils || s.function == modbus.FuncReadDiscreteInputs
}

// call returns the client's call that reads s.
func (s span) call() call {
	switch s.function {
	case modbus.FuncReadInputRegisters:
		return clientCall("ReadInputRegisters", s, (*modbus.Client).ReadInputRegisters)
	case modbus.FuncReadDiscreteInputs:
		return clientCall("ReadDiscreteInputs", s, (*modbus.Client).ReadDiscreteInputs)
	}
	return clientCall("ReadHoldingRegisters", s, (*modbus.Client).ReadHoldingRegisters)
}

func clientCall[V any](name string, s span, read func(*modbus.Client, context.Context, uint16, uint16) (V, error)) call {
	return method(fmt.Sprintf("%s(0x%04X, %d)", name, s.addr, s.n), modbus.NewClient,
		func(c *modbus.Client, ctx context.Context) (V, error) { return read(c, ctx, s.addr, s.n) })
}

// An exchange is a read, and its reply or failure.
type exchange struct {
	call string
	span span
	resp modbus.Response
	err  error // its text is private
}

// exception returns zero if the reply is none.
func (e exchange) exception() modbus.Exception {
	if e.resp.Function != e.span.function|modbus.ExceptionBit || len(e.resp.Data) != 1 {
		return 0
	}
	return modbus.Exception(e.resp.Data[0])
}

// isRefusal tells an exception that is about the request from one that is about
// the moment, or a gateway's.
func isRefusal(e modbus.Exception) bool {
	return e >= modbus.ExceptionIllegalFunction && e <= modbus.ExceptionIllegalValue
}

func (e exchange) answered() bool {
	return e.err == nil && e.exception() != modbus.ExceptionGatewayNoPath && e.exception() != modbus.ExceptionGatewayNoReply
}

// settled reports whether asking again would tell no more.
func (e exchange) settled() bool { return e.values() != nil || isRefusal(e.exception()) }

func (e exchange) holds(s span) bool { return e.span.covers(s) && e.values() != nil }

// values returns a word for each register or bit, or nil if the reply has no
// such thing.
func (e exchange) values() []uint16 {
	size := 2 * int(e.span.n)
	if e.span.isBits() {
		size = (int(e.span.n) + 7) / 8
	}
	if e.resp.Function != e.span.function || len(e.resp.Data) != 1+size || int(e.resp.Data[0]) != size {
		return nil
	}
	data := e.resp.Data[1:]
	if !e.span.isBits() {
		return toWords(data)
	}
	bits := make([]uint16, e.span.n)
	for i := range bits {
		bits[i] = uint16(data[i/8] >> (i % 8) & 1)
	}
	return bits
}

// readings is all that a device has been asked.
type readings struct {
	unit      uint8
	exchanges []exchange
	unmasked  []exchange // the same, with no stand-ins
}

// secretly is for a check that shows nothing of the values that it judges.
func (r readings) secretly() readings {
	r.exchanges = r.unmasked
	return r
}

// get returns s from one reply, so that its values belong together, or nil.
func (r readings) get(s span) []uint16 {
	i := slices.IndexFunc(r.exchanges, func(e exchange) bool { return e.holds(s) })
	if i < 0 {
		return nil
	}
	return r.exchanges[i].values()[s.addr-r.exchanges[i].span.addr:][:s.n]
}

// showAnything reports whether any register holds more than an empty map would.
func (r readings) showAnything() bool {
	return slices.ContainsFunc(r.exchanges, func(e exchange) bool {
		return !e.span.isBits() && e.values() != nil && !isBlank(e.values())
	})
}

// missing says why get has nothing, and whether the device has refused that very read.
func (r readings) missing(s span) (why string, refused bool) {
	why = "was not made"
	for _, e := range r.exchanges {
		switch code := e.exception(); {
		case !e.span.covers(s):
		case code != 0:
			why, refused = "got "+code.Error(), refused || isRefusal(code) && e.span == s
		case refused:
		case e.err != nil:
			why = "failed: " + cause(e.err)
		default:
			why = "got a bad reply"
		}
	}
	return fmt.Sprintf("The read of %v %s", s, why), refused
}

const erased = 0xFFFF

// isBlank reports whether words are all zero, or all erased.
func isBlank(words []uint16) bool { return slices.Max(words) == 0 || slices.Min(words) == erased }

func isText(b []byte) bool {
	return !slices.ContainsFunc(b, func(c byte) bool { return c < ' ' || c > '~' })
}

func toBytes(words []uint16) (b []byte) {
	for _, w := range words {
		b = binary.BigEndian.AppendUint16(b, w)
	}
	return b
}

func toWords(b []byte) []uint16 {
	words := make([]uint16, len(b)/2)
	for i := range words {
		words[i] = binary.BigEndian.Uint16(b[2*i:])
	}
	return words
}

// swapped returns the words with each one's bytes in the other order.
func swapped(words []uint16) (b []byte) {
	for _, w := range words {
		b = binary.LittleEndian.AppendUint16(b, w)
	}
	return b
}
