package adapter

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Client calls the library's method for fn, one of the eight standard
// functions. second is the quantity, or a single write's value.
type Client func(ctx context.Context, fn modbus.Function, addr, second uint16, values []byte) ([]byte, error)

// exchange sends req to the unit that is set. An exception is a response.
func (c Client) exchange(ctx context.Context, req modbus.Request) (resp modbus.Response, failed *failure) {
	defer func() { // nobody else could recover on this goroutine
		if p := recover(); p != nil {
			failed = &failure{badReply, fmt.Errorf("goburrow panicked: %v", p)}
		}
	}()
	addr, second := binary.BigEndian.Uint16(req.Data), binary.BigEndian.Uint16(req.Data[2:])
	got, err := c(ctx, req.Function, addr, second, req.Data[min(5, len(req.Data)):])
	if fn, code, ok := exceptionIn(err); ok && fn == req.Function|modbus.ExceptionBit {
		return pdu.Refuse(req.Function, code), nil
	}
	if err != nil {
		return resp, &failure{kindOf(err), err}
	}
	head, want := req.Data[:2:2], 2
	if req.Function.IsRead() {
		want = pdu.ByteCount(req.Function, second)
		head = []byte{byte(want)}
	}
	if len(got) != want {
		return resp, &failure{badReply, fmt.Errorf("want %d bytes, got [% X]", want, got)}
	}
	return modbus.Response{Function: req.Function, Data: append(head, got...)}, nil
}
