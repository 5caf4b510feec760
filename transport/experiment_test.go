package transport_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// A setup is a kind of link, and the line behind it.
type setup struct {
	url              string
	echoes, collides bool
}

// An experiment is several workers on one link over a hostile line. It judges
// every call by the first promise, and every urgent write by its bound.
type experiment struct {
	*hostileLine
	link          *transport.Link
	frameUnderWay time.Duration // the longest that the line's frames take

	// The line's lock guards these.
	calls, successes, alarms, urgentWrites int
	recent                                 []transport.Trace // up to the first failure
	urgentSince                            [8]time.Time      // when each worker's urgent write began, until it has left
	writer                                 int               // the worker whose write has the line, or -1
	writeEnded                             time.Time
	paused                                 map[string]bool // by unit, as the trace names it
	facts                                  []string        // that the link has learnt
	longestUrgent                          time.Duration
}

// experimentOn runs test on a fake clock, with no faults unless it asks for them.
func experimentOn(t *testing.T, s setup, seed uint64, units map[byte]*testUnit, test func(*experiment)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		e := &experiment{writer: -1, paused: map[string]bool{}, hostileLine: &hostileLine{
			t: t, framing: framingOf(s.url), echoes: s.echoes, faults: faultsOf(s.url),
			random: rand.New(rand.NewPCG(seed, 1)), units: units,
		}}
		if s.collides {
			e.medium = &medium{after: e.after}
		}
		e.connect(s.url, seed%2 == 1)
		defer e.finish()
		test(e)
	})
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
				e.locked(func() { e.alarms++ })
			}
		})
	}
	if err != nil {
		e.t.Fatal(err)
	}
}

func (e *experiment) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

func (e *experiment) setFaults(oneIn int) { e.locked(func() { e.oneIn = oneIn }) }

func (e *experiment) trace(t transport.Trace) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.t.Failed() {
		e.recent = append(e.recent[max(0, len(e.recent)-80):], t)
	}
	if t.Kind == transport.TraceLearnt {
		e.facts = append(e.facts[max(0, len(e.facts)-100):], t.Reason)
	}
	if unit, need, ok := strings.Cut(t.Reason, " needs "); ok {
		e.paused[unit] = !strings.HasPrefix(need, "no")
	}
	if t.Kind != transport.TraceSent {
		return
	}
	req, _, _ := e.readRequest(bufio.NewReader(bytes.NewReader(t.Bytes)))
	if worker := int(req.body[2]); req.body[1] > 4 {
		e.judgeUrgency(worker, req.body[0])
	} else if !e.urgentSince[worker].IsZero() && t.Reason == "" {
		e.writeEnded = t.Time // urgent calls keep their order
	}
}

// judgeUrgency is called when a worker's write has left. If that is urgent, only an
// earlier write, one frame and what is known to be deaf may have held it up.
func (e *experiment) judgeUrgency(worker int, unit byte) {
	since, rival := e.urgentSince[worker], e.writer >= 0
	e.writer, e.urgentSince[worker] = worker, time.Time{}
	if since.IsZero() || rival || e.paused[fmt.Sprint("unit ", unit)] {
		return
	}
	waited := min(time.Since(since), time.Since(e.writeEnded))
	e.urgentWrites, e.longestUrgent = e.urgentWrites+1, max(e.longestUrgent, waited)
	if waited > 150*time.Millisecond+e.frameUnderWay {
		e.t.Errorf("an urgent write waited for %v", waited)
	}
}

func (e *experiment) finish() {
	time.Sleep(time.Minute) // for the last late reply
	if _ = e.link.Close(); e.t.Failed() {
		for _, t := range e.recent {
			e.t.Log(t.Time.Format("04:05.000"), t)
		}
	}
}

// An op is one call.
type op struct {
	fn      modbus.Function
	unit    uint8
	addr    uint16 // of the worker's own
	count   uint16
	limit   time.Duration // of its context; 0 for none
	timeout time.Duration // of each attempt; 0 for the link's
	urgent  bool
	raw     bool // a read through Call
}

const hang = 2 * time.Minute

// work runs each worker on a goroutine of its own.
func (e *experiment) work(workers int, run func(worker int, random *rand.Rand)) {
	var wg sync.WaitGroup
	for worker := range workers {
		var seed uint64
		e.locked(func() { seed = e.random.Uint64() })
		wg.Go(func() { run(worker, rand.New(rand.NewPCG(seed, 2))) })
	}
	wg.Wait()
}

func (e *experiment) call(worker int, o op) (took time.Duration, err error) {
	state := &e.workers[worker]
	e.locked(func() {
		if state.call, e.urgentSince[worker] = state.call%0xFFFF+1, (time.Time{}); o.urgent {
			e.urgentSince[worker] = time.Now()
		}
	})
	if o.limit == 0 {
		o.limit = hang
	}
	ctx, cancel := context.WithTimeout(e.t.Context(), o.limit)
	defer cancel()
	if o.urgent {
		ctx = modbus.Urgent(ctx)
	}
	start, addr := time.Now(), uint16(worker<<8)+o.addr
	got, err := o.do(ctx, modbus.NewClient(e.link, o.unit, modbus.WithTimeout(o.timeout)), addr, state.call)
	if o.limit == hang && ctx.Err() != nil {
		e.t.Errorf("a call hangs: %v", err)
	}
	e.locked(func() {
		e.judge(state, !o.fn.IsRead(), addr, got, err)
		if e.writer == worker {
			e.writer, e.writeEnded = -1, time.Now()
		}
	})
	return time.Since(start), err
}

func (o op) do(ctx context.Context, c *modbus.Client, addr, value uint16) ([]uint16, error) {
	switch {
	case o.fn == modbus.FuncWriteRegister:
		return nil, c.WriteRegister(ctx, addr, value)
	case o.fn == modbus.FuncWriteRegisters:
		return nil, c.WriteRegisters(ctx, addr, []uint16{value})
	case o.raw:
		data, err := c.Call(ctx, o.fn, []byte{byte(addr >> 8), byte(addr), 0, byte(o.count)})
		var got []uint16
		for word := range slices.Chunk(data[min(1, len(data)):], 2) {
			got = append(got, binary.BigEndian.Uint16(word))
		}
		return got, err
	case o.fn == modbus.FuncReadInputRegisters:
		return c.ReadInputRegisters(ctx, addr, o.count)
	}
	return c.ReadHoldingRegisters(ctx, addr, o.count)
}

func (e *experiment) judge(state *workerState, write bool, addr uint16, got []uint16, err error) {
	if e.calls++; err == nil {
		e.successes++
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
