package ectds10_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// patience only keeps a broken test from hanging.
const patience = 20 * time.Second

var factoryReading = ectds10.Reading{Temperature: 25, Conductivity: 1413, Salinity: 777, TDS: 707}

// connect returns a real link to bus: a socket, or else a pseudo-terminal.
func connect(t *testing.T, bus *sim.Bus, scheme string, opts ...transport.Option) *transport.Link {
	t.Helper()
	serve, where := sim.ServePTY, scheme
	if strings.Contains(scheme, "+") {
		serve, where = sim.Serve, scheme+"://127.0.0.1:0"
	}
	server, err := serve(where, bus)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	ok(t, err)
	t.Cleanup(func() { server.Close() })
	link, err := transport.Open(server.URL(), append(opts, transport.WithTimeout(patience), transport.WithEcho(false))...)
	ok(t, err)
	t.Cleanup(func() { link.Close() })
	return link
}

func wantSilence(t *testing.T, link modbus.Transport) {
	t.Helper()
	expect.Error(t, failure(ectds10.New(link, 1, ectds10.WithTimeout(20*time.Millisecond)).Read(t.Context())), modbus.ErrTimeout, "read")
}

func TestSwitchingToASCII(t *testing.T) {
	t.Parallel()
	for _, carrier := range []string{"", "+tcp"} {
		t.Run("ascii"+carrier, func(t *testing.T) {
			ctx, b := t.Context(), newBench(t)
			rtu := connect(t, b.bus, "rtu"+carrier)
			ok(t, ectds10.New(rtu, 1).SetProtocol(ctx, ectds10.ProtocolASCII))
			wantSilence(t, connect(t, b.bus, "ascii"+carrier))

			b.world.PowerCycle()
			wantSilence(t, rtu)
			probe := ectds10.New(connect(t, b.bus, "ascii"+carrier), 1)
			reading, err := probe.Read(ctx)
			want(t, reading, err, factoryReading)

			saved := ectds10.Calibration{Point1413: 203, Point12880: 1700}
			ok(t, probe.SetCalibration(ctx, saved))
			ok(t, probe.SetCompensation(ctx, ectds10.CompensationOff))
			points, err := b.probe.ReadCalibration(ctx)
			want(t, points, err, saved)
			compensation, err := b.probe.ReadCompensation(ctx)
			want(t, compensation, err, ectds10.CompensationOff)
		})
	}
}

func TestANewBaudRateNeedsANewLink(t *testing.T) {
	t.Parallel()
	ctx, b := t.Context(), newBench(t)
	old := connect(t, b.bus, "rtu")
	ok(t, ectds10.New(old, 1).SetSerial(ctx, modbus.Serial{Baud: 19200}))
	serial, err := ectds10.New(old, 1).ReadSerial(ctx)
	want(t, serial.String(), err, "19200 8N1")

	b.world.PowerCycle()
	wantSilence(t, old)
	reading, err := ectds10.New(connect(t, b.bus, "rtu", transport.WithBaud(19200)), 1).Read(ctx)
	want(t, reading, err, factoryReading)
}

func TestActiveOutputOnALink(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	// The shortest interval is a real second, so all links wait for it at once.
	schemes := map[string]ectds10.Protocol{
		"rtu": ectds10.ProtocolRTU, "rtu+tcp": ectds10.ProtocolRTU, "ascii": ectds10.ProtocolASCII, "ascii+tcp": ectds10.ProtocolASCII,
	}
	var links sync.WaitGroup
	defer links.Wait()
	for scheme, protocol := range schemes {
		links.Go(func() {
			t.Run(scheme, func(t *testing.T) {
				b := newBench(t)
				ok(t, errors.Join(b.probe.SetProtocol(ctx, protocol), b.probe.SetActiveOutput(ctx, time.Second)))
				link := connect(t, b.bus, scheme)
				b.world.PowerCycle()
				for output, err := range ectds10.New(link, 1).WatchActiveOutput(ctx) {
					want(t, output.Registers, err, []uint16{2500, 0, 1413, 777, 707})
					want(t, link.Stats().BytesSent, nil, 0)
					return
				}
				t.Error("no output came")
			})
		})
	}
}
