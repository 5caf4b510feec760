package scan

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func answering(answer func(modbus.Request) (modbus.Response, error)) modbus.Transport {
	return modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) { return answer(req) })
}

func filledWith(b byte) modbus.Transport {
	return answering(func(req modbus.Request) (modbus.Response, error) {
		n := 2 * req.Data[len(req.Data)-1]
		return modbus.Response{Function: req.Function, Data: append([]byte{n}, bytes.Repeat([]byte{b}, int(n))...)}, nil
	})
}

func refusing(e modbus.Exception) modbus.Transport {
	return answering(func(req modbus.Request) (modbus.Response, error) {
		return modbus.Response{Function: req.Function | modbus.ExceptionBit, Data: []byte{byte(e)}}, nil
	})
}

func failing(err error) modbus.Transport {
	return answering(func(modbus.Request) (modbus.Response, error) { return modbus.Response{}, err })
}

// mute is a device that stays silent where it should refuse.
func mute(t *testing.T, d sim.Device) modbus.Transport {
	bus := sim.NewBus(d)
	return answering(func(req modbus.Request) (modbus.Response, error) {
		resp, err := bus.RoundTrip(t.Context(), req)
		if resp.Function.IsException() {
			return modbus.Response{}, modbus.ErrTimeout
		}
		return resp, err
	})
}

func TestUnit(t *testing.T) {
	for name, c := range map[string]struct {
		line     modbus.Transport
		thorough bool
		want     string // empty if nothing is found
		err      error
	}{
		"all zeros":             {line: filledWith(0), want: "unknown"},
		"all ones":              {line: filledWith(0xFF), want: "unknown"},
		"refuses all":           {line: refusing(modbus.ExceptionIllegalFunction), want: "unknown"},
		"empty gateway":         {line: refusing(modbus.ExceptionGatewayNoReply), thorough: true},
		"silence":               {line: failing(modbus.ErrTimeout), thorough: true},
		"garbled":               {line: failing(modbus.ErrBadReply), err: modbus.ErrBadReply},
		"dead link":             {line: failing(modbus.ErrClosed), err: modbus.ErrClosed},
		"mute module":           {line: mute(t, sim.NewE831(1))},
		"mute module, thorough": {line: mute(t, sim.NewE831(1)), thorough: true, want: "e831"},
		"mute radio, thorough":  {line: mute(t, sim.NewE90DTU(1)), thorough: true, want: "e90dtu"},
		"mute probe":            {line: mute(t, sim.NewECTDS10(1)), want: "ectds10"},
	} {
		g, found, err := Unit(t.Context(), c.line, new(Census), 1, c.thorough)
		if !errors.Is(err, c.err) || found != (c.want != "") || found && g.Device != c.want {
			t.Errorf("%s: got %v, %v, %v", name, g, found, err)
		}
	}
}

func TestCensusReadsEachFraming(t *testing.T) {
	for scheme, reply := range map[string]string{
		"rtu+tcp": "\x01\x03\x02\x00\x01\x79\x84",
		"ascii":   ":0103020001F9\r\n",
		"tcp":     "\x00\x07\x00\x00\x00\x05\x01\x03\x02\x00\x01",
	} {
		c := Census{Scheme: scheme}
		c.begin(1)
		c.expect(modbus.Request{Function: modbus.FuncReadHoldingRegisters, Data: []byte{0, 0, 0, 1}})
		c.Observe(transport.Trace{Kind: transport.TraceSent})
		c.Observe(transport.Trace{Kind: transport.TraceReceived, Bytes: []byte(reply)})
		for n := range len(reply) - 2 {
			c.Observe(transport.Trace{Kind: transport.TraceDiscarded, Bytes: []byte(reply[:n])})
		}
		if c.foundSeveral() {
			t.Errorf("%s: one reply and some noise passed for two", scheme)
		}
		if c.Observe(transport.Trace{Kind: transport.TraceDiscarded, Bytes: []byte(reply)}); !c.foundSeveral() {
			t.Errorf("%s: the second reply went unnoticed", scheme)
		}
	}
}
