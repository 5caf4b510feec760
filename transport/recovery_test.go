package transport_test

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// The second promise: once the faults have stopped, every call works again.

const ms = time.Millisecond

var (
	readOp       = op{fn: 3, unit: 1, count: usualLength}
	setPointOp   = op{fn: 16, unit: 1}
	writeOp      = op{fn: 6, unit: 1}
	collidingRTU = setup{url: "rtu://", collides: true}
)

func (o op) within(limit time.Duration) op { o.limit = limit; return o }
func (o op) urgently() op                  { o.urgent = true; return o }

// lose makes one call whose first request is lost.
func (e *experiment) lose(o op) {
	e.locked(func() { e.faults, e.oneIn = []fault{lostRequest}, 1 })
	time.AfterFunc(50*ms, func() { e.setFaults(0) })
	_, _ = e.call(0, o)
}

// failures makes n calls, and returns the errors of those that failed.
func (e *experiment) failures(n int, o op, rest time.Duration) (errs []error) {
	for range n {
		if _, err := e.call(0, o); err != nil {
			errs = append(errs, err)
		}
		time.Sleep(rest)
	}
	return errs
}

func (e *experiment) learnt() (facts []string) {
	e.locked(func() { facts = slices.Clone(e.facts) })
	return facts
}

func TestRecoveryFromOneLostRequest(t *testing.T) {
	for name, tc := range map[string]struct {
		query string
		quirk quirk
		op    op
		rest  time.Duration
	}{
		"ignored probes":                  {"", ignoresProbes, readOp.within(2 * time.Second), time.Second},
		"ignored probes, short contexts":  {"", ignoresProbes, readOp.within(100 * ms), 0},
		"no probes, reads":                {"probe=off", plain, readOp.within(100 * ms), time.Second},
		"no probes, set points":           {"probe=off", plain, setPointOp, time.Second},
		"every address refused":           {"", refusesAll, readOp, 0},
		"every address refused, no probe": {"probe=off", refusesAll, readOp, 0},
		"every write refused":             {"", refusesAll, writeOp.within(100 * ms), 0},
		"only writes answered":            {"", writesOnly, setPointOp, time.Second},
		"short set points":                {"", plain, setPointOp.within(45 * ms), time.Second},
		"urgent set points":               {"", plain, setPointOp.urgently(), 0},
		"short urgent set points":         {"", plain, setPointOp.urgently().within(100 * ms), 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := setup{url: "rtu://?" + tc.query, collides: true}
			experimentOn(t, s, 0, map[byte]*testUnit{1: {quirk: tc.quirk, latency: 5 * ms}}, func(e *experiment) {
				e.failures(3, tc.op, tc.rest)
				e.lose(tc.op)
				e.wantRecovery(time.Now(), 1, tc.rest, 40*ms, func(*rand.Rand) op { return tc.op })
			})
		})
	}
}

func TestHurriedWritesThatNoProbeCanClearNameTheCure(t *testing.T) {
	for _, o := range []op{setPointOp.urgently(), setPointOp.within(100 * ms)} {
		experimentOn(t, setup{url: "rtu://?probe=off"}, 0, map[byte]*testUnit{1: {}}, func(e *experiment) {
			e.lose(o)
			errs := e.failures(20, o, time.Second)
			if len(errs) != 20 || e.requests != 21 {
				t.Fatalf("%d of 20 failed, and %d left; want all to go, unconfirmed", len(errs), e.requests-1)
			}
			wantErrors(t, errs[19], modbus.ErrOutcomeUnknown)
			wantText(t, errs[19], "leave such writes for 6s", "not urgent")
			if errs := append(e.failures(1, setPointOp, 0), e.failures(5, o, time.Second)...); errs != nil {
				t.Errorf("after the cure: %v", errs)
			}
		})
	}
}

func TestAWriteIsHeldBackForAProbeAndSixTimeoutsAtMost(t *testing.T) {
	for _, keptInDoubt := range []bool{false, true} {
		onServer(t, "rtu+tcp://gw:1?echo=off", func(t *testing.T, s *server, link *transport.Link) {
			s.ignores = func(req message) bool { return req.body[1] <= 4 || req.body[len(req.body)-1] == 0 }
			write := func(ctx context.Context, v uint16) error {
				return modbus.NewClient(link, 1).WriteRegisters(ctx, 1, []uint16{v})
			}
			_ = write(t.Context(), 0)
			wantErrors(t, write(t.Context(), 1), modbus.ErrOutcomeUnknown) // one behind
			var others sync.WaitGroup
			defer others.Wait()
			others.Go(func() {
				for v := uint16(3); keptInDoubt && v < 13; v++ {
					time.Sleep(1500 * ms)
					_ = write(modbus.Urgent(t.Context()), v)
				}
			})
			start := time.Now()
			if err := write(t.Context(), 2); (err != nil) != keptInDoubt || time.Since(start) > 7*time.Second {
				t.Errorf("kept in doubt %v: the write took %v: %v", keptInDoubt, time.Since(start), err)
			}
		})
	}
}

func TestPauseAfterAReplyIsLearnt(t *testing.T) {
	for _, s := range []setup{collidingRTU, {url: "tcp://gw"}} {
		for _, deafness := range []time.Duration{20 * ms, 90 * ms, 250 * ms} {
			t.Run(fmt.Sprint(s, deafness), func(t *testing.T) {
				unit := &testUnit{deafness: deafness, latency: 5 * ms}
				experimentOn(t, s, 0, map[byte]*testUnit{1: unit, 3: {latency: 5 * ms}}, func(e *experiment) {
					if errs := e.failures(60, readOp, 0); errs != nil {
						t.Fatal(errs)
					}
					start := time.Now()
					if errs := e.failures(100, writeOp, 0); errs != nil || time.Since(start) > 100*(deafness*13/10+40*ms) {
						t.Fatalf("100 writes took %v: %v", time.Since(start), errs)
					}
					if took, _ := e.call(0, op{fn: 3, unit: 3, count: 1}); took > 30*ms {
						t.Errorf("another unit's read took %v", took)
					}

					e.locked(func() { unit.deafness = 0 })
					e.wantRecovery(time.Now(), 1, 0, 40*ms, func(*rand.Rand) op { return readOp })
					facts := e.learnt()
					if facts[0] != "unit 1 needs a pause of 260ms after its reply" || facts[len(facts)-1] != "unit 1 needs no pause after its reply" {
						t.Errorf("the trace has %q", facts)
					}
				})
			})
		}
	}
}

func TestPauseIsLearntAmidOtherTroubles(t *testing.T) {
	read := func(*rand.Rand) op { return readOp.within(2 * time.Second) }
	t.Run("the unit ignores probes", func(t *testing.T) {
		units := map[byte]*testUnit{1: {deafness: 90 * ms, quirk: ignoresProbes, latency: 5 * ms}}
		experimentOn(t, collidingRTU, 0, units, func(e *experiment) { e.wantRecovery(time.Now(), 1, 0, 400*ms, read) })
	})
	t.Run("urgent writes cut into each wait", func(t *testing.T) {
		experimentOn(t, collidingRTU, 0, map[byte]*testUnit{1: {deafness: 90 * ms, latency: 5 * ms}, 3: {}}, func(e *experiment) {
			var reads atomic.Int64
			e.work(2, func(worker int, _ *rand.Rand) {
				for start := time.Now(); time.Since(start) < 30*time.Second; {
					if worker == 1 {
						time.Sleep(700 * ms)
						_, _ = e.call(1, op{fn: 6, unit: 3}.urgently())
					} else if _, err := e.call(0, readOp); err == nil {
						reads.Add(1)
					}
				}
			})
			if reads.Load() < 100 {
				t.Errorf("%d reads in 30 s", reads.Load())
			}
		})
	})
}

func TestUrgentWritesDoNotWaitForAPauseThatCameByChance(t *testing.T) {
	onServer(t, "tcp://gw", func(t *testing.T, s *server, link *transport.Link) {
		requests := 0
		s.ignores = func(message) bool { requests++; return requests == 2 || requests == 4 }
		for i := range 10 {
			if took, err := timeWrite(modbus.Urgent(t.Context()), link, time.Minute); i > 3 && (took > 0 || err != nil) {
				t.Errorf("write %d took %v: %v", i, took, err)
			}
		}
	})
}

func TestLostFramesTeachNoPause(t *testing.T) {
	experimentOn(t, collidingRTU, 0, map[byte]*testUnit{1: {latency: 5 * ms}}, func(e *experiment) {
		for range 20 {
			e.failures(1, readOp, 0)
			e.lose(readOp)
		}
		if facts := e.learnt(); facts != nil {
			t.Errorf("the link learnt %q", facts)
		}
	})
}

func TestIgnoringProbesIsLearntAndUnlearnt(t *testing.T) {
	unit := &testUnit{quirk: ignoresProbes}
	experimentOn(t, setup{url: "rtu://"}, 0, map[byte]*testUnit{1: unit}, func(e *experiment) {
		e.lose(readOp)
		e.failures(2, readOp, time.Minute)
		e.locked(func() { unit.quirk = plain })
		e.lose(readOp)
		if took, err := e.call(0, readOp); took > 100*ms || err != nil {
			t.Errorf("a lost request cost the next read %v, %v", took, err)
		}
		if facts, want := e.learnt(), []string{"unit 1 ignores probes", "unit 1 answers probes again"}; !slices.Equal(facts, want) {
			t.Errorf("the link learnt %q, want %q", facts, want)
		}
	})
}

func TestTheWaitLeavesTheLineToOthers(t *testing.T) {
	experimentOn(t, setup{url: "rtu://?probe=off&retries=0"}, 0, map[byte]*testUnit{1: {}, 3: {}}, func(e *experiment) {
		lost := time.Now()
		e.lose(readOp)
		e.work(2, func(worker int, _ *rand.Rand) {
			for failing := worker == 0; failing; {
				failing = e.failures(1, readOp.within(300*ms), 0) != nil
			}
			for worker == 1 && time.Since(lost) < 6*time.Second {
				if took, err := e.call(1, op{fn: 3, unit: 3, count: usualLength}); took > 70*ms || err != nil {
					t.Errorf("another unit's read took %v: %v", took, err)
				}
			}
		})
		if took := time.Since(lost); took > 6200*ms {
			t.Errorf("with callers that gave up, the wait ended after %v", took)
		}
	})
}

func TestADeadUnitCostsOnlyItsAttempts(t *testing.T) {
	for _, query := range []string{"", "probe=off"} {
		experimentOn(t, setup{url: "rtu://?" + query}, 0, map[byte]*testUnit{1: {quirk: dead}}, func(e *experiment) {
			e.failures(2, readOp, 0)
			for range 20 {
				if took, _ := e.call(0, readOp); took > 2100*ms {
					t.Fatalf("%q: a read took %v", query, took)
				}
			}
		})
	}
}

func TestADeadUnitDoesNotSilenceItsNamesake(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		far := r.conn()
		go func() {
			for in, prefix := bufio.NewReader(far), make([]byte, 3); ; {
				_, _ = in.Read(prefix)
				req, _, err := r.readRequest(in)
				if err != nil {
					return
				}
				if slices.Equal(prefix, unhex(radioB)) {
					_, _ = far.Write(r.encode(counting(req)))
				}
			}
		}()
		poller := r.do(func(ctx context.Context) error {
			for ctx.Err() == nil {
				_, _ = r.behind(radioA).ReadHoldingRegisters(ctx, 1, 1)
			}
			return nil
		})
		defer poller.cancel()
		time.Sleep(time.Minute)
		r.readBehind(radioB, 2, 1).gives(2).taking(0, 8*time.Second)
	})
}

// A server is reached in memory. It ignores the start of each connection, and may
// be slow to accept one.
type server struct {
	framing
	deaf, dialTakes atomic.Int64
	ignores         func(message) bool // if set
	hangsUp         bool               // after each reply
	dials           atomic.Int64
	far             atomic.Pointer[net.Conn]
}

func (s *server) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	select {
	case <-time.After(time.Duration(s.dialTakes.Load())):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.dials.Add(1)
	near, far := net.Pipe()
	s.far.Store(&far)
	go func(hears time.Time) {
		for in := bufio.NewReader(far); ; {
			req, _, err := s.readRequest(in)
			if err != nil {
				return
			}
			if time.Now().Before(hears) || s.ignores != nil && s.ignores(req) {
				continue
			}
			if _, _ = far.Write(s.encode(counting(req))); s.hangsUp {
				_ = far.Close()
			}
		}
	}(time.Now().Add(time.Duration(s.deaf.Load())))
	return near, nil
}

func (s *server) hangUp() { _ = (*s.far.Load()).Close(); synctest.Wait() }

func onServer(t *testing.T, url string, test func(t *testing.T, s *server, link *transport.Link)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &server{framing: framingOf(url)}
		test(t, s, open(t, url, transport.WithDialer(s.dial)))
	})
}

// firstValue reads once a second, and returns how long it takes to get a value.
func firstValue(t *testing.T, link *transport.Link, limit time.Duration) time.Duration {
	t.Helper()
	start := time.Now()
	for time.Since(start) < time.Minute {
		ctx, cancel := context.WithTimeout(t.Context(), limit)
		_, err := modbus.NewClient(link, 1).ReadHoldingRegisters(ctx, 1, 1)
		if cancel(); err == nil {
			break
		}
		time.Sleep(time.Second)
	}
	return time.Since(start)
}

func TestServerThatIsDeafAtFirst(t *testing.T) {
	for _, url := range streamURLs {
		for _, deaf := range []time.Duration{5 * time.Second, 10 * time.Second} {
			for _, limit := range []time.Duration{100 * ms, time.Minute} {
				onServer(t, url, func(t *testing.T, s *server, link *transport.Link) {
					s.deaf.Store(int64(deaf))
					if took := firstValue(t, link, limit); took > deaf+10*time.Second {
						t.Fatalf("%s, deaf for %v: the first value took %v", url, deaf, took)
					}
					s.hangUp()
					if err := modbus.NewClient(link, 1).WriteRegisters(t.Context(), 1, []uint16{3}); err != nil {
						t.Fatalf("%s, deaf for %v: a write on a new connection: %v", url, deaf, err)
					}
					s.deaf.Store(0)
					s.hangUp()
					if took := firstValue(t, link, limit); took > 0 {
						t.Errorf("%s: once it hears at once, a value took %v", url, took)
					}
				})
			}
		}
	}
}

// timeWrite writes with a context of the given length.
func timeWrite(ctx context.Context, link *transport.Link, limit time.Duration) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	start := time.Now()
	err := modbus.NewClient(link, 1).WriteRegister(ctx, 1, 3)
	return time.Since(start), err
}

func TestWritesAloneGetPastADeafStart(t *testing.T) {
	for _, period := range []time.Duration{time.Second, 3 * time.Second, 5 * time.Second} {
		onServer(t, "rtu+tcp://gw:1", func(t *testing.T, s *server, link *transport.Link) {
			s.deaf.Store(int64(10 * time.Second))
			for start := time.Now(); time.Since(start) < 2*time.Minute; {
				took, err := timeWrite(t.Context(), link, time.Minute)
				if err != nil && time.Since(start) > time.Minute {
					t.Fatalf("a write every %v: %v", period, err)
				}
				time.Sleep(period - took)
			}
		})
	}
}

func TestAWriteTriesADeafStartOnlyOnce(t *testing.T) {
	onServer(t, "rtu+tcp://gw:1?echo=off", func(t *testing.T, s *server, link *transport.Link) {
		var refuses atomic.Bool
		s.deaf.Store(int64(5 * time.Second))
		s.ignores = func(message) bool { return refuses.Load() && (*s.far.Load()).Close() == nil }
		for range 3 {
			firstValue(t, link, time.Minute)
		}
		s.deaf.Store(0)
		refuses.Store(true)
		s.hangUp()
		if took, _ := timeWrite(t.Context(), link, time.Hour); took > 10*time.Second {
			t.Errorf("the write took %v, and %d dials", took, s.dials.Load())
		}
	})
}

// The end of an outage that was there from the start looks like the end of deafness.
func TestAnOutageIsNotTakenForDeafnessForGood(t *testing.T) {
	for _, url := range []string{"tcp://gw", "rtu+tcp://gw:1", "tcp://gw?probe=off"} {
		onServer(t, url, func(t *testing.T, s *server, link *transport.Link) {
			back := time.Now().Add(8 * time.Second)
			s.ignores = func(req message) bool { // probes too
				return time.Now().Before(back) || req.body[1] <= 4 && !slices.Equal(req.body, unhex(q1))
			}
			firstValue(t, link, time.Minute)
			time.Sleep(time.Minute)
			s.hangUp()
			if took, err := timeWrite(modbus.Urgent(t.Context()), link, time.Minute); took > 2*time.Second || err != nil {
				t.Errorf("%s: an urgent write took %v: %v", url, took, err)
			}
			time.Sleep(time.Minute)
			s.hangUp()
			if took := firstValue(t, link, time.Minute); took > 0 {
				t.Errorf("%s: a value on a new connection took %v", url, took)
			}
		})
	}
}

func TestDeviceThatOnlyTakesWritesBehindAGatewayThatHangsUp(t *testing.T) {
	for _, limit := range []time.Duration{500 * ms, time.Minute} {
		onServer(t, "rtu+tcp://gw:1", func(t *testing.T, s *server, link *transport.Link) {
			s.hangsUp, s.ignores = true, func(req message) bool { return req.body[1] <= 4 }
			for i := range 20 {
				if took, err := timeWrite(t.Context(), link, limit); err != nil || i > 0 && took > 0 {
					t.Fatalf("write %d took %v: %v", i, took, err)
				}
				time.Sleep(time.Second)
			}
		})
	}
}

// A name that has a new address looks just so.
func TestDeadConnectionIsReplacedInTime(t *testing.T) {
	for _, url := range slices.Concat(streamURLs, []string{"udp://gw", "rtu+udp://gw:1"}) {
		for outage := time.Second; outage < 40*time.Second; outage += 3100 * ms {
			for _, limit := range []time.Duration{100 * ms, time.Minute} {
				onServer(t, url, func(t *testing.T, s *server, link *transport.Link) {
					s.deaf.Store(int64(time.Hour))
					time.AfterFunc(outage, func() { s.deaf.Store(0) })
					if took := firstValue(t, link, limit); took > outage+recoveryTime {
						t.Errorf("%s: after an outage of %v, a value took %v more", url, outage, took-outage)
					}
				})
			}
		}
	}
}

func TestDialOutlivesItsCaller(t *testing.T) {
	onServer(t, "tcp://gw", func(t *testing.T, s *server, link *transport.Link) {
		s.dialTakes.Store(int64(600 * ms))
		ctx, cancel := context.WithTimeout(t.Context(), 500*ms)
		defer cancel()
		_, err := modbus.NewClient(link, 1).ReadHoldingRegisters(ctx, 1, 1)
		wantErrors(t, err, modbus.ErrNotSent, context.DeadlineExceeded)
		wantText(t, err, "tcp://gw:502", "the dial is still under way after 500ms")
		if took := firstValue(t, link, 500*ms); took != 100*ms || s.dials.Load() != 1 || link.Stats().DialTimeouts != 1 {
			t.Errorf("the next call took %v, with %d dials and %+v", took, s.dials.Load(), link.Stats())
		}
	})
}

func TestConnectionThatNobodyCollectedMayHaveClosed(t *testing.T) {
	onServer(t, "tcp://gw", func(t *testing.T, s *server, link *transport.Link) {
		s.dialTakes.Store(int64(100 * ms))
		_, err := timeWrite(t.Context(), link, 20*ms)
		wantErrors(t, err, modbus.ErrNotSent)
		time.Sleep(time.Second)
		s.hangUp()
		if _, err := timeWrite(modbus.Urgent(t.Context()), link, time.Minute); err != nil {
			t.Error(err)
		}
	})
}

func TestCloseEndsADialThatNobodyAwaits(t *testing.T) {
	for _, after := range []time.Duration{0, time.Minute} {
		onServer(t, "tcp://gw", func(t *testing.T, s *server, link *transport.Link) {
			s.dialTakes.Store(int64(time.Second))
			ctx, cancel := context.WithTimeout(t.Context(), ms)
			defer cancel()
			_, _ = modbus.NewClient(link, 1).ReadHoldingRegisters(ctx, 1, 1)
			time.Sleep(after)
			if err := link.Close(); err != nil || (s.dials.Load() == 1) != (after > 0) {
				t.Errorf("%v, with %d connections made", err, s.dials.Load())
			}
		}) // a connection left open would keep the server's goroutine, which fails the test
	}
}

func TestRepliesThatLayUnreadAreJudgedByTheirWorstTime(t *testing.T) {
	onEach(t, serialURLs, "retries=0", func(r *rig) {
		old := r.expireQ1()
		p := r.read(2)
		r.expect(probe2)
		req := r.expect(q2)
		p.fails(modbus.ErrTimeout)
		time.Sleep(2 * time.Second)
		r.reply(old, a1) // in time, but it is read after that has run out
		time.Sleep(2500 * ms)

		p = r.readFrom(1, 3, 1)
		next, _, _ := r.readRequest(r.in)
		r.reply(req, a2)
		go r.serveAfter(next)
		p.gives(3)
	})
}

// serveAfter answers req and all that follows it, as a counting device.
func (r *rig) serveAfter(req message) {
	r.mu.Lock()
	far := r.far
	r.mu.Unlock()
	_ = far.SetReadDeadline(time.Time{})
	_, _ = far.Write(r.encode(counting(req)))
	r.serve(far)
}

func TestReadOnlyRequestIsRepeatedAndFailsAsARead(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		p := r.do(func(ctx context.Context) error {
			_, err := modbus.NewClient(r.link, 1).ReadDeviceID(ctx)
			return err
		})
		r.expect("01 2B 0E 01 00")
		r.expect("01 2B 0E 01 00")
		p.fails(modbus.ErrTimeout)
	})
}
