package transport_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

type asGoburrow = transport.GoburrowAdapter

var _ transport.GoburrowClient = (*asGoburrow)(nil)

// answering returns an adapter whose unit 17 always gives reply, and the request that it last got.
func answering(reply []byte) (*asGoburrow, *[]byte) {
	got := new([]byte)
	return transport.AsGoburrow(modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		*got = append([]byte{req.Unit, byte(req.Function)}, req.Data...)
		return modbus.Response{Function: modbus.Function(reply[0]), Data: reply[1:]}, nil
	}), 17), got
}

// The exchanges are the examples in the Modbus application protocol specification.
func TestAsGoburrowCarriesAndChecksEachFunction(t *testing.T) {
	for _, tc := range []struct {
		call                  func(*asGoburrow) ([]byte, error)
		request, reply, gives string
	}{
		{func(g *asGoburrow) ([]byte, error) { return g.ReadCoils(19, 19) }, "01 0013 0013", "01 03 CD6B05", "CD6B05"},
		{func(g *asGoburrow) ([]byte, error) { return g.ReadDiscreteInputs(196, 22) }, "02 00C4 0016", "02 03 ACDB35", "ACDB35"},
		{func(g *asGoburrow) ([]byte, error) { return g.ReadHoldingRegisters(107, 3) }, "03 006B 0003", "03 06 022B00000064", "022B00000064"},
		{func(g *asGoburrow) ([]byte, error) { return g.ReadInputRegisters(8, 1) }, "04 0008 0001", "04 02 000A", "000A"},
		{func(g *asGoburrow) ([]byte, error) { return g.WriteSingleCoil(172, 0xFF00) }, "05 00AC FF00", "05 00AC FF00", "FF00"},
		{func(g *asGoburrow) ([]byte, error) { return g.WriteSingleRegister(1, 3) }, "06 0001 0003", "06 0001 0003", "0003"},
		{func(g *asGoburrow) ([]byte, error) { return g.WriteMultipleCoils(19, 10, unhex("CD01")) }, "0F 0013 000A 02 CD01", "0F 0013 000A", "000A"},
		{func(g *asGoburrow) ([]byte, error) { return g.WriteMultipleRegisters(1, 2, unhex("000A0102")) }, "10 0001 0002 04 000A0102", "10 0001 0002", "0002"},
		{func(g *asGoburrow) ([]byte, error) { return g.MaskWriteRegister(4, 0xF2, 0x25) }, "16 0004 00F2 0025", "16 0004 00F2 0025", "00F2 0025"},
		{
			func(g *asGoburrow) ([]byte, error) {
				return g.ReadWriteMultipleRegisters(3, 6, 14, 3, unhex("00FF00FF00FF"))
			},
			"17 0003 0006 000E 0003 06 00FF00FF00FF", "17 0C 00FE0ACD00010003000D00FF", "00FE0ACD00010003000D00FF",
		},
		{func(g *asGoburrow) ([]byte, error) { return g.ReadFIFOQueue(1246) }, "18 04DE", "18 0006 0002 01B8 1284", "01B8 1284"},
		{func(g *asGoburrow) ([]byte, error) { return g.ReadFIFOQueue(1246) }, "18 04DE", "18 0007 0002 01B8 1284", "01B8 1284"}, // as goburrow counts
	} {
		reply := unhex(tc.reply)
		g, request := answering(reply)
		if got, err := tc.call(g); err != nil || !bytes.Equal(got, unhex(tc.gives)) || !bytes.Equal(*request, unhex("11"+tc.request)) {
			t.Errorf("%s: sent [% X] and got [% X], %v", tc.request, *request, got, err)
		}

		g, _ = answering([]byte{reply[0] | 0x80, 2})
		_, err := tc.call(g)
		wantErrors(t, err, modbus.ExceptionIllegalAddress)

		changed := slices.Clone(reply)
		changed[1]++
		for _, bad := range [][]byte{reply[:1], reply[:len(reply)-1], append(slices.Clone(reply), 0, 0), changed} {
			g, _ = answering(bad)
			_, err := tc.call(g)
			if !errors.Is(err, modbus.ErrBadReply) || errors.Is(err, modbus.ErrOutcomeUnknown) != (reply[0] > 4) {
				t.Errorf("%s: [% X] gives %v", tc.request, bad, err)
			}
		}
	}
}

func TestAsGoburrowLimits(t *testing.T) {
	registers := func(n uint16) []byte { return make([]byte, 2*n) }
	for i, tc := range []struct {
		limit uint16
		call  func(g *asGoburrow, n uint16) ([]byte, error)
	}{
		{2000, func(g *asGoburrow, n uint16) ([]byte, error) { return g.ReadCoils(0, n) }},
		{2000, func(g *asGoburrow, n uint16) ([]byte, error) { return g.ReadDiscreteInputs(0, n) }},
		{125, func(g *asGoburrow, n uint16) ([]byte, error) { return g.ReadHoldingRegisters(0, n) }},
		{125, func(g *asGoburrow, n uint16) ([]byte, error) { return g.ReadInputRegisters(0, n) }},
		{1968, func(g *asGoburrow, n uint16) ([]byte, error) {
			return g.WriteMultipleCoils(0, n, make([]byte, (n+7)/8))
		}},
		{123, func(g *asGoburrow, n uint16) ([]byte, error) { return g.WriteMultipleRegisters(0, n, registers(n)) }},
		{125, func(g *asGoburrow, n uint16) ([]byte, error) {
			return g.ReadWriteMultipleRegisters(0, n, 0, 1, registers(1))
		}},
		{121, func(g *asGoburrow, n uint16) ([]byte, error) {
			return g.ReadWriteMultipleRegisters(0, 1, 0, n, registers(n))
		}},
		{0xFF00, func(g *asGoburrow, n uint16) ([]byte, error) { return g.WriteSingleCoil(0, max(n, 1)) }},
		{2, func(g *asGoburrow, n uint16) ([]byte, error) { return g.WriteMultipleRegisters(0, 2, registers(n)) }},
	} {
		g, request := answering([]byte{0})
		for _, n := range []uint16{0, tc.limit + 1} {
			_, err := tc.call(g, n)
			wantErrors(t, err, modbus.ErrInvalid)
		}
		if *request != nil {
			t.Errorf("case %d sent [% X]", i, *request)
		}
		if _, err := tc.call(g, tc.limit); *request == nil {
			t.Errorf("case %d refuses %d: %v", i, tc.limit, err)
		}
	}
}

func TestAsGoburrowQueueLength(t *testing.T) {
	for n, ok := range map[byte]bool{0: true, 31: true, 32: false} {
		g, _ := answering(append([]byte{0x18, 0, 2 + 2*n, 0, n}, make([]byte, 2*n)...))
		if got, err := g.ReadFIFOQueue(0); (err == nil) != ok || ok && len(got) != 2*int(n) {
			t.Errorf("a queue of %d gives [% X], %v", n, got, err)
		}
	}
}
