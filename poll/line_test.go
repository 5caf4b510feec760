package poll_test

import (
	"context"
	"errors"
	"net"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/poll"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

const period = 5 * sec

// A line is probes on a 9600-baud bus behind a gateway, with a real link and a
// poller that reads each every 5 s.
type line struct {
	bus    *sim.Bus
	link   *transport.Link
	poller *poll.Poller
	probes []*sim.ECTDS10
	points []*poll.Point[ectds10.Reading]

	mu       sync.Mutex
	conn     net.Conn
	refusing bool
	busy     map[uint8]time.Duration // from each unit's requests to the end of their waits
	asked    uint8
	askedAt  time.Time
}

func newLine(t *testing.T, probes int) *line {
	l := &line{bus: sim.NewBus(), poller: poll.New(), busy: map[uint8]time.Duration{}}
	dial := l.bus.Dialer(9600)
	link, err := transport.Open("rtu+tcp://gateway:502?baud=9600", transport.WithTrace(l.trace),
		transport.WithDialer(func(ctx context.Context, network, address string) (conn net.Conn, err error) {
			l.mu.Lock()
			defer l.mu.Unlock()
			if l.refusing {
				return nil, errors.New("connection refused")
			}
			l.conn, err = dial(ctx, network, address)
			return l.conn, err
		}))
	expect.OK(t, err)
	t.Cleanup(func() { link.Close() })
	l.link = link
	for i := range probes {
		unit := uint8(11 + i)
		l.probes = append(l.probes, sim.NewECTDS10(unit))
		l.bus.Attach(l.probes[i])
		l.points = append(l.points, poll.Add(l.poller, strconv.Itoa(i), period, ectds10.New(link, unit).Read))
	}
	return l
}

// trace charges a unit with the time until the next request, or its timeout.
func (l *line) trace(t transport.Trace) {
	if t.Kind != transport.TraceSent {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.busy[l.asked] += min(time.Since(l.askedAt), 1050*time.Millisecond)
	l.asked, l.askedAt = t.Bytes[0], time.Now()
}

func (l *line) refuse(on bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refusing = on; on {
		l.conn.Close()
	}
}

// silence is a gateway that keeps its connection, and has lost its bus.
func (l *line) silence(on bool) {
	for _, probe := range l.probes[2:] {
		if on {
			probe.PowerOff()
		} else {
			probe.PowerCycle()
		}
	}
}

func TestTwoDeadUnitsOf14TakeLittleOfTheBus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const length = 20 * time.Minute
		l := newLine(t, 14)
		l.probes[0].PowerOff()
		l.probes[1].PowerOff()
		runFor(t, l.poller, length)
		share := float64(l.busy[11]+l.busy[12]) / float64(length)
		t.Logf("the dead units took %.1f %% of the bus", 100*share)
		if share < 0.03 || share >= 0.08 {
			t.Error("want under 8 %, but a try each minute")
		}
	})
}

func TestWiredProbesKeepTheirReadingsBesideADeadRemote(t *testing.T) {
	for _, tt := range []struct {
		wake, early time.Duration
		everWorked  bool
	}{{2 * sec, 0, false}, {4 * sec, 0, false}, {2 * sec, 5 * sec, false}, {4 * sec, sec, true}} {
		synctest.Test(t, func(t *testing.T) {
			const length = 30 * time.Minute
			l, sleepy := newLine(t, 4), sim.E90DTULowPower(tt.wake, tt.early, sec)
			host, remote := sim.NewE90DTU(1, sleepy), sim.NewE90DTU(2, sleepy, sim.E90DTUInMode(sim.E90DTURemote))
			l.bus.Attach(host)
			sim.NewBus(remote, sim.NewECTDS10(5))
			sim.NewAir(host, remote)
			probe := ectds10.New(e90dtu.New(l.link, 1).Path(2), 5)
			if tt.everWorked {
				_, err := probe.Read(t.Context())
				expect.OK(t, err)
			}
			remote.PowerOff()
			tank := poll.Add(l.poller, "tank", period, probe.Read)
			runFor(t, l.poller, length)
			least := 1.0
			for _, point := range l.points {
				s := point.Stats()
				least = min(least, float64(s.Reads-s.Failures)/float64(length/period))
			}
			t.Logf("%+v: the remote left each probe %.0f %% of its readings", tt, 100*least)
			if least < 0.8 || tank.Stats().Backoff != time.Minute {
				t.Errorf("want 80 %%; the tank has %+v", tank.Stats())
			}
		})
	}
}

func TestADeadRemoteBacksOffUnderADeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLine(t, 0)
		l.bus.Attach(sim.NewE90DTU(1))
		tank := poll.Add(l.poller, "tank", period, ectds10.New(e90dtu.New(l.link, 1).Path(2), 5).Read, poll.WithTimeout(sec))
		runFor(t, l.poller, 5*time.Minute)
		expect.Value(t, time.Minute)(tank.Stats().Backoff, nil)
	})
}

func TestValuesAreBackSoonAfterAnOutage(t *testing.T) {
	for _, tt := range []struct {
		name   string
		outage func(*line, bool)
		living int
	}{{"refusing", (*line).refuse, 12}, {"refusing", (*line).refuse, 1}, {"silent", (*line).silence, 12}, {"silent", (*line).silence, 2}} {
		for _, length := range []time.Duration{3 * sec, 8 * sec, 31 * sec, 77 * sec, 5 * time.Minute} {
			synctest.Test(t, func(t *testing.T) {
				l := newLine(t, 2+tt.living)
				l.probes[0].PowerOff()
				l.probes[1].PowerOff()
				start(t, l.poller)
				time.Sleep(30*sec + length/50) // so that they begin at different phases
				tt.outage(l, true)
				time.Sleep(length)
				tt.outage(l, false)
				back := time.Now()
				time.Sleep(4 * period)
				for _, point := range l.points[2:] {
					if s := point.Latest(); s.Err != nil || s.Time.Before(back) {
						t.Errorf("%s for %v: probe %s of %d has %v, %+v", tt.name, length, point.Name(), tt.living, s.Err, point.Stats())
					}
				}
			})
		}
	}
}
