package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

// A mock returns the bytes that come back for a request, or none.
type mock func(modbus.Request) []byte

// serveMock is serve for a line that no simulator gives.
func serveMock(t *testing.T, answer mock) terminal {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go answer.serve(conn)
		}
	}()
	return terminal{t: t, ctx: t.Context(), link: "rtu+tcp://" + listener.Addr().String() + patience}
}

func (m mock) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	go m.serve(far)
	return near, nil
}

// serve answers one request after the other. A frame ends where its CRC fits.
func (m mock) serve(conn net.Conn) {
	defer conn.Close()
	var frame []byte
	for in := bufio.NewReader(conn); ; {
		b, err := in.ReadByte()
		if err != nil {
			return
		}
		frame = append(frame, b)
		if next, _ := in.Peek(min(in.Buffered(), 1)); bytes.Equal(next, []byte{0}) {
			continue // a CRC that ends in 00 also fits one byte early
		}
		if n := len(frame); n >= 7 && bytes.Equal(frame, rtuFrame(frame[0], modbus.Function(frame[1]), frame[2:n-2]...)) {
			if reply := m(modbus.Request{Unit: frame[0], Function: modbus.Function(frame[1]), Data: frame[2 : n-2]}); reply != nil {
				_, _ = conn.Write(reply)
			}
			frame = nil
		}
	}
}

func rtuFrame(unit uint8, fn modbus.Function, data ...byte) []byte {
	frame := append([]byte{unit, byte(fn)}, data...)
	crc := uint16(0xFFFF)
	for _, b := range frame {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ 0xA001*(crc&1)
		}
	}
	return binary.LittleEndian.AppendUint16(frame, crc)
}

// passingTo lets a transport answer that does so at once, or never.
func passingTo(t modbus.Transport) mock { return waitingFor(t, time.Nanosecond) }

func waitingFor(t modbus.Transport, timeout time.Duration) mock {
	return func(req modbus.Request) []byte {
		req.Timeout = timeout
		resp, err := t.RoundTrip(context.Background(), req)
		if err != nil {
			return nil
		}
		return rtuFrame(req.Unit, resp.Function, resp.Data...)
	}
}

func simulating(devices ...sim.Device) mock { return passingTo(sim.NewBus(devices...)) }

func refusing(e modbus.Exception) mock {
	return func(req modbus.Request) []byte { return rtuFrame(req.Unit, req.Function|modbus.ExceptionBit, byte(e)) }
}

// colliding is what is left of replies that are sent at once.
func colliding(modbus.Request) []byte { return []byte{0xFE, 0x91, 0x00, 0xF3, 0x7C, 0x80, 0xFF} }

// or has next answer where m is silent.
func (m mock) or(next mock) mock {
	return func(req modbus.Request) []byte {
		if reply := m(req); reply != nil {
			return reply
		}
		return next(req)
	}
}

// behindGateway spares a test the wait for silence.
func (m mock) behindGateway() mock { return m.or(refusing(modbus.ExceptionGatewayNoReply)) }

// mute is silent where m refuses.
func (m mock) mute() mock {
	return func(req modbus.Request) []byte {
		if reply := m(req); reply != nil && !modbus.Function(reply[1]).IsException() {
			return reply
		}
		return nil
	}
}

// and has both answer, one after the other.
func (m mock) and(other mock) mock {
	return func(req modbus.Request) []byte { return slices.Concat(m(req), other(req)) }
}

// showing has the holding registers from addr on read as values.
func (m mock) showing(addr uint16, values ...uint16) mock {
	return func(req modbus.Request) []byte {
		reply := m(req)
		if len(reply) < 2 || modbus.Function(reply[1]) != modbus.FuncReadHoldingRegisters {
			return reply
		}
		data := reply[2 : len(reply)-2]
		for i, v := range values {
			if at := 1 + 2*(int(addr)+i-int(binary.BigEndian.Uint16(req.Data))); at > 0 && at < len(data) {
				binary.BigEndian.PutUint16(data[at:], v)
			}
		}
		return rtuFrame(req.Unit, req.Function, data...)
	}
}
