package modbustest

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// An Exchange is a request and what came of it. A [Recorder] produces
// exchanges and a [Script] plays them.
type Exchange struct {
	Request  modbus.Request
	Response modbus.Response
	Err      error
}

// RTU returns the exchange of two RTU frames in hex, as manuals print them:
//
//	RTU("01 03 00 01 00 01 D5 CA", "01 03 02 00 01 79 84")
//
// An empty reply stands for silence: a timeout, unless the request is sent as
// a broadcast. RTU panics if a frame is malformed, its CRC is wrong, or the two
// name different units.
func RTU(request, reply string) Exchange {
	q := parseRTU(request)
	e := Exchange{Request: modbus.Request{Unit: q.Unit, Function: q.Function, Data: q.Data}}
	if reply == "" {
		e.Err = silence(e.Request)
		return e
	}
	a := parseRTU(reply)
	if a.Unit != q.Unit {
		panic(fmt.Sprintf("modbustest: %q is not from unit %d", reply, q.Unit))
	}
	e.Response = modbus.Response{Function: a.Function, Data: a.Data}
	return e
}

func parseRTU(text string) frame.Message {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || len(b) < frame.RTU.Size(0) {
		panic(fmt.Sprintf("modbustest: %q is not an RTU frame in hex", text))
	}
	m, ok := frame.RTU.Decode(b)
	if !ok {
		crc := frame.CRC(b[:len(b)-2])
		panic(fmt.Sprintf("modbustest: %q should end in the CRC %02X %02X", text, byte(crc), crc>>8))
	}
	return m
}

// String returns both sides as RTU frames in hex, which [RTU] reads back.
func (e Exchange) String() string {
	sent := rtuHex(e.Request.Unit, e.Request.Function, e.Request.Data)
	switch {
	case e.Err != nil:
		return fmt.Sprintf("%s -> %v", sent, e.Err)
	case e.Request.Broadcast:
		return sent
	}
	return sent + " -> " + rtuHex(e.Request.Unit, e.Response.Function, e.Response.Data)
}

func rtuHex(unit uint8, fn modbus.Function, data []byte) string {
	return fmt.Sprintf("% X", frame.RTU.Append(nil, frame.Message{Unit: unit, Function: fn, Data: data}))
}

// explain returns a request in words.
func explain(req modbus.Request) string {
	text := fmt.Sprintf("unit %d: %v", req.Unit, req.Function)
	op, refusal := pdu.Parse(req.Function, req.Data)
	switch {
	case refusal != 0:
		return text
	case req.Function.IsRead():
		return fmt.Sprintf("%s at 0x%04X, quantity %d", text, op.Addr, op.Count)
	}
	return fmt.Sprintf("%s at 0x%04X, values %v", text, op.Addr, op.Values)
}
