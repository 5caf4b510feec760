package transport_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

var (
	seeds = flag.Uint64("seeds", 8, "how many seeds the random tests try on each kind of link")
	soak  = flag.Bool("soak", false, "run TestSoak")
)

var hostileSetups = []setup{
	{url: "rtu://"},
	{url: "rtu://", collides: true},
	{url: "rtu://", echoes: true},
	{url: "rtu://", echoes: true, collides: true},
	{url: "ascii://", collides: true},
	{url: "ascii://", echoes: true},
	{url: "tcp://gw"},
	{url: "udp://gw"},
	{url: "rtu+tcp://gw:1?baud=9600", collides: true},
	{url: "rtu+tcp://gw:1", echoes: true},
	{url: "rtu+tcp://gw:1?echo=on&probe=off", echoes: true},
	{url: "rtu+udp://gw:1"},
	{url: "ascii+tcp://gw:1"},
}

func (s setup) String() string {
	return fmt.Sprintf("%s echo=%v collide=%v", strings.NewReplacer("//", "", "gw:1", "", "gw", "").Replace(s.url), s.echoes, s.collides)
}

// recoveryTime is the second promise's bound: 15 timeouts.
const recoveryTime = 15 * time.Second

func TestRandomFaults(t *testing.T) {
	onHostileLines(t, *seeds, func(e *experiment) {
		e.storm(300, 4)
		e.wantSuccess(0.5)
	})
}

func TestSoak(t *testing.T) {
	if !*soak {
		t.Skip("run it with: go test ./transport -run Soak -soak -v")
	}
	onHostileLines(t, 1, func(e *experiment) {
		const storms, calls, slack = 100, 1000, 64 << 10
		var goroutines int
		var heap uint64
		for i := range storms {
			if e.storm(calls, 10); i == storms/10 {
				goroutines, heap = footprint()
			}
		}
		goroutinesAfter, heapAfter := footprint()
		if goroutinesAfter > goroutines || heapAfter > heap+slack {
			e.t.Error("the link has grown")
		}
		e.wantSuccess(0.8)
		e.t.Logf("%d calls, %d succeeded; %d frames, %d faulted; %d urgent writes, the slowest after %v; goroutines %d to %d; heap %d to %d KiB",
			e.calls, e.successes, e.requests, e.faulted, e.urgentWrites, e.longestUrgent, goroutines, goroutinesAfter, heap>>10, heapAfter>>10)
	})
}

func onHostileLines(t *testing.T, seeds uint64, test func(*experiment)) {
	for _, s := range hostileSetups {
		for seed := range seeds {
			t.Run(fmt.Sprint(s, " seed=", seed), func(t *testing.T) {
				experimentOn(t, s, seed, map[byte]*testUnit{1: {}, 3: {}, 5: {}}, test)
			})
		}
	}
}

// storm makes every sort of call while one frame in so many meets a fault, now and
// then with the line left idle. Then the faults stop, and the link must recover.
func (e *experiment) storm(calls, oneIn int) {
	const workers, bursts = 4, 10
	e.frameUnderWay = 110 * time.Millisecond // a reply in pieces, or the longest in ASCII
	e.setFaults(oneIn)
	for range bursts {
		e.work(workers, func(worker int, random *rand.Rand) {
			for i := 0; i < calls/workers/bursts && !e.t.Failed(); i++ {
				o := randomOp(random)
				if random.IntN(4*oneIn) == 0 {
					o.limit = 1 + upTo(random, 100*time.Millisecond)
				}
				_, _ = e.call(worker, o)
				time.Sleep(upTo(random, 50*time.Millisecond))
			}
		})
		var idle time.Duration
		e.locked(func() {
			idle = e.upTo([]time.Duration{1, 8 * time.Second, 8 * time.Second, time.Hour}[e.random.IntN(4)])
		})
		time.Sleep(idle)
	}
	e.setFaults(0)
	e.wantRecovery(time.Now(), workers, time.Second, 500*time.Millisecond, randomOp)
}

func upTo(random *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(random.Int64N(int64(d)))
}

func randomOp(random *rand.Rand) op {
	o := op{
		fn:   []modbus.Function{6, 16, 4, 3, 3, 3}[random.IntN(6)],
		unit: uint8(1 + 2*random.IntN(3)), addr: uint16(random.IntN(2)), count: uint16(1 + random.IntN(3)),
	}
	o.urgent, o.raw = random.IntN(8) == 0, random.IntN(8) == 0
	return o
}

// wantRecovery has each worker go on with a rest between its calls. From 15 timeouts
// after the faults have stopped, every call must work, and take no longer than normal.
func (e *experiment) wantRecovery(calm time.Time, workers int, rest, normal time.Duration, next func(*rand.Rand) op) {
	recovered := calm.Add(recoveryTime)
	e.work(workers, func(worker int, random *rand.Rand) {
		for judged := 0; judged < 5 || time.Since(recovered) < 3*time.Second; time.Sleep(rest) {
			o, judge := next(random), !time.Now().Before(recovered)
			took, err := e.call(worker, o)
			if e.units[o.unit].quirk == refusesAll && errors.Is(err, modbus.ExceptionIllegalAddress) {
				err = nil
			}
			if judge && (err != nil || took > normal) {
				e.t.Errorf("%v after the last fault, %+v took %v: %v", time.Since(recovered)+recoveryTime, o, took, err)
			}
			if e.t.Failed() {
				return
			}
			if judge {
				judged++
			}
		}
	})
}

// wantSuccess keeps a link from passing by failing every call.
func (e *experiment) wantSuccess(share float64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if float64(e.successes) < share*float64(e.calls) {
		e.t.Errorf("only %d of %d calls succeeded", e.successes, e.calls)
	}
	if e.alarms > e.events {
		e.t.Errorf("%d alarms were delivered, and %d sent", e.alarms, e.events)
	}
}

// footprint measures with the link connected and idle.
func footprint() (goroutines int, heap uint64) {
	time.Sleep(time.Minute)
	synctest.Wait()
	runtime.GC()
	runtime.GC() // empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return runtime.NumGoroutine(), m.HeapAlloc
}

// A mix is one odd device, and callers with habits.
type mix struct {
	setup
	unit    testUnit
	fns     []modbus.Function
	workers int
	rest    time.Duration
	limit   time.Duration
	urgent  bool
}

func (m mix) probeless() bool {
	return m.unit.quirk == ignoresProbes || m.unit.quirk == writesOnly || strings.Contains(m.url, "probe=off")
}

// normal is the longest that a call takes on a healthy line.
func (m mix) normal() time.Duration {
	exchange := m.unit.latency + 50*time.Millisecond
	if strings.HasPrefix(m.url, "ascii") {
		exchange += 30 * time.Millisecond
	}
	switch {
	case m.unit.deafness > 0:
		exchange = 2 * (exchange + 260*time.Millisecond) // now and then with a trial of the pause
	case m.probeless() && m.rest < time.Second:
		exchange += 260 * time.Millisecond // only a probe soon ends a pause that was learnt by chance
	}
	return time.Duration(m.workers) * exchange
}

func randomMix(s setup, random *rand.Rand) mix {
	m := mix{
		setup: s,
		unit: pick(random, testUnit{}, testUnit{quirk: ignoresProbes}, testUnit{quirk: refusesProbes}, testUnit{quirk: refusesAll},
			testUnit{quirk: writesOnly}, testUnit{deafness: 20*ms + upTo(random, 230*ms)}),
		fns:     pick(random, []modbus.Function{3}, []modbus.Function{6}, []modbus.Function{16}, []modbus.Function{3, 3, 4, 6, 16}),
		workers: pick(random, 1, 1, 3), rest: pick(random, 0, 100*ms, time.Second),
	}
	m.unit.latency = pick(random, 5*ms, 5*ms, 40*ms, 300*ms)
	if m.probeless() {
		m.unit.deafness = 0 // each frame that it would take to learn that costs six timeouts
	}
	if m.unit.quirk == writesOnly {
		m.fns = pick(random, []modbus.Function{6}, []modbus.Function{16})
	}
	m.limit = pick(random, 0, m.normal()+45*ms, m.normal()+500*ms, m.normal()+2*time.Second)
	// Among several workers, urgent writes would slow the reads, and talk over a slow unit.
	m.urgent = random.IntN(4) == 0 && (m.workers == 1 || len(m.fns) == 1 && m.unit.latency < 100*ms)

	// The promise's one exception: hurried writes that no probe can clear.
	if m.probeless() && framingOf(s.url) != mbap && m.fns[len(m.fns)-1] > 4 {
		m.limit, m.urgent = 0, false
	}
	return m
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func (m mix) next(random *rand.Rand) op {
	fn := pick(random, m.fns...)
	return op{fn: fn, unit: 1, count: usualLength, limit: m.limit, urgent: m.urgent && !fn.IsRead()}
}

func TestRandomMixesRecover(t *testing.T) {
	for i, s := range hostileSetups {
		for seed := range 3 * *seeds {
			random := rand.New(rand.NewPCG(seed, uint64(i)))
			m := randomMix(s, random)
			t.Run(fmt.Sprint(s, " seed=", seed), func(t *testing.T) {
				t.Logf("%s, latency %v, deaf %v; functions %d, %d workers, rest %v, limit %v, urgent %v",
					m.unit.quirk, m.unit.latency, m.unit.deafness, m.fns, m.workers, m.rest, m.limit, m.urgent)
				unit := m.unit // the line's own, which it changes
				experimentOn(t, s, seed, map[byte]*testUnit{1: &unit}, func(e *experiment) {
					e.frameUnderWay = 110 * time.Millisecond
					e.setFaults(pick(random, 1, 2, 4, 10))
					calm := time.Now().Add(upTo(random, 20*time.Second))
					time.AfterFunc(time.Until(calm), func() { e.setFaults(0) })
					e.work(m.workers, func(worker int, random *rand.Rand) {
						for ; time.Now().Before(calm); time.Sleep(m.rest) {
							_, _ = e.call(worker, m.next(random))
						}
					})
					e.wantRecovery(calm, m.workers, m.rest, m.normal(), m.next)
				})
			})
		}
	}
}
