package adapter_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// A standIn is goburrow's client and handler in one, with their faults:
//
//   - a serial port keeps the timeout that it was opened with;
//   - nothing is flushed, and a broken socket is kept until Close;
//   - four bytes pass for a whole RTU exception;
//   - nothing keeps Close or the idle timer from cutting off a call;
//   - a hang-up during an RTU read spins;
//   - a failure to open is returned bare.
type standIn struct {
	SlaveID              byte
	Timeout, IdleTimeout time.Duration

	framing frame.Framing
	fork    bool // it has grid-x's errors
	dial    func(timeout time.Duration) (io.ReadWriteCloser, error)

	id     uint16
	inCall atomic.Bool
	cutOff atomic.Bool // it was closed during a call

	mu   sync.Mutex
	port io.ReadWriteCloser
}

// ModbusError has the shape of both libraries' exceptions.
type ModbusError struct{ FunctionCode, ExceptionCode byte }

func (e *ModbusError) Error() string { return fmt.Sprintf("modbus: exception '%v'", e.ExceptionCode) }

func (s *standIn) connect() (io.ReadWriteCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.port == nil {
		port, err := s.dial(s.Timeout)
		if err != nil {
			return nil, err
		}
		s.port = port
	}
	return s.port, nil
}

func (s *standIn) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inCall.Load() {
		s.cutOff.Store(true)
	}
	if s.port != nil {
		err, s.port = s.port.Close(), nil
	}
	return err
}

func (s *standIn) call(fn modbus.Function, addr, second uint16, values []byte) ([]byte, error) {
	s.inCall.Store(true)
	defer s.inCall.Store(false)
	port, err := s.connect()
	if err != nil {
		return nil, err
	}
	if s.IdleTimeout > 0 {
		defer time.AfterFunc(s.IdleTimeout, func() { _ = s.Close() }).Stop()
	}
	if socket, ok := port.(interface{ SetReadDeadline(time.Time) error }); ok {
		_ = socket.SetReadDeadline(time.Now().Add(s.Timeout))
	}
	s.id++
	req := frame.Message{ID: s.id, Unit: s.SlaveID, Function: fn}
	req.Data = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, addr), second)
	if values != nil {
		req.Data = append(append(req.Data, byte(len(values))), values...)
	}
	var raw []byte
	if _, err = port.Write(s.framing.Append(nil, req)); err == nil {
		raw, err = s.receive(port, req)
	}
	if err != nil && s.fork && s.framing == frame.TCP {
		err = fmt.Errorf("modbus: read response: %w", err)
	}
	if err != nil {
		return nil, err
	}
	return s.decode(req, raw)
}

func (s *standIn) receive(port io.Reader, req frame.Message) ([]byte, error) {
	buf := make([]byte, frame.MaxASCII)
	switch s.framing {
	case frame.TCP:
		if _, err := io.ReadFull(port, buf[:6]); err != nil {
			return nil, err
		}
		n, err := io.ReadFull(port, buf[6:6+int(buf[5])])
		return buf[:6+n], err
	case frame.ASCII:
		for n := 0; ; {
			more, err := port.Read(buf[n:])
			if n += more; err != nil || more == 0 || bytes.HasSuffix(buf[:n], []byte("\r\n")) {
				return buf[:n], err
			}
		}
	}
	n, err := io.ReadAtLeast(port, buf, 4)
	size := 8
	if count := int(binary.BigEndian.Uint16(req.Data[2:])); req.Function <= modbus.FuncReadDiscreteInputs {
		size = 5 + (count+7)/8
	} else if req.Function.IsRead() {
		size = 5 + 2*count
	}
	if err == nil && buf[1] == byte(req.Function) && n < size {
		_, err = io.ReadFull(port, buf[n:size])
		n = size
	}
	return buf[:n], err
}

func (s *standIn) decode(req frame.Message, raw []byte) ([]byte, error) {
	reply, sound := s.framing.Decode(raw)
	switch end := len(raw) - 2; {
	case !sound && s.framing == frame.RTU && raw[0] == req.Unit:
		return nil, fmt.Errorf("modbus: response crc '%v' does not match expected '%v'", binary.LittleEndian.Uint16(raw[end:]), frame.CRC(raw[:end]))
	case !sound:
		return nil, errors.New("modbus: response is damaged")
	case s.framing == frame.TCP && reply.ID != req.ID:
		return nil, fmt.Errorf("modbus: response transaction id '%v' does not match request '%v'", reply.ID, req.ID)
	case reply.Unit != req.Unit:
		return nil, fmt.Errorf("modbus: response slave id '%v' does not match request '%v'", reply.Unit, req.Unit)
	case reply.Function != req.Function:
		return nil, &ModbusError{byte(reply.Function), append(reply.Data, 0)[0]}
	case req.Function.IsRead():
		return reply.Data[1:], nil
	case !bytes.Equal(reply.Data, req.Data[:4]):
		return nil, errors.New("modbus: response value does not match request")
	}
	return reply.Data[2:], nil
}

func (s *standIn) ReadCoils(a, n uint16) ([]byte, error)            { return s.call(1, a, n, nil) }
func (s *standIn) ReadDiscreteInputs(a, n uint16) ([]byte, error)   { return s.call(2, a, n, nil) }
func (s *standIn) ReadHoldingRegisters(a, n uint16) ([]byte, error) { return s.call(3, a, n, nil) }
func (s *standIn) ReadInputRegisters(a, n uint16) ([]byte, error)   { return s.call(4, a, n, nil) }
func (s *standIn) WriteSingleCoil(a, v uint16) ([]byte, error)      { return s.call(5, a, v, nil) }
func (s *standIn) WriteSingleRegister(a, v uint16) ([]byte, error)  { return s.call(6, a, v, nil) }

func (s *standIn) WriteMultipleCoils(a, n uint16, v []byte) ([]byte, error) {
	return s.call(15, a, n, v)
}

func (s *standIn) WriteMultipleRegisters(a, n uint16, v []byte) ([]byte, error) {
	return s.call(16, a, n, v)
}

// whole adds the methods that a real handler has beside Close.
type whole struct{ *standIn }

func (w whole) Connect() error {
	_, err := w.connect()
	return err
}

func (w whole) Verify(request, reply []byte) error {
	if w.framing == frame.ASCII || request[0] != reply[0] || w.framing == frame.TCP && request[1] != reply[1] {
		return errors.New("modbus: response does not match request")
	}
	return nil
}

// forked has the signatures of grid-x's client.
type forked struct{ s *standIn }

func (f forked) ReadCoils(_ context.Context, a, n uint16) ([]byte, error) {
	return f.s.call(1, a, n, nil)
}

func (f forked) ReadDiscreteInputs(_ context.Context, a, n uint16) ([]byte, error) {
	return f.s.call(2, a, n, nil)
}

func (f forked) ReadHoldingRegisters(_ context.Context, a, n uint16) ([]byte, error) {
	return f.s.call(3, a, n, nil)
}

func (f forked) ReadInputRegisters(_ context.Context, a, n uint16) ([]byte, error) {
	return f.s.call(4, a, n, nil)
}

func (f forked) WriteSingleCoil(_ context.Context, a, v uint16) ([]byte, error) {
	return f.s.call(5, a, v, nil)
}

func (f forked) WriteSingleRegister(_ context.Context, a, v uint16) ([]byte, error) {
	return f.s.call(6, a, v, nil)
}

func (f forked) WriteMultipleCoils(_ context.Context, a, n uint16, v []byte) ([]byte, error) {
	return f.s.call(15, a, n, v)
}

func (f forked) WriteMultipleRegisters(_ context.Context, a, n uint16, v []byte) ([]byte, error) {
	return f.s.call(16, a, n, v)
}

var errDial = &net.OpError{Op: "dial", Err: errors.New("connection refused")}
