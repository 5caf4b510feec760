package e831_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
	"github.com/modbuskit/modbuskit/units"
)

// patience only keeps a broken test from hanging.
const patience = 20 * time.Second

// A wire is a real link to a simulated module.
type wire struct {
	*transport.Link
	reports e831.Reports // the port that it leads to
	drop    func()       // cuts its connection
	beat    func()       // has the module send a heartbeat, if it dials in
}

type wiring func(*testing.T, *sim.E831) wire

func opened(t *testing.T, server *sim.Server, reports e831.Reports) wire {
	t.Cleanup(func() { server.Close() })
	link, err := transport.Open(server.URL(), transport.WithTimeout(patience), transport.WithEcho(false))
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return wire{Link: link, reports: reports, drop: server.Disconnect, beat: func() {}}
}

func served(scheme string) wiring {
	return func(t *testing.T, module *sim.E831) wire {
		expect.Sockets(t, scheme)
		server, err := sim.Serve(scheme+"://127.0.0.1:0", module.Network())
		expect.OK(t, err)
		return opened(t, server, e831.ReportsNetwork)
	}
}

func onRS485(t *testing.T, module *sim.E831) wire {
	server, err := sim.ServePTY("rtu", sim.NewBus(module))
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	expect.OK(t, err)
	return opened(t, server, e831.ReportsRS485)
}

// tcpWirings returns every way to reach a module over TCP.
func tcpWirings() map[string]wiring {
	all := map[string]wiring{}
	for _, scheme := range []string{"tcp", "rtu+tcp"} {
		all[scheme] = served(scheme)
		for _, mode := range registeringModes {
			all[fmt.Sprint(scheme, " ", mode)] = dialledIn(scheme, mode)
		}
	}
	return all
}

// allAtOnce runs a subtest for each case. They mostly wait for sockets, and
// t.Parallel would run only as many at a time as there are cores.
func allAtOnce[C any](t *testing.T, cases map[string]C, test func(*testing.T, C)) {
	var subtests sync.WaitGroup
	for name, c := range cases {
		subtests.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
	subtests.Wait()
}

func eachWiring(t *testing.T, wirings map[string]wiring, test func(*testing.T, *sim.E831, wire)) {
	allAtOnce(t, wirings, func(t *testing.T, connect wiring) {
		module := sim.NewE831(1)
		test(t, module, connect(t, module))
	})
}

// A beginning tells when a watch has made its first read of the inputs.
type beginning struct {
	*transport.Link
	begun func()
}

func (b beginning) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if req.Function == modbus.FuncReadDiscreteInputs {
		defer b.begun()
	}
	return b.Link.RoundTrip(ctx, req)
}

// watchOver starts WatchInputs, and returns what gives its next result.
func watchOver(t *testing.T, w wire) (next func() (e831.InputChange, error)) {
	begun := make(chan struct{})
	d := e831.New(beginning{w.Link, sync.OnceFunc(func() { close(begun) })}, 1, e831.WithWatchInterval(0))
	expect.OK(t, d.SetInputReports(t.Context(), w.reports))

	type result struct {
		change e831.InputChange
		err    error
	}
	results := make(chan result, 1000)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	var watcher sync.WaitGroup
	t.Cleanup(func() { cancel(); watcher.Wait() })
	watcher.Go(func() {
		defer close(results)
		for change, err := range d.WatchInputs(ctx) {
			results <- result{change, err}
		}
	})
	select {
	case <-begun:
	case r := <-results:
		t.Fatalf("the watch did not begin: %v", r.err)
	}
	return func() (e831.InputChange, error) {
		t.Helper()
		r, ok := <-results
		if !ok {
			t.Fatal("the watch has ended")
		}
		return r.change, r.err
	}
}

func TestWatchWhileRequestsRunOnTheSameLink(t *testing.T) {
	t.Parallel()
	wirings := tcpWirings()
	wirings["udp"], wirings["rtu+udp"], wirings["rs485"] = served("udp"), served("rtu+udp"), onRS485
	eachWiring(t, wirings, func(t *testing.T, module *sim.E831, w wire) {
		next := watchOver(t, w)
		ctx, d := t.Context(), e831.New(w, 1)
		for round := range 6 {
			on := round%2 == 0
			var requests sync.WaitGroup
			for channel := 1; channel <= 3; channel++ {
				requests.Go(func() {
					w.beat()
					if err := d.SetRelay(ctx, channel, on); err != nil {
						t.Error(err)
					}
					module.SetInput(channel, on)
					expect.Value(t, on)(d.ReadRelay(ctx, channel))
				})
			}
			requests.Wait()

			var seen e831.ChannelSet
			for range 3 {
				change, err := next()
				if err != nil || change.Closed != on || change.Inferred {
					t.Fatalf("round %d: got %v, %v", round, change, err)
				}
				seen = seen.With(change.Channel, true)
			}
			expect.Value(t, e831.Channels(1, 2, 3))(seen, nil)
		}
	})
}

func TestWatchGoesOnAcrossReconnects(t *testing.T) {
	t.Parallel()
	eachWiring(t, tcpWirings(), func(t *testing.T, module *sim.E831, w wire) {
		next := watchOver(t, w)
		for channel := 1; channel <= 2; channel++ {
			w.drop()
			module.SetInput(channel, true) // its report has no connection to take
			change, err := next()
			expect.Error(t, err, modbus.ErrEventsMissed, "e831 unit 1: watch inputs: ")
			for errors.Is(err, modbus.ErrEventsMissed) {
				change, err = next()
			}
			if err != nil || change.Channel != channel || !change.Closed {
				t.Fatalf("got %v, %v; want input %d closed", change, err, channel)
			}
			module.SetInput(channel, false)
			expect.Value(t, e831.InputChange{Channel: channel})(next())
		}
		expect.OK(t, w.Close())
		expect.Error(t, second(next()), modbus.ErrClosed, "watch inputs")
	})
}

func TestDevicesBehindAMaster(t *testing.T) {
	t.Parallel()
	wirings := map[string]wiring{"served": served("rtu+tcp"), "dialled in": dialledIn("rtu+tcp", e831.RegistrationMACEveryPacket)}
	eachWiring(t, wirings, func(t *testing.T, gateway *sim.E831, w wire) {
		ctx, tank, other := t.Context(), sim.NewECTDS10(4), sim.NewE831(2)
		sim.NewBus(gateway, tank, other)
		tank.SetConductivity(900)

		err := e831.New(w, 2, e831.WithTimeout(20*time.Millisecond)).SetRelay(ctx, 6, true)
		expect.Error(t, err, modbus.ErrTimeout, "e831 unit 2") // a slave passes nothing on

		expect.OK(t, e831.New(w, 1).SetRole(ctx, e831.RoleMaster))
		w.beat()
		expect.Value(t, units.MicrosiemensPerCm(900))(ectds10.New(w, 4).ReadConductivity(ctx))
		expect.OK(t, e831.New(w, 2).SetRelay(ctx, 5, true))
		expect.Value(t, e831.Channels(5))(e831.New(w, 2).ReadRelays(ctx))
		expect.Value(t, e831.Channels())(e831.New(w, 1).ReadRelays(ctx))

		// The module behind reports to RS-485, which the master passes on.
		behind := e831.New(w, 2)
		expect.OK(t, behind.SetInputReports(ctx, e831.ReportsRS485))
		watching, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		for closed, err := range behind.WatchInputStates(watching) {
			expect.OK(t, err)
			if closed.Has(3) {
				return
			}
			other.SetInput(3, true)
		}
		t.Error("the report never came")
	})
}
