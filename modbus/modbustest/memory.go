package modbustest

import (
	"context"
	"fmt"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// Memory is a transport with one device behind it, which is only registers.
//
// It is strict, so that a wrong address fails a test: an address that has not
// been set gets [modbus.ExceptionIllegalAddress], for writes too, and another
// unit gets [modbus.ErrTimeout]. It is safe for concurrent use.
type Memory struct {
	unit        uint8
	subscribers hub.Hub

	mu    sync.Mutex
	cells map[cell]uint16
}

// A cell is an address in one of the four tables, each known by its read.
type cell struct {
	table modbus.Function
	addr  uint16
}

// NewMemory returns an empty device that answers as unit.
func NewMemory(unit uint8) *Memory {
	return &Memory{unit: unit, cells: map[cell]uint16{}}
}

// SetHoldingRegisters creates or changes holding registers from addr on.
func (m *Memory) SetHoldingRegisters(addr uint16, values ...uint16) {
	m.set(modbus.FuncReadHoldingRegisters, addr, values)
}

// SetInputRegisters creates or changes input registers from addr on.
func (m *Memory) SetInputRegisters(addr uint16, values ...uint16) {
	m.set(modbus.FuncReadInputRegisters, addr, values)
}

// SetCoils creates or changes coils from addr on.
func (m *Memory) SetCoils(addr uint16, values ...bool) {
	m.set(modbus.FuncReadCoils, addr, words(values))
}

// SetDiscreteInputs creates or changes discrete inputs from addr on.
func (m *Memory) SetDiscreteInputs(addr uint16, values ...bool) {
	m.set(modbus.FuncReadDiscreteInputs, addr, words(values))
}

// HoldingRegister returns a holding register. It panics if that was never set.
func (m *Memory) HoldingRegister(addr uint16) uint16 {
	return m.get(modbus.FuncReadHoldingRegisters, addr)
}

// Coil returns a coil. It panics if that was never set.
func (m *Memory) Coil(addr uint16) bool { return m.get(modbus.FuncReadCoils, addr) != 0 }

// RoundTrip implements [modbus.Transport].
func (m *Memory) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := ctx.Err(); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	if req.Unit != m.unit && !req.Broadcast {
		return modbus.Response{}, silence(req)
	}
	resp := pdu.Serve(req.Function, req.Data, m.handle)
	if req.Broadcast {
		return modbus.Response{}, nil
	}
	return resp, nil
}

// Notify implements [modbus.EventSource].
func (m *Memory) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return m.subscribers.Add(match, deliver), nil
}

// Emit makes the device send a frame that nobody asked for. Only those who
// have already subscribed get it.
func (m *Memory) Emit(frame []byte) { m.subscribers.Publish(frame) }

func (m *Memory) handle(op pdu.Op) ([]uint16, modbus.Exception) {
	table := op.Function
	switch {
	case table.IsRead():
	case pdu.OnBits(table):
		table = modbus.FuncReadCoils
	default:
		table = modbus.FuncReadHoldingRegisters
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	values := make([]uint16, op.Count)
	for i := range op.Count {
		v, ok := m.cells[cell{table, op.Addr + i}]
		if !ok {
			return nil, modbus.ExceptionIllegalAddress
		}
		values[i] = v
	}
	m.store(table, op.Addr, op.Values)
	return values, 0
}

func (m *Memory) set(table modbus.Function, addr uint16, values []uint16) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.store(table, addr, values)
}

func (m *Memory) store(table modbus.Function, addr uint16, values []uint16) {
	for i, v := range values {
		m.cells[cell{table, addr + uint16(i)}] = v
	}
}

func (m *Memory) get(table modbus.Function, addr uint16) uint16 {
	m.mu.Lock()
	defer m.mu.Unlock()
	v, ok := m.cells[cell{table, addr}]
	if !ok {
		panic(fmt.Sprintf("modbustest: address 0x%04X was never set", addr))
	}
	return v
}

func words(bits []bool) []uint16 {
	values := make([]uint16, len(bits))
	for i, on := range bits {
		values[i] = pdu.Bit(on)
	}
	return values
}

// silence returns the error for a request that nobody answers.
func silence(req modbus.Request) error { return unanswered(req, modbus.ErrTimeout) }

// unanswered returns the error for a request whose reply is of no use. A
// broadcast awaits none, so it has succeeded.
func unanswered(req modbus.Request, cause error) error {
	if req.Broadcast {
		return nil
	}
	return errs.Unanswered(req, cause)
}
