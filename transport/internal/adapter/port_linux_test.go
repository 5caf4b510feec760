package adapter_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/goburrow/serial"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pseudoterm"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// These tests put the stand-in on a goburrow/serial port or a real socket. Each
// fault is shown twice: as Goburrow suffers it, and as GoburrowHandler cures it.
// The test decides when a reply is sent, so a slow machine changes nothing.

var brief = modbus.WithTimeout(20 * time.Millisecond)

// serve answers what arrives on line, and ignores the delays of faults.
func (r *rig) serve(line io.ReadWriteCloser) {
	var pending []byte
	for b := make([]byte, 1); ; {
		if _, err := line.Read(b); err != nil {
			return
		}
		pending = append(pending, b[0])
		if size := r.handler.framing.Size(4); len(pending) == size {
			r.answer(pending, func(_ time.Duration, b []byte) {
				if _, _ = line.Write(b); b == nil {
					_ = line.Close()
				}
			})
			pending = nil
		}
	}
}

// A lockedPort can be closed while a read spins, without a data race.
type lockedPort struct {
	serial.Port
	mu     sync.Mutex
	closed bool
}

func (p *lockedPort) Read(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return 0, fs.ErrClosed
	}
	return p.Port.Read(b)
}

func (p *lockedPort) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	return p.Port.Close()
}

func onPort(path string, baud int) func(time.Duration) (io.ReadWriteCloser, error) {
	return func(d time.Duration) (io.ReadWriteCloser, error) {
		port, err := serial.Open(&serial.Config{Address: path, BaudRate: baud, Parity: "N", Timeout: d})
		return &lockedPort{Port: port}, err
	}
}

func realRig(t *testing.T, framing frame.Framing, cured bool) *rig {
	r := &rig{T: t, handler: &standIn{Timeout: time.Minute, framing: framing}}
	t.Cleanup(func() { _ = r.handler.Close() })
	if r.tr = (setup{}).adapt(r.handler); !cured {
		r.tr = transport.Goburrow(r.handler, func(unit byte) { r.handler.SlaveID = unit })
	}
	if framing != frame.TCP {
		term, err := pseudoterm.Open()
		expect.OK(t, err)
		t.Cleanup(func() { _ = term.Close() })
		r.handler.dial = onPort(term.Path, 9600)
		go r.serve(term)
		return r
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	expect.OK(t, err)
	t.Cleanup(func() { _ = l.Close() })
	r.handler.dial = func(time.Duration) (io.ReadWriteCloser, error) { return net.Dial("tcp", l.Addr().String()) }
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go r.serve(conn)
		}
	}()
	return r
}

// held sends the first n bytes of the next reply, and returns the function that
// sends the rest.
func (r *rig) held(n int) (release func()) {
	rest := make(chan func(), 1)
	r.next(func(reply []byte, send func(time.Duration, []byte)) {
		send(0, reply[:n])
		rest <- func() { send(0, reply[n:]) }
	})
	return func() { (<-rest)() }
}

// readsRight reports whether the next read gives its own value.
func (r *rig) readsRight() bool {
	got, err := modbus.NewClient(r.tr, 1).ReadHoldingRegisters(r.Context(), 7, 1)
	return err == nil && got[0] == 7
}

func TestFaultsOnRealPorts(t *testing.T) {
	lateReply := func(r *rig) {
		release := r.held(0)
		r.handler.Timeout = 20 * time.Millisecond
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		if r.handler.Timeout = time.Minute; r.handler.framing != frame.TCP {
			_ = r.handler.Close() // which alone is no cure
		}
		release()
	}
	for name, tc := range map[string]struct {
		framing frame.Framing
		fault   func(*rig)
	}{
		"late RTU reply":   {frame.RTU, lateReply},
		"late ASCII reply": {frame.ASCII, lateReply},
		"late TCP reply":   {frame.TCP, lateReply},
		"closed connection": {frame.TCP, func(r *rig) {
			r.next(func(_ []byte, send func(time.Duration, []byte)) { send(0, nil) })
			r.want(r.read(r.Context(), 1, 1), io.EOF)
		}},
		"exception in pieces": {frame.RTU, func(r *rig) {
			release := r.held(4)
			if r.read(r.Context(), 1, 1000) == nil {
				r.Error("an exception passed for a value")
			}
			release()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, cured := range []bool{false, true} {
				r := realRig(t, tc.framing, cured)
				if tc.fault(r); r.readsRight() != cured || cured && !r.readsRight() {
					t.Errorf("with the cure set to %v, the next read shows the opposite", cured)
				}
			}
		})
	}
}

func TestRealPortKeepsItsTimeoutUntilClosed(t *testing.T) {
	for cured, want := range map[bool]error{false: context.DeadlineExceeded, true: modbus.ErrTimeout} {
		r := realRig(t, frame.RTU, cured)
		r.want(r.read(r.Context(), 1, 1))
		ctx, release := r.Context(), r.held(0)
		if !cured {
			r.handler.Timeout, ctx = time.Millisecond, r.within(100*time.Millisecond)
		}
		err := r.read(ctx, 1, 2, brief)
		if r.want(err, want); !errors.Is(err, modbus.ErrNotSent) {
			release()
		}
	}
}

func TestRealPortThatCannotBeOpened(t *testing.T) {
	r := realRig(t, frame.RTU, true)
	dir := t.TempDir()
	for path, baud := range map[string]int{filepath.Join(dir, "ttyUSB9"): 9600, dir: 9600, "/dev/null": 9600, "any": 14400} {
		r.handler.dial = onPort(path, baud)
		r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrNotSent)
	}
}

// Nothing but Close ends the client's call, but the callers get away.
func TestHangUpDuringARealRead(t *testing.T) {
	r := realRig(t, frame.RTU, true)
	ctx, cancel := context.WithCancel(t.Context())
	r.next(func(_ []byte, send func(time.Duration, []byte)) {
		send(0, nil)
		cancel()
	})
	if r.read(ctx, 1, 1) == nil {
		t.Error("a read without a reply succeeded")
	}
	r.want(r.read(r.within(20*time.Millisecond), 1, 2), modbus.ErrNotSent)
}
