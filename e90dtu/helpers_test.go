package e90dtu_test

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The units on a site.
const (
	hostUnit   = 1
	remoteUnit = 2
	probeUnit  = 5
)

func second[V any](_ V, err error) error { return err }

func printed[V any](v V, err error) (string, error) { return fmt.Sprint(v), err }

// edit adapts a change that cannot fail.
func edit[C any](change func(*C)) func(*C) error {
	return func(c *C) error {
		change(c)
		return nil
	}
}

// inBubble runs a subtest in which waiting costs no real time.
func inBubble(t *testing.T, name string, f func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

func unhex(text string) e90dtu.Bytes {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return e90dtu.Bytes(b)
}

// sealed returns the bytes in text with their CRC.
func sealed(text string) []byte {
	b := []byte(unhex(text))
	return binary.LittleEndian.AppendUint16(b, frame.CRC(b))
}

func withCRC(text string) string { return fmt.Sprintf("% X", sealed(text)) }

// exchange is modbustest.RTU for frames that are written without their CRC.
func exchange(request, reply string) modbustest.Exchange {
	return modbustest.RTU(withCRC(request), withCRC(reply))
}

func echoed(request string) modbustest.Exchange { return exchange(request, request) }

// scripted returns a driver on a radio that expects exactly these exchanges.
func scripted(t *testing.T, exchanges ...modbustest.Exchange) *e90dtu.Device {
	return e90dtu.New(modbustest.NewScript(t, exchanges...), hostUnit)
}

// A site is a host and a remote, with a probe at 1413 µS/cm behind the remote.
type site struct {
	hostRadio, remoteRadio *sim.E90DTU
	air                    *sim.Air
	near, far              *sim.Bus
	faults                 *modbustest.Faulty
	line                   *modbustest.Recorder // in front of faults
	host                   *e90dtu.Device
}

type radioOptions = []sim.E90DTUOption

// newSite gives both radios the same options.
func newSite(t *testing.T, both ...sim.E90DTUOption) *site { return newUnevenSite(t, both, both) }

func newUnevenSite(t *testing.T, host, remote radioOptions) *site {
	s := &site{
		hostRadio:   sim.NewE90DTU(hostUnit, host...),
		remoteRadio: sim.NewE90DTU(remoteUnit, append(radioOptions{sim.E90DTUInMode(sim.E90DTURemote)}, remote...)...),
	}
	t.Cleanup(s.remoteRadio.PowerOff)
	probe := sim.NewECTDS10(probeUnit)
	probe.SetConductivity(1413)
	s.air, s.near, s.far = sim.NewAir(s.hostRadio, s.remoteRadio), sim.NewBus(s.hostRadio), sim.NewBus(s.remoteRadio, probe)
	s.faults = modbustest.NewFaulty(s.near)
	s.line = modbustest.NewRecorder(s.faults)
	s.host = e90dtu.New(s.line, hostUnit)
	return s
}

// path returns the path to the remote, and forgets the requests that found it.
func (s *site) path(t *testing.T, opts ...e90dtu.PathOption) *e90dtu.Path {
	t.Helper()
	path, err := s.host.PathTo(t.Context(), remoteUnit, opts...)
	expect.OK(t, err)
	s.line.Reset()
	return path
}

// requests returns how many requests have gone to unit.
func (s *site) requests(unit uint8) int {
	return len(slices.DeleteFunc(s.line.Exchanges(), func(e modbustest.Exchange) bool { return e.Request.Unit != unit }))
}

// wantWrites compares the writes so far, as unit, function and data in hex.
func (s *site) wantWrites(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for _, e := range s.line.Writes() {
		got = append(got, fmt.Sprintf("%02X %02X % X", e.Request.Unit, uint8(e.Request.Function), e.Request.Data))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got writes %q, want %q", got, want)
	}
}

func wantProbe(t *testing.T, path modbus.Transport) {
	t.Helper()
	expect.Value(t, units.MicrosiemensPerCm(1413))(ectds10.New(path, probeUnit).ReadConductivity(t.Context()))
}

// Options for the simulator, by the manual's addresses and codes.
var (
	asleep     = sim.E90DTULowPower(2*time.Second, 5*time.Second, 5*time.Second)
	fixedPoint = sim.E90DTURegisters(0x0B78, 1)
	packets32  = sim.E90DTURegisters(0x0B81, 3)
)

func loraAddress(a uint16) sim.E90DTUOption { return sim.E90DTURegisters(0x0B6F, a) }

// collect ranges over a stream in the background, inside a bubble. The result
// waits a minute for stragglers, and then ends the stream.
func collect[E any](t *testing.T, stream func(context.Context) iter.Seq2[E, error]) (result func() []E) {
	ctx, cancel := context.WithCancel(t.Context())
	var events []E
	done := make(chan struct{})
	go func() {
		defer close(done)
		for event, err := range stream(ctx) {
			if err != nil {
				t.Error(err)
			}
			events = append(events, event)
		}
	}()
	synctest.Wait()
	return func() []E {
		time.Sleep(time.Minute)
		cancel()
		<-done
		return events
	}
}

// lastError returns the error that ends a stream at once.
func lastError[E any](stream iter.Seq2[E, error]) (last error) {
	for _, err := range stream {
		last = err
	}
	return last
}
