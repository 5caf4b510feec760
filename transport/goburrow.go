package transport

import (
	"context"
	"io"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/adapter"
)

// GoburrowClient is the part of github.com/goburrow/modbus's Client that
// [GoburrowHandler] needs. Its RTU, ASCII and TCP clients satisfy it as they are.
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

// GoburrowHandler runs drivers on a goburrow client and its RTU, ASCII or TCP
// handler h:
//
//	h.IdleTimeout = 0
//	t := transport.GoburrowHandler(goburrow.NewClient(h), h, &h.SlaveId, &h.Timeout)
//
// IdleTimeout must be 0, or goburrow can close the port in the middle of a call.
// From then on all use of the client and of those fields must go through the
// transport, which is safe for concurrent use. The caller still closes h in the
// end. A cancelled call returns at once, but goburrow's own call runs on until its
// reply or timeout.
//
// Each request gets its own timeout, or else the handler's. Urgent requests go
// first. Nothing is sent twice. A port or socket that fails is opened again.
//
// A reply that is up to five timeouts late is never returned for another request.
// On RTU and ASCII, reads therefore wait for that long after a request has got no
// usable reply. So does a write with the same unit and function, unless it is
// urgent. The late reply is then discarded. On Windows, behind a gateway, or if
// handler is not h itself, that takes a read to unit 0, which no device should answer.
//
// There are no events, broadcasts, routing prefixes or functions beyond the eight:
// those are [errors.ErrUnsupported]. An adapter's echo can pass for a write's
// confirmation. A [Link] has none of these limits.
func GoburrowHandler(client GoburrowClient, handler io.Closer, unit *byte, timeout *time.Duration) modbus.Transport {
	if client == nil || handler == nil || unit == nil {
		return refusing("the goburrow client, its handler or its unit is nil")
	}
	return adapter.New(adapter.Handler{
		Client: callGoburrow(client), Closer: handler, Unit: unit, Timeout: timeout,
		FromTCP: func(error) bool { return true }, // no other has a socket
	})
}

// Goburrow runs drivers on a goburrow client whose handler is out of reach.
// setUnit sets the handler's SlaveId; it is called ahead of every request.
//
// Use [GoburrowHandler] if you can. This transport has the same limits, and more.
// It ignores a request's own timeout, so the handler's must be long enough for a
// sleeping radio. On RTU and ASCII a late reply can be returned for the next
// request. On TCP every call fails after a late reply or a lost connection.
func Goburrow(client GoburrowClient, setUnit func(unit byte)) modbus.Transport {
	if client == nil || setUnit == nil {
		return refusing("the goburrow client or its setUnit is nil")
	}
	return adapter.Bare(callGoburrow(client), setUnit)
}

func refusing(reason string) modbus.Transport {
	return modbus.TransportFunc(func(context.Context, modbus.Request) (modbus.Response, error) {
		return modbus.Response{}, errs.Invalidf("%s", reason)
	})
}

func callGoburrow(c GoburrowClient) adapter.Client {
	return func(_ context.Context, fn modbus.Function, addr, second uint16, values []byte) ([]byte, error) {
		switch fn {
		case modbus.FuncReadCoils:
			return c.ReadCoils(addr, second)
		case modbus.FuncReadDiscreteInputs:
			return c.ReadDiscreteInputs(addr, second)
		case modbus.FuncReadHoldingRegisters:
			return c.ReadHoldingRegisters(addr, second)
		case modbus.FuncReadInputRegisters:
			return c.ReadInputRegisters(addr, second)
		case modbus.FuncWriteCoil:
			return c.WriteSingleCoil(addr, second)
		case modbus.FuncWriteRegister:
			return c.WriteSingleRegister(addr, second)
		case modbus.FuncWriteCoils:
			return c.WriteMultipleCoils(addr, second, values)
		default:
			return c.WriteMultipleRegisters(addr, second, values)
		}
	}
}
