package report

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

// A kind is a device's checks, and its simulator at unit 1. Use it in a bubble.
type kind struct {
	Device
	simulate func() sim.Device
}

var (
	relays = kind{E831(), func() sim.Device { return sim.NewE831(1) }}
	probe  = kind{ECTDS10(), func() sim.Device { return sim.NewECTDS10(1) }}
	radio  = radioWith()
	supply = supplyWith(Supply{})
	kinds  = []kind{relays, probe, radio, supply}
)

func radioWith(opts ...sim.E90DTUOption) kind {
	return kind{E90DTU(), func() sim.Device { return sim.NewE90DTU(1, opts...) }}
}

func supplyWith(s Supply, opts ...sim.PSUOption) kind {
	return kind{PSU(s), func() sim.Device { return sim.NewPSU(1, opts...) }}
}

// A quirk is a way in which a device differs from its simulator.
type quirk func(t *testing.T, device modbus.Transport) modbus.Transport

func (k kind) with(t *testing.T, quirks ...quirk) modbus.Transport {
	var device modbus.Transport = sim.NewBus(k.simulate())
	for _, q := range quirks {
		device = q(t, device)
	}
	return device
}

func (k kind) report(t *testing.T, quirks ...quirk) Report {
	t.Helper()
	report, err := Run(t.Context(), k.with(t, quirks...), 1, k.Device)
	expect.OK(t, err)
	return report
}

// editing lets edit change the data of each reply that is no exception.
func editing(edit func(read span, data []byte) []byte) quirk {
	return func(_ *testing.T, device modbus.Transport) modbus.Transport {
		return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
			resp, err := device.RoundTrip(ctx, req)
			if err == nil && resp.Function.IsRead() {
				data := edit(spanOf(req), resp.Data[1:])
				resp.Data = append([]byte{byte(len(data))}, data...)
			}
			return resp, err
		})
	}
}

func showing(function modbus.Function, addr uint16, values ...uint16) quirk {
	return editing(func(read span, data []byte) []byte {
		for i, v := range values {
			if at := (span{function, addr + uint16(i), 1}); read.covers(at) {
				binary.BigEndian.PutUint16(data[2*(at.addr-read.addr):], v)
			}
		}
		return data
	})
}

func holds(addr uint16, values ...uint16) quirk {
	return showing(modbus.FuncReadHoldingRegisters, addr, values...)
}

func measures(addr uint16, values ...uint16) quirk {
	return showing(modbus.FuncReadInputRegisters, addr, values...)
}

// holdsText fills n registers, with zeros after the text.
func holdsText(addr uint16, n int, text string) quirk {
	return holds(addr, toWords([]byte(text+strings.Repeat("\x00", 2*n-len(text))))...)
}

func filledWith(b byte) quirk {
	return editing(func(_ span, data []byte) []byte { return slices.Repeat([]byte{b}, len(data)) })
}

// failing gives the reads that when accepts an exception, or any other error.
func failing(err error, when func(span) bool) quirk {
	return func(_ *testing.T, device modbus.Transport) modbus.Transport {
		return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
			var code modbus.Exception
			switch {
			case !when(spanOf(req)):
				return device.RoundTrip(ctx, req)
			case errors.As(err, &code):
				return modbus.Response{Function: req.Function | modbus.ExceptionBit, Data: []byte{byte(code)}}, nil
			}
			return modbus.Response{}, err
		})
	}
}

func touching(s span) func(span) bool { return func(read span) bool { return read.covers(s) } }

func refuses(s span) quirk { return failing(modbus.ExceptionIllegalAddress, touching(s)) }
func ignores(s span) quirk { return failing(modbus.ErrTimeout, touching(s)) }

// after has the supply's owner do something first.
func after(do func(context.Context, *psu.Device) error) quirk {
	return func(t *testing.T, device modbus.Transport) modbus.Transport {
		expect.OK(t, do(t.Context(), psu.New(device, 1)))
		return device
	}
}

// switchedOn puts 12 V on the simulator's 10 Ω.
var switchedOn = after(func(ctx context.Context, d *psu.Device) error {
	return errors.Join(d.SetVoltageAndCurrent(ctx, 12, 2), d.SetOutput(ctx, true))
})

func (r Report) finding(t *testing.T, start string) Finding {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(r.Assumptions), func(f Finding) bool { return !strings.HasPrefix(f.Assumption, start) })
	if len(found) != 1 {
		t.Fatalf("%d assumptions start with %q", len(found), start)
	}
	return found[0]
}
