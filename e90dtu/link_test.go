package e90dtu_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

var fast = sim.E90DTUAirspeed(62500)

// overLoopback returns the site's host on a real rtu+tcp link.
func overLoopback(t *testing.T, s *site) *e90dtu.Device {
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", s.near)
	expect.OK(t, err)
	t.Cleanup(func() { server.Close() })
	link, err := transport.Open(server.URL() + "?timeout=5s")
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return e90dtu.New(link, hostUnit)
}

func TestSensorOverALink(t *testing.T) {
	t.Parallel()
	s := newSite(t, fast, packets32)
	path, err := overLoopback(t, s).PathTo(t.Context(), remoteUnit)
	expect.OK(t, err)
	wantProbe(t, path)
	expect.Value(t, 32)(path.Settings().PacketLength, nil)
}

func TestFixedPointOverALink(t *testing.T) {
	t.Parallel()
	s := newUnevenSite(t, radioOptions{fast, fixedPoint, loraAddress(0xFFFF)}, radioOptions{fast, loraAddress(0x0103)})
	path, err := overLoopback(t, s).PathTo(t.Context(), remoteUnit, e90dtu.WithTarget(e90dtu.Target{Address: 0x0103, Channel: 23}))
	expect.OK(t, err)
	wantProbe(t, path)
	expect.OK(t, path.Remote().SetOutput(t.Context(), true))
	expect.Value(t, true)(s.remoteRadio.Output(), nil)
}

func TestAlarmsWhileRequestsRunOverALink(t *testing.T) {
	t.Parallel()
	s := newSite(t, fast, sim.E90DTURegisters(0x1B60, 1), sim.E90DTURegisters(0x1B64, 1, 15))
	s.remoteRadio.SetBattery(4.2)
	host := overLoopback(t, s)
	path, err := host.PathTo(t.Context(), remoteUnit)
	expect.OK(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	var requests sync.WaitGroup
	defer requests.Wait()
	defer cancel()
	requests.Go(func() {
		for ctx.Err() == nil {
			s.remoteRadio.SetBattery(3.5)
			// Its reply is 02 03 02, as an alarm is from its second byte.
			if channel, err := path.Remote().ReadChannel(ctx); ctx.Err() == nil {
				expect.Value(t, e90dtu.Channel(23))(channel, err)
			}
		}
	})
	heard := 0
	for alarm, err := range host.Alarms(ctx) {
		expect.Value(t, "unit 2: battery at 3.5 V")(alarm.String(), err)
		wantProbe(t, path)
		if heard++; heard == 4 {
			return
		}
	}
	t.Errorf("heard %d alarms of 4", heard)
}

// overPipe returns a link whose far end answers each request with the pieces
// that answer returns, 20 ms apart.
func overPipe(t *testing.T, answer func(request []byte) [][]byte) *transport.Link {
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		buf := make([]byte, 256)
		for n, err := far.Read(buf); err == nil; n, err = far.Read(buf) {
			for _, piece := range answer(buf[:n]) {
				time.Sleep(20 * time.Millisecond)
				_, _ = far.Write(piece)
			}
		}
	}()
	link, err := transport.Over(near, "rtu://?echo=off")
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return link
}

// For some units there is a battery voltage that equals the CRC of the five
// bytes before it, so the alarm holds a flawless reply with the value 4.
func TestAnAlarmIsNotTakenForAReply(t *testing.T) {
	tried := 0
	for unit := uint8(2); unit <= 247; unit++ {
		lookalike := sealed(fmt.Sprintf("%02X 03 02 00 04", unit))
		if millivolts := binary.BigEndian.Uint16(lookalike[5:]); millivolts > 5000 {
			continue
		}
		tried++
		synctest.Test(t, func(t *testing.T) {
			alarm, reply := sealed(fmt.Sprintf("AA % X", lookalike)), sealed(fmt.Sprintf("%02X 03 02 00 17", unit))
			link := overPipe(t, func([]byte) [][]byte { return slices.Collect(slices.Chunk(slices.Concat(alarm, reply), 1)) })
			path, err := e90dtu.NewPath(link, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: unit})
			expect.OK(t, err)
			expect.Value(t, e90dtu.Channel(23))(path.Remote().ReadChannel(t.Context()))
		})
	}
	if tried == 0 {
		t.Error("no unit has such an alarm")
	}
}

// A link remembers the replies that it is still owed, which a bus does not, and
// a retune's search leaves many.
func TestRetuneCutAtEveryStepOverALink(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"request lost", "air fades", "remote loses power", "cancelled on the air"} {
		t.Run(name, func(t *testing.T) {
			atEveryStep(t, func(t *testing.T) *site { return linkedSite(t, asleep) }, cutAndCheck(cuts[name]))
		})
	}
}

// linkedSite puts a link, over a pipe, between the driver and the host radio.
func linkedSite(t *testing.T, both ...sim.E90DTUOption) *site {
	s := newSite(t, both...)
	s.faults = modbustest.NewFaulty(linkTo(t, s.near))
	s.line = modbustest.NewRecorder(s.faults)
	s.host = e90dtu.New(s.line, hostUnit)
	return s
}

func linkTo(t *testing.T, bus *sim.Bus, opts ...transport.Option) *transport.Link {
	near, far := net.Pipe()
	stop, err := bus.Notify(nil, func(data []byte, _ error) { go far.Write(data) }) //nolint:errcheck // fails only once closed
	expect.OK(t, err)
	go func() {
		defer stop()
		buf := make([]byte, 256)
		for n, err := far.Read(buf); err == nil; n, err = far.Read(buf) {
			_ = bus.WriteRaw(context.Background(), buf[:n])
		}
	}()
	link, err := transport.Over(near, "rtu://?echo=off", opts...)
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	return link
}

func TestEventsOverALink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := linkedSite(t, sim.E90DTURegisters(0x1B60, 1), sim.E90DTURegisters(0x1B62, 1, 1))
		remote := s.path(t).Remote()
		startPolling(t, remote, polls("05 03 00 02 00 01"))
		replies, alarms, payloads := collect(t, remote.WatchPollReplies), collect(t, s.host.Alarms), collect(t, s.host.Receive)
		time.Sleep(10 * time.Second)
		s.remoteRadio.SetInput(true)
		time.Sleep(time.Second)
		expect.OK(t, s.far.WriteRaw(t.Context(), []byte("hello")))
		expect.OK(t, second(remote.ReadStatus(t.Context())))

		got := replies()
		expect.Value(t, 1)(len(got), nil)
		s.remoteRadio.PowerOff()
		expect.Value(t, "[1413]")(printed(got[0].Registers()))
		expect.Value(t, `[unit 2: input] ["hello"]`)(fmt.Sprintf("%v %q", alarms(), payloads()), nil)
	})
}

func TestPollRepliesInPieces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		radio := sim.NewBus(sim.NewE90DTU(remoteUnit, sim.E90DTURegisters(0x1838, 6, 1000, 0, 0x0503, 0, 1), sim.E90DTURegisters(0x1B58, 1)))
		sound, corrupt := sealed("05 03 02 05 85"), []byte(unhex("05 03 02 05 85 00 00"))
		link := overPipe(t, func(request []byte) [][]byte {
			m, ok := frame.RTU.Decode(request)
			if !ok {
				return slices.Collect(slices.Chunk(slices.Concat(corrupt, sealed("06 03 02 00 01"), sealed("05 04 02 00 01"), sound), 1))
			}
			resp, _ := radio.RoundTrip(t.Context(), modbus.Request{Unit: m.Unit, Function: m.Function, Data: m.Data})
			return [][]byte{frame.RTU.Append(nil, frame.Message{Unit: m.Unit, Function: resp.Function, Data: resp.Data})}
		})
		replies := collect(t, e90dtu.New(link, remoteUnit).WatchPollReplies)
		time.Sleep(time.Second)
		expect.OK(t, link.WriteRaw(t.Context(), []byte("now")))
		text, err := json.Marshal(replies())
		expect.Value(t, `[{"unit":5,"function":3,"frame":"`+withCRC("05 03 02 05 85")+
			`","entry":{"command":"05 03 00 00 00 01","timeout":"1s","interval":"0s"}}]`)(string(text), err)
	})
}

// A poll reply has the unit and function of a request here, and another length.
func TestRequestsAmongPollRepliesOverALink(t *testing.T) {
	for name, watched := range map[string]bool{"watched": true, "unwatched": false} {
		inBubble(t, name, func(t *testing.T) {
			s := linkedSite(t)
			path := s.path(t)
			startPolling(t, path.Remote(), polls("05 03 00 02 00 01"))
			replies := func() []e90dtu.PollReply { return nil }
			if watched {
				replies = collect(t, path.Remote().WatchPollReplies)
				time.Sleep(10 * time.Second) // it reads the entries first
			}
			probe := modbus.NewClient(path, probeUnit)
			const rounds = 20
			for i := range rounds {
				time.AfterFunc(time.Duration(i)*25*time.Millisecond, s.remoteRadio.Poll)
				expect.Value(t, "[223 1851]")(printed(probe.ReadHoldingRegisters(t.Context(), 0x0030, 2)))
				time.Sleep(time.Second)
			}
			s.remoteRadio.PowerOff()
			got := replies()
			for _, r := range got {
				expect.Value(t, "[1413]")(printed(r.Registers()))
			}
			if watched {
				expect.Value(t, rounds)(len(got), nil)
			}
		})
	}
}
