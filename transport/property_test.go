package transport_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

var (
	seeds = flag.Uint64("seeds", 20, "how many seeds TestRandomFaults tries on each kind of link")
	soak  = flag.Bool("soak", false, "run TestSoak")
)

var hostileSetups = []struct {
	url    string
	echoes bool
}{
	{"rtu://", false},
	{"rtu://", true},
	{"ascii://", false},
	{"ascii://", true},
	{"tcp://gw", false},
	{"udp://gw", false},
	{"rtu+tcp://gw:1", false},
	{"rtu+tcp://gw:1?echo=on&probe=off", true},
	{"rtu+udp://gw:1", false},
	{"ascii+tcp://gw:1", false},
}

func TestRandomFaults(t *testing.T) {
	onHostileLines(t, *seeds, 4, func(e *experiment) {
		e.run(400)
		e.wantSuccess(0.5)
	})
}

func TestSoak(t *testing.T) {
	if !*soak {
		t.Skip("run it with: go test ./transport -run Soak -soak -v")
	}
	onHostileLines(t, 1, 10, func(e *experiment) {
		const calls, slack = 100_000, 64 << 10 // on each of ten links
		e.run(calls / 10)
		goroutines, heap := e.footprint()
		e.run(calls - calls/10)
		goroutinesAfter, heapAfter := e.footprint()
		if goroutinesAfter > goroutines || heapAfter > heap+slack {
			e.t.Error("the link has grown")
		}
		e.wantSuccess(0.8)
		e.t.Logf("%d calls, %d succeeded; %d frames, %d faulted; goroutines %d to %d; heap %d to %d KiB",
			e.calls.Load(), e.successes.Load(), e.requests, e.faulted, goroutines, goroutinesAfter, heap>>10, heapAfter>>10)
	})
}

// An experiment is several workers on one link over a hostile line.
type experiment struct {
	*hostileLine
	link                     *transport.Link
	calls, successes, alarms atomic.Int64
	recent                   []transport.Trace // up to the first failure
}

func onHostileLines(t *testing.T, seeds uint64, oneIn int, test func(*experiment)) {
	for _, setup := range hostileSetups {
		for seed := range seeds {
			scheme, _, _ := strings.Cut(setup.url, ":")
			t.Run(fmt.Sprintf("%s echo=%v seed=%d", scheme, setup.echoes, seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					e := &experiment{hostileLine: &hostileLine{
						t: t, framing: framingOf(setup.url), echoes: setup.echoes, faults: faultsOf(setup.url), oneIn: oneIn,
						random: rand.New(rand.NewPCG(seed, 1)), due: map[byte]time.Time{},
					}}
					e.connect(setup.url, seed%2 == 0)
					defer e.finish()
					test(e)
				})
			})
		}
	}
}

func (e *experiment) connect(url string, subscribed bool) {
	var err error
	if strings.Contains(url, "//gw") {
		e.link, err = transport.Open(url, transport.WithTrace(e.trace), transport.WithDialer(e.dial))
	} else {
		conn, _ := e.dial(e.t.Context(), "", "")
		e.link, err = transport.Over(conn, url, transport.WithTrace(e.trace))
	}
	if err == nil && subscribed {
		_, err = e.link.Notify(matchAlarm, func(frame []byte, _ error) {
			if bytes.Equal(frame, unhex(alarm)) {
				e.alarms.Add(1)
			}
		})
	}
	if err != nil {
		e.t.Fatal(err)
	}
}

func (e *experiment) trace(t transport.Trace) {
	if !e.t.Failed() {
		e.recent = append(e.recent[max(0, len(e.recent)-50):], t)
	}
}

func (e *experiment) finish() {
	if _ = e.link.Close(); e.t.Failed() {
		for _, t := range e.recent {
			e.t.Log(t.Time.Format("04:05.000"), t)
		}
	}
}

func (e *experiment) run(calls int) {
	var wg sync.WaitGroup
	for worker := range e.workers {
		e.mu.Lock()
		random := rand.New(rand.NewPCG(e.random.Uint64(), 2))
		e.mu.Unlock()
		wg.Go(func() {
			for i := 0; i < calls/len(e.workers) && !e.t.Failed(); i++ {
				e.call(worker, random)
				time.Sleep(time.Duration(random.IntN(50)) * time.Millisecond)
			}
		})
	}
	wg.Wait()
	time.Sleep(time.Minute) // for the last late reply
}

func (e *experiment) call(worker int, random *rand.Rand) {
	state := &e.workers[worker]
	e.mu.Lock()
	state.call = state.call%0xFFFF + 1
	call := state.call
	e.mu.Unlock()

	const hang = 2 * time.Minute
	limit := hang
	if random.IntN(4*e.oneIn) == 0 {
		limit = time.Duration(random.Int64N(int64(100 * time.Millisecond)))
	}
	ctx, cancel := context.WithTimeout(e.t.Context(), limit)
	defer cancel()
	client := modbus.NewClient(e.link, uint8(1+2*random.IntN(3)))
	addr, kind := uint16(worker<<8+random.IntN(2)), random.IntN(6)
	var got []uint16
	var err error
	switch kind {
	case 0:
		err = client.WriteRegister(ctx, addr, call)
	case 1:
		err = client.WriteRegisters(ctx, addr, []uint16{call})
	case 2:
		got, err = client.ReadInputRegisters(ctx, addr, 1)
	default:
		got, err = client.ReadHoldingRegisters(ctx, addr, uint16(1+random.IntN(3)))
	}
	if limit == hang && ctx.Err() != nil {
		e.t.Errorf("a call hangs: %v", err)
	}
	e.judge(state, kind < 2, addr, got, err)
}

func (e *experiment) judge(state *workerState, write bool, addr uint16, got []uint16, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.calls.Add(1); err == nil {
		e.successes.Add(1)
	}
	for i, v := range got {
		if want := valueOf(state.call, addr+uint16(i)); v != want {
			e.t.Errorf("wrong value: register %d is %d, want %d", addr+uint16(i), v, want)
		}
	}
	applied, unknown := state.applied == state.call, errors.Is(err, modbus.ErrOutcomeUnknown)
	if write && !unknown && applied != (err == nil) {
		e.t.Errorf("write %d: applied is %v, but the error is %v", state.call, applied, err)
	}
	if write && !unknown && err != nil {
		state.disowned = state.call
	}
	if exception := new(modbus.Exception); errors.As(err, exception) && !unknown && state.refused != state.call {
		e.t.Errorf("call %d got another's exception: %v", state.call, err)
	}
}

// wantSuccess keeps a link from passing by failing every call.
func (e *experiment) wantSuccess(share float64) {
	if calls, successes := e.calls.Load(), e.successes.Load(); float64(successes) < share*float64(calls) {
		e.t.Errorf("only %d of %d calls succeeded", successes, calls)
	}
	if int(e.alarms.Load()) > e.events {
		e.t.Errorf("%d alarms were delivered, and %d sent", e.alarms.Load(), e.events)
	}
}

// footprint measures with the link connected and idle.
func (e *experiment) footprint() (goroutines int, heap uint64) {
	synctest.Wait()
	runtime.GC()
	runtime.GC() // empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return runtime.NumGoroutine(), m.HeapAlloc
}
