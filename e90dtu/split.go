package e90dtu

import (
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// readOverhead is the unit, function, byte count and CRC of a read's reply.
const readOverhead = 5

// replySize returns the length of the reply to req, or the most that can come.
func replySize(req modbus.Request, packetLength int) int {
	switch op, refusal := pdu.Parse(req.Function, req.Data); {
	case refusal != 0:
		return packetLength
	case req.Function.IsRead():
		return readOverhead + pdu.ByteCount(op.Function, op.Count)
	}
	return frame.RTU.Size(4)
}

// split returns reads whose replies each fit in a packet, or just req. All but
// the last end on a whole byte of bits or a whole pair of registers. A read that
// must stay whole is refused instead.
func split(req modbus.Request, packetLength int) ([]modbus.Request, error) {
	op, refusal := pdu.Parse(req.Function, req.Data)
	room := uint16(packetLength - readOverhead)
	most, step := room/2, room/4*2
	if pdu.OnBits(req.Function) {
		most, step = room*8, room*8
	}
	if refusal != 0 || !req.Function.IsRead() || op.Count <= most {
		return []modbus.Request{req}, nil
	}
	if req.Whole {
		return nil, &errs.TooLongError{Most: most, Err: errs.Invalidf(
			"a read of %d in one piece is too long for the radio's packet of %d bytes, which holds 1 to %d", op.Count, packetLength, most)}
	}
	var parts []modbus.Request
	for op.Count > 0 {
		n := op.Count
		if n > most {
			n = step
		}
		req.Data = pdu.ReadData(op.Addr, n)
		parts = append(parts, req)
		op.Addr, op.Count = op.Addr+n, op.Count-n
	}
	return parts, nil
}

// join sends the parts of a read, and returns the reply that the whole would
// have had. An exception to any part answers the whole.
func join(parts []modbus.Request, send func(modbus.Request) (modbus.Response, error)) (modbus.Response, error) {
	data := []byte{0}
	for _, part := range parts {
		resp, err := send(part)
		if err != nil || resp.Function != part.Function {
			return resp, err
		}
		size := replySize(part, 0) - readOverhead
		if len(resp.Data) != 1+size || int(resp.Data[0]) != size {
			return modbus.Response{}, errs.BadReplyf("want a count of %d and as many bytes for one part of the read, got [% X]", size, resp.Data)
		}
		data = append(data, resp.Data[1:]...)
	}
	data[0] = byte(len(data) - 1)
	return modbus.Response{Function: parts[0].Function, Data: data}, nil
}
