package transport

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/adapter"
)

// GridXClient is the part of github.com/grid-x/modbus's Client that
// [GridXHandler] needs. Its clients satisfy it as they are.
type GridXClient interface {
	ReadCoils(ctx context.Context, address, quantity uint16) ([]byte, error)
	ReadDiscreteInputs(ctx context.Context, address, quantity uint16) ([]byte, error)
	ReadHoldingRegisters(ctx context.Context, address, quantity uint16) ([]byte, error)
	ReadInputRegisters(ctx context.Context, address, quantity uint16) ([]byte, error)
	WriteSingleCoil(ctx context.Context, address, value uint16) ([]byte, error)
	WriteSingleRegister(ctx context.Context, address, value uint16) ([]byte, error)
	WriteMultipleCoils(ctx context.Context, address, quantity uint16, value []byte) ([]byte, error)
	WriteMultipleRegisters(ctx context.Context, address, quantity uint16, value []byte) ([]byte, error)
}

// GridXHandler is [GoburrowHandler] for grid-x/modbus, the maintained fork:
//
//	t := transport.GridXHandler(gridx.NewClient(h), h, &h.SlaveID, &h.Timeout)
//
// Leave the handler's LinkRecoveryTimeout and ProtocolRecoveryTimeout at 0: with
// either, grid-x can send a write twice. IdleTimeout may have any value.
//
// timeout is nil for RTU over UDP, which has none. There, one lost reply blocks
// the handler for good.
func GridXHandler(client GridXClient, handler io.Closer, unit *byte, timeout *time.Duration) modbus.Transport {
	if client == nil || handler == nil || unit == nil {
		return refusing("the grid-x client, its handler or its unit is nil")
	}
	return adapter.New(adapter.Handler{
		Client: callGridX(client), Closer: handler, Unit: unit, Timeout: timeout,
		FromTCP: func(err error) bool { // RTU and ASCII over TCP return a socket's errors bare
			return strings.HasPrefix(err.Error(), "modbus: read") || strings.HasPrefix(err.Error(), "modbus: write")
		},
	})
}

func callGridX(c GridXClient) adapter.Client {
	return func(ctx context.Context, fn modbus.Function, addr, second uint16, values []byte) ([]byte, error) {
		switch fn {
		case modbus.FuncReadCoils:
			return c.ReadCoils(ctx, addr, second)
		case modbus.FuncReadDiscreteInputs:
			return c.ReadDiscreteInputs(ctx, addr, second)
		case modbus.FuncReadHoldingRegisters:
			return c.ReadHoldingRegisters(ctx, addr, second)
		case modbus.FuncReadInputRegisters:
			return c.ReadInputRegisters(ctx, addr, second)
		case modbus.FuncWriteCoil:
			return c.WriteSingleCoil(ctx, addr, second)
		case modbus.FuncWriteRegister:
			return c.WriteSingleRegister(ctx, addr, second)
		case modbus.FuncWriteCoils:
			return c.WriteMultipleCoils(ctx, addr, second, values)
		default:
			return c.WriteMultipleRegisters(ctx, addr, second, values)
		}
	}
}
