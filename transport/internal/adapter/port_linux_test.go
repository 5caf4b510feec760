package adapter_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goburrow/serial"
	"golang.org/x/sys/unix"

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

// A cure is the way in which the stand-in is given to package transport.
type cure string

const (
	uncured   cure = "Goburrow"
	closeOnly cure = "a handler that has only Close"
	asItIs    cure = "a handler that names its port"
)

// A serialHandler names its port, as goburrow's do.
type serialHandler struct {
	whole
	serial.Config
}

func realRig(t *testing.T, framing frame.Framing, c cure) *rig {
	h := &standIn{Timeout: time.Minute, framing: framing}
	r, named := &rig{T: t, handler: h}, &serialHandler{whole: whole{h}}
	t.Cleanup(func() { _ = h.Close() })
	r.tr = map[cure]modbus.Transport{
		uncured:   transport.Goburrow(h, func(unit byte) { h.SlaveID = unit }),
		closeOnly: transport.GoburrowHandler(h, h, &h.SlaveID, &h.Timeout),
		asItIs:    transport.GoburrowHandler(h, named, &h.SlaveID, &h.Timeout),
	}[c]
	if framing != frame.TCP {
		term, err := pseudoterm.Open()
		expect.OK(t, err)
		t.Cleanup(func() { _ = term.Close() })
		r.handler.dial, named.Address, r.term = onPort(term.Path, 9600), term.Path, term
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
			for c, cured := range map[cure]bool{uncured: false, closeOnly: true, asItIs: true} {
				r := realRig(t, tc.framing, c)
				if tc.fault(r); r.readsRight() != cured || cured && !r.readsRight() {
					t.Errorf("on %s, whether the next reads are right is not %v", c, cured)
				}
				r.mu.Lock()
				if c == asItIs && r.others != 0 {
					t.Errorf("on %s, %d frames were sent that nobody asked for", c, r.others)
				}
				r.mu.Unlock()
			}
		})
	}
}

// leave puts a frame in the port, and returns once it can be read there.
func (r *rig) leave(m frame.Message) {
	port, err := os.OpenFile(r.term.Path, os.O_RDONLY|unix.O_NOCTTY, 0)
	expect.OK(r.T, err)
	defer port.Close()
	_, err = r.term.Write(r.handler.framing.Append(nil, m))
	expect.OK(r.T, err)
	for n := 0; n < 1; {
		n, _ = unix.Poll([]unix.PollFd{{Fd: int32(port.Fd()), Events: unix.POLLIN}}, -1)
	}
}

// It may be from before the transport was made, or later than five timeouts.
func TestReplyThatNobodyExpects(t *testing.T) {
	for _, framing := range []frame.Framing{frame.RTU, frame.ASCII} {
		r := realRig(t, framing, asItIs)
		for range 2 {
			r.leave(frame.Message{Unit: 1, Function: modbus.FuncReadHoldingRegisters, Data: []byte{2, 0, 99}})
			r.want(r.read(r.Context(), 1, 7))
		}
	}
}

func TestTimeoutLeavesANamedPortOpen(t *testing.T) {
	r := realRig(t, frame.RTU, asItIs)
	opened, dial := 0, r.handler.dial
	r.handler.dial = func(d time.Duration) (io.ReadWriteCloser, error) { opened++; return dial(d) }
	r.handler.Timeout = 20 * time.Millisecond
	for range 2 {
		r.want(r.read(r.Context(), 3, 1), modbus.ErrTimeout)
	}
	if opened != 1 {
		t.Errorf("the port was opened %d times", opened)
	}
}

func TestNamedPortThatIsPluggedInAgain(t *testing.T) {
	r := realRig(t, frame.RTU, asItIs)
	dial := r.handler.dial
	r.handler.dial = func(time.Duration) (io.ReadWriteCloser, error) { // its descriptor is from before
		r.handler.dial = dial
		return os.Open(os.DevNull)
	}
	r.want(r.write(r.Context(), 2, 5, 1), modbus.ErrOutcomeUnknown)
	r.want(r.write(r.Context(), 1, 5, 1))
}

// The clock is fake, and only the stray bytes are on the real port.
func TestRequestLetsAStrayFrameEnd(t *testing.T) {
	term, err := pseudoterm.Open()
	expect.OK(t, err)
	defer term.Close()
	on(t, withoutIDs["rtu"], func(r *rig) {
		h := r.handler
		r.tr = transport.GoburrowHandler(h, &serialHandler{whole{h}, serial.Config{Address: term.Path}}, &h.SlaveID, &h.Timeout)
		stray := func(length time.Duration) {
			for at := time.Duration(0); at < length; at += 3 * time.Millisecond {
				time.AfterFunc(at, func() { _, _ = term.Write([]byte{0}) })
			}
			synctest.Wait()
		}
		stray(prompt)
		r.takes(prompt+latency, 2*prompt, func() { r.want(r.read(r.Context(), 1, 1)) })
		r.healthy()

		stray(timeout)
		r.want(r.read(r.Context(), 1, 2), modbus.ErrNotSent)
		r.takes(0, prompt, func() { r.want(r.write(r.Context(), 1, 5, 0)) })
	})
}

func TestAddressThatIsNoPortIsLeftAlone(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	expect.OK(t, unix.Mkfifo(pipe, 0o600))
	file, err := os.OpenFile(pipe, os.O_RDWR, 0)
	expect.OK(t, err)
	defer file.Close()
	_, err = file.WriteString("ab")
	expect.OK(t, err)

	on(t, withoutIDs["rtu"], func(r *rig) {
		h := r.handler
		r.tr = transport.GoburrowHandler(h, &serialHandler{whole{h}, serial.Config{Address: pipe}}, &h.SlaveID, &h.Timeout)
		r.next(late(2 * timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		r.want(r.read(r.Context(), 1, 2))
	})
	_, err = file.WriteString("cd")
	expect.OK(t, err)
	left := make([]byte, 2)
	if _, err := file.Read(left); err != nil || string(left) != "ab" {
		t.Errorf("the pipe starts with %q, %v", left, err)
	}
}

func TestRealPortKeepsItsTimeoutUntilClosed(t *testing.T) {
	for c, want := range map[cure]error{uncured: context.DeadlineExceeded, closeOnly: modbus.ErrTimeout, asItIs: modbus.ErrTimeout} {
		r := realRig(t, frame.RTU, c)
		r.want(r.read(r.Context(), 1, 1))
		ctx, release := r.Context(), r.held(0)
		if c == uncured {
			r.handler.Timeout, ctx = time.Millisecond, r.within(100*time.Millisecond)
		}
		err := r.read(ctx, 1, 2, brief)
		if r.want(err, want); !errors.Is(err, modbus.ErrNotSent) {
			release()
		}
	}
}

func TestRealPortThatCannotBeOpened(t *testing.T) {
	r := realRig(t, frame.RTU, closeOnly)
	dir := t.TempDir()
	for path, baud := range map[string]int{filepath.Join(dir, "ttyUSB9"): 9600, dir: 9600, "/dev/null": 9600, "any": 14400} {
		r.handler.dial = onPort(path, baud)
		r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrNotSent)
	}
}

// Nothing but Close ends the client's call, but the callers get away.
func TestHangUpDuringARealRead(t *testing.T) {
	r := realRig(t, frame.RTU, closeOnly)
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
