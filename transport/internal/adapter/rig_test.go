package adapter_test

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pseudoterm"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

const (
	timeout = time.Second // the handler's own
	latency = 30 * time.Millisecond
)

// A setup is a kind of handler.
type setup struct {
	framing             frame.Framing
	socket, fork, whole bool
}

var (
	withoutIDs = map[string]setup{
		"rtu":               {framing: frame.RTU, whole: true},
		"rtu, only Close":   {framing: frame.RTU},
		"ascii":             {framing: frame.ASCII, whole: true},
		"grid-x rtu":        {framing: frame.RTU, fork: true},
		"grid-x rtu on tcp": {framing: frame.RTU, socket: true, fork: true},
		"own rtu on tcp":    {framing: frame.RTU, socket: true, whole: true},
	}
	withIDs = map[string]setup{
		"tcp":             {framing: frame.TCP, socket: true, whole: true},
		"tcp, only Close": {framing: frame.TCP, socket: true},
		"grid-x tcp":      {framing: frame.TCP, socket: true, fork: true},
	}
)

func (s setup) adapt(h *standIn) modbus.Transport {
	var closer io.Closer = h
	if s.whole {
		closer = whole{h}
	}
	if s.fork {
		return transport.GridXHandler(forked{h}, closer, &h.SlaveID, &h.Timeout)
	}
	return transport.GoburrowHandler(h, closer, &h.SlaveID, &h.Timeout)
}

// A fault replaces the sending of one reply.
type fault func(reply []byte, send func(after time.Duration, b []byte))

func late(by time.Duration) fault {
	return func(reply []byte, send func(time.Duration, []byte)) { send(by, reply) }
}

func lost([]byte, func(time.Duration, []byte)) {}

// A rig is an adapter on a stand-in, with units 1 and 2 on its line. Their
// registers hold their own addresses, and they refuse addresses from 1000 up.
type rig struct {
	*testing.T
	handler *standIn
	tr      modbus.Transport

	mu      sync.Mutex
	faults  []fault       // for the next replies
	heard   []string      // requests to those units
	others  int           // requests to the rest
	aliases []uint8       // those of the rest that are answered
	delay   time.Duration // of those answers
	dialErr error
	dials   int
	input   *input
	term    *pseudoterm.Terminal // in place of input, for a real port
}

// answer returns what the devices send for one frame.
func (r *rig) answer(raw []byte, send func(time.Duration, []byte)) {
	req, sound := r.handler.framing.Decode(raw)
	if !sound {
		r.Errorf("[% X] is not a frame", raw)
		return
	}
	addr, second := binary.BigEndian.Uint16(req.Data), binary.BigEndian.Uint16(req.Data[2:])
	r.mu.Lock()
	f := late(latency)
	if req.Unit == 1 || req.Unit == 2 {
		r.heard = append(r.heard, fmt.Sprintf("%d:%d %d %d", req.Unit, req.Function, addr, second))
		if len(r.faults) > 0 {
			f, r.faults = r.faults[0], r.faults[1:]
		}
	} else if r.others++; slices.Contains(r.aliases, req.Unit) {
		f = late(cmp.Or(r.delay, latency))
	} else {
		f = lost
	}
	r.mu.Unlock()

	reply := frame.Message{ID: req.ID, Unit: req.Unit, Function: req.Function, Data: req.Data[:4]}
	if addr >= 1000 {
		reply.Function, reply.Data = req.Function|0x80, []byte{2}
	} else if req.Function.IsRead() {
		reply.Data = []byte{byte(2 * second)}
		for i := range second {
			reply.Data = binary.BigEndian.AppendUint16(reply.Data, addr+i)
		}
	}
	f(r.handler.framing.Append(nil, reply), send)
}

func (r *rig) next(faults ...fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults = append(r.faults, faults...)
}

func (r *rig) wantHeard(want ...string) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.heard, want) {
		r.Errorf("the units heard %q, want %q", r.heard, want)
	}
}

func (r *rig) read(ctx context.Context, unit uint8, addr uint16, opts ...modbus.Option) error {
	got, err := modbus.NewClient(r.tr, unit, opts...).ReadHoldingRegisters(ctx, addr, 1)
	if err == nil && got[0] != addr {
		r.Errorf("register %d of unit %d read as %d", addr, unit, got[0])
	}
	return err
}

func (r *rig) write(ctx context.Context, unit uint8, addr, value uint16) error {
	return modbus.NewClient(r.tr, unit).WriteRegister(ctx, addr, value)
}

// want checks that err is all of kinds, or nil if there are none.
func (r *rig) want(err error, kinds ...error) {
	r.Helper()
	if len(kinds) == 0 && err != nil || slices.ContainsFunc(kinds, func(k error) bool { return !errors.Is(err, k) }) {
		r.Errorf("got error %v, want %q", err, kinds)
	}
}

// takes checks how long f takes on the fake clock.
func (r *rig) takes(least, most time.Duration, f func()) {
	r.Helper()
	start := time.Now()
	if f(); time.Since(start) < least || time.Since(start) > most {
		r.Errorf("it took %v, want %v to %v", time.Since(start), least, most)
	}
}

// healthy checks that reads work, at their normal speed.
func (r *rig) healthy() {
	r.Helper()
	for addr := range uint16(4) {
		r.takes(latency, latency, func() { r.Helper(); r.want(r.read(r.Context(), uint8(1+addr%2), 100+addr)) })
	}
}

func (r *rig) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(r.Context(), d)
	r.Cleanup(cancel)
	return ctx
}

// onEach runs test on a fake clock for each setup.
func onEach(t *testing.T, test func(*rig), setups ...map[string]setup) {
	for _, group := range setups {
		for name, s := range group {
			t.Run(name, func(t *testing.T) { on(t, s, test) })
		}
	}
}

func on(t *testing.T, s setup, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, input: newInput()}
		r.handler = &standIn{Timeout: timeout, framing: s.framing, fork: s.fork, dial: func(d time.Duration) (io.ReadWriteCloser, error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.dials++; r.dialErr != nil {
				return nil, r.dialErr
			}
			if s.framing == frame.TCP { // the others keep their input while closed
				r.input = newInput()
			}
			port := &fakePort{rig: r, in: r.input, timeout: d, closed: make(chan struct{})}
			if s.socket {
				return &fakeSocket{fakePort: port}, nil
			}
			return port, nil
		}}
		r.tr = s.adapt(r.handler)
		test(r)
		time.Sleep(time.Hour) // for calls that were given up
		if r.handler.cutOff.Load() && r.handler.IdleTimeout == 0 {
			t.Error("the handler was closed during a call")
		}
	})
}

// An input is the bytes that have come and have not been read.
type input struct {
	mu      sync.Mutex
	bytes   []byte
	ended   bool
	changed chan struct{}
}

func newInput() *input { return &input{changed: make(chan struct{}, 1)} }

// add takes nil for the end of the connection.
func (in *input) add(b []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.bytes, in.ended = append(in.bytes, b[:min(len(b), 4096-len(in.bytes))]...), b == nil
	select {
	case in.changed <- struct{}{}:
	default:
	}
}

func (in *input) take(b []byte) (n int, ended bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	n = copy(b, in.bytes)
	in.bytes = in.bytes[n:]
	return n, in.ended
}

type fakePort struct {
	rig     *rig
	in      *input
	timeout time.Duration
	closed  chan struct{}
}

func (p *fakePort) Write(b []byte) (int, error) {
	if _, ended := p.in.take(nil); !ended {
		p.rig.answer(b, func(after time.Duration, b []byte) { time.AfterFunc(after, func() { p.in.add(b) }) })
	}
	return len(b), nil
}

func (p *fakePort) Read(b []byte) (int, error) {
	return p.read(b, p.timeout, errors.New("serial: timeout"))
}

func (p *fakePort) read(b []byte, limit time.Duration, tooLong error) (int, error) {
	for expired := time.After(limit); ; {
		if n, ended := p.in.take(b); n > 0 {
			return n, nil
		} else if ended {
			return 0, io.EOF
		}
		select {
		case <-p.in.changed:
		case <-p.closed:
			return 0, os.ErrClosed
		case <-expired:
			return 0, tooLong
		}
	}
}

func (p *fakePort) Close() error {
	close(p.closed)
	return nil
}

type fakeSocket struct {
	*fakePort
	deadline time.Time
}

func (s *fakeSocket) SetReadDeadline(t time.Time) error {
	s.deadline = t
	return nil
}

func (s *fakeSocket) Read(b []byte) (int, error) {
	return s.read(b, time.Until(s.deadline), &net.OpError{Op: "read", Err: os.ErrDeadlineExceeded})
}
