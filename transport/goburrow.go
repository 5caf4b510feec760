package transport

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"reflect"
	"strings"
	"time"

	"github.com/goburrow/serial"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// GoburrowClient is the part of github.com/goburrow/modbus's Client that
// [Goburrow] needs. Its RTU, ASCII and TCP clients satisfy it as they are.
type GoburrowClient interface {
	ReadCoils(address, quantity uint16) ([]byte, error)
	ReadDiscreteInputs(address, quantity uint16) ([]byte, error)
	ReadHoldingRegisters(address, quantity uint16) ([]byte, error)
	ReadInputRegisters(address, quantity uint16) ([]byte, error)
	WriteSingleCoil(address, value uint16) ([]byte, error)
	WriteSingleRegister(address, value uint16) ([]byte, error)
	WriteMultipleCoils(address, quantity uint16, value []byte) ([]byte, error)
	WriteMultipleRegisters(address, quantity uint16, value []byte) ([]byte, error)
}

// Goburrow runs drivers on a goburrow client that a service already holds.
// setUnit sets the handler's SlaveId; it is called ahead of every request.
//
// The transport adds a lock and a context, so all use of the client must go
// through it. A cancelled call returns at once, and keeps the lock until
// goburrow's own call has ended.
//
// It cannot do what goburrow cannot. There are no events, broadcasts, routing
// prefixes or functions beyond the eight: those are [errors.ErrUnsupported]. A
// request's own timeout is ignored, so the handler's must be long enough for a
// sleeping radio. On RTU and ASCII a late reply can be returned for the next
// request, and an adapter's echo can pass for a write's confirmation; a [Link]
// does neither.
func Goburrow(client GoburrowClient, setUnit func(unit byte)) modbus.Transport {
	return &goburrow{client: client, setUnit: setUnit, turn: make(chan struct{}, 1)}
}

type goburrow struct {
	client  GoburrowClient
	setUnit func(byte)

	turn     chan struct{}
	lastUsed time.Time // guarded by turn
}

func (g *goburrow) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := g.check(req); err != nil {
		return modbus.Response{}, err
	}
	if err := g.acquire(ctx, req.Gap); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	req.Data = bytes.Clone(req.Data) // goburrow's call may outlive ours
	done := make(chan step, 1)
	go func() {
		reply, err := g.exchange(req)
		g.lastUsed = time.Now()
		<-g.turn
		done <- step{reply: reply, err: err}
	}()
	select {
	case s := <-done:
		return s.reply, s.err
	case <-ctx.Done():
		return modbus.Response{}, errs.AfterSending(req.Function, ctx.Err())
	}
}

func (g *goburrow) check(req modbus.Request) error {
	switch _, refusal := pdu.Parse(req.Function, req.Data); {
	case g.client == nil || g.setUnit == nil:
		return errs.Invalidf("the goburrow client or its setUnit is nil")
	case req.Broadcast:
		return fmt.Errorf("%w: goburrow cannot broadcast", errors.ErrUnsupported)
	case len(req.Prefix) > 0:
		return fmt.Errorf("%w: goburrow cannot send a routing prefix", errors.ErrUnsupported)
	case refusal == modbus.ExceptionIllegalFunction:
		return fmt.Errorf("%w: the goburrow adapter cannot send %v", errors.ErrUnsupported, req.Function)
	case refusal != 0:
		return errs.Invalidf("[% X] is not a request to %v", req.Data, req.Function)
	}
	return nil
}

func (g *goburrow) acquire(ctx context.Context, gap time.Duration) error {
	select {
	case g.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if wait := time.Until(g.lastUsed.Add(gap)); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	err := ctx.Err()
	if err != nil {
		<-g.turn
	}
	return err
}

func (g *goburrow) exchange(req modbus.Request) (resp modbus.Response, err error) {
	defer func() { // nobody else could recover on this goroutine
		if p := recover(); p != nil {
			err = errs.AfterSending(req.Function, errs.BadReplyf("goburrow panicked: %v", p))
		}
	}()
	g.setUnit(req.Unit)
	addr, second := binary.BigEndian.Uint16(req.Data), binary.BigEndian.Uint16(req.Data[2:])
	got, err := g.call(req.Function, addr, second, req.Data[4:])
	if err != nil {
		return translate(req.Function, err)
	}
	head, want := req.Data[:2:2], 2
	if req.Function.IsRead() {
		want = pdu.ByteCount(req.Function, second)
		head = []byte{byte(want)}
	}
	if len(got) != want {
		return resp, errs.AfterSending(req.Function, errs.BadReplyf("want %d bytes, got [% X]", want, got))
	}
	return modbus.Response{Function: req.Function, Data: append(head, got...)}, nil
}

func (g *goburrow) call(fn modbus.Function, addr, second uint16, counted []byte) ([]byte, error) {
	switch fn {
	case modbus.FuncReadCoils:
		return g.client.ReadCoils(addr, second)
	case modbus.FuncReadDiscreteInputs:
		return g.client.ReadDiscreteInputs(addr, second)
	case modbus.FuncReadHoldingRegisters:
		return g.client.ReadHoldingRegisters(addr, second)
	case modbus.FuncReadInputRegisters:
		return g.client.ReadInputRegisters(addr, second)
	case modbus.FuncWriteCoil:
		return g.client.WriteSingleCoil(addr, second)
	case modbus.FuncWriteRegister:
		return g.client.WriteSingleRegister(addr, second)
	case modbus.FuncWriteCoils:
		return g.client.WriteMultipleCoils(addr, second, counted[1:])
	default:
		return g.client.WriteMultipleRegisters(addr, second, counted[1:])
	}
}

// translate turns goburrow's error into an exception or one of our errors.
func translate(fn modbus.Function, err error) (modbus.Response, error) {
	var op *net.OpError
	var netErr net.Error
	switch replyFn, code, isModbusError := modbusErrorFields(err); {
	case isModbusError && replyFn == fn|modbus.ExceptionBit:
		return pdu.Refuse(fn, code), nil
	case isModbusError:
		err = errs.BadReplyf("got function 0x%02X", uint8(replyFn))
	case errors.As(err, &op) && op.Op == "dial":
		return modbus.Response{}, errs.NotSent(err)
	case errors.Is(err, serial.ErrTimeout), errors.As(err, &netErr) && netErr.Timeout():
		err = fmt.Errorf("%w: %w", modbus.ErrTimeout, err)
	case strings.HasPrefix(err.Error(), "modbus: "): // its own checks of a reply have no type
		err = errs.BadReplyf("%w", err)
	}
	return modbus.Response{}, errs.AfterSending(fn, err)
}

// modbusErrorFields reads goburrow's *ModbusError, which has no accessors,
// without importing its package.
func modbusErrorFields(err error) (modbus.Function, modbus.Exception, bool) {
	for ; err != nil; err = errors.Unwrap(err) {
		v := reflect.Indirect(reflect.ValueOf(err))
		if v.Kind() != reflect.Struct {
			continue
		}
		fn, code := v.FieldByName("FunctionCode"), v.FieldByName("ExceptionCode")
		if fn.Kind() == reflect.Uint8 && code.Kind() == reflect.Uint8 {
			return modbus.Function(fn.Uint()), modbus.Exception(code.Uint()), true
		}
	}
	return 0, 0, false
}
