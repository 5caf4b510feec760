package transport_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The exchanges that most tests use, without checksum or header.
const (
	q1, a1 = "01 03 0001 0001", "01 03 02 0001"
	q2, a2 = "01 03 0002 0001", "01 03 02 0002"
	w      = "01 06 0001 0003"

	probe2, probeAnswer = "01 03 0002 0002", "01 03 04 0002 0003"
	illegalAddress      = "01 83 02"
	alarm               = "AA BB 00 00 01 FF FF FF F1 7B" // as on the wire
)

var (
	serialURLs    = []string{"rtu://", "ascii://"}
	anonymousURLs = []string{"rtu://", "ascii://", "rtu+tcp://gw:1", "rtu+udp://gw:1", "ascii+tcp://gw:1"} // replies name no request
	namedURLs     = []string{"tcp://gw", "udp://gw"}
	streamURLs    = []string{"tcp://gw", "rtu+tcp://gw:1", "ascii+tcp://gw:1"}
	allURLs       = slices.Concat(anonymousURLs, namedURLs)
)

// A rig is a link on an in-memory line and a fake clock. The test plays the
// devices.
type rig struct {
	*testing.T
	framing
	link *transport.Link
	in   *bufio.Reader

	mu      sync.Mutex
	far     net.Conn
	open    int // connections that the link has not closed
	dials   []time.Time
	dialErr error
	traces  []string
}

// onEach runs test on a rig for each URL, with the query added.
func onEach(t *testing.T, urls []string, query string, test func(r *rig)) {
	t.Helper()
	for _, url := range urls {
		name, _, _ := strings.Cut(url, ":")
		t.Run(name, func(t *testing.T) { on(t, url+"?"+query, test) })
	}
}

func on(t *testing.T, url string, test func(r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, framing: framingOf(url)}
		r.in = bufio.NewReader(r)
		trace := transport.WithTrace(func(e transport.Trace) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.traces = append(r.traces, e.String())
		})
		var err error
		if strings.Contains(url, "//gw") {
			r.link, err = transport.Open(url, trace, transport.WithDialer(r.dial))
		} else {
			near, _ := r.dial(t.Context(), "", "")
			r.link, err = transport.Over(near, url, trace)
		}
		if err != nil {
			t.Fatal(err)
		}
		defer func() {
			if _ = r.link.Close(); t.Failed() {
				t.Log(strings.Join(r.traces, "\n"))
			}
		}()
		test(r)
	})
}

var errHang = errors.New("the dial hangs")

func (r *rig) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	r.mu.Lock()
	r.dials = append(r.dials, time.Now())
	err := r.dialErr
	r.mu.Unlock()
	if errors.Is(err, errHang) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open++; r.open > 1 {
		r.Error("the link dialled with a connection still open")
	}
	near, far := net.Pipe()
	r.far = far
	return &countedConn{Conn: near, rig: r}, nil
}

type countedConn struct {
	net.Conn
	rig *rig
}

func (c *countedConn) Close() error {
	c.rig.mu.Lock()
	defer c.rig.mu.Unlock()
	c.rig.open--
	return c.Conn.Close()
}

func (r *rig) failDials(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dialErr = err
}

func (r *rig) conn() net.Conn {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.far
}

func (r *rig) wantDials(n int) {
	r.Helper()
	if synctest.Wait(); len(r.dials) != n {
		r.Fatalf("%d dials, want %d", len(r.dials), n)
	}
}

// Read reads what the link sends, on whichever connection, for a minute at most.
func (r *rig) Read(b []byte) (int, error) { return r.readUntil(b, time.Now().Add(time.Minute)) }

func (r *rig) readUntil(b []byte, deadline time.Time) (int, error) {
	for time.Now().Before(deadline) {
		if far := r.conn(); far != nil {
			_ = far.SetReadDeadline(deadline)
			if n, _ := far.Read(b); n > 0 {
				return n, nil
			}
		}
		if r.conn() == nil || time.Now().Before(deadline) {
			time.Sleep(time.Millisecond)
		}
	}
	return 0, errors.New("nothing was sent")
}

// expect reads the next request.
func (r *rig) expect(body string) message {
	r.Helper()
	m, _, err := r.readRequest(r.in)
	if err != nil || !bytes.Equal(m.body, unhex(body)) {
		r.Fatalf("the link sent [% X], %v; want [%s]", m.body, err, body)
	}
	return m
}

func (r *rig) expectBytes(want []byte) {
	r.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(r.in, got); err != nil || !bytes.Equal(got, want) {
		r.Fatalf("the link sent [% X], %v; want [% X]", got, err, want)
	}
}

func (r *rig) expectSilence(d time.Duration) {
	r.Helper()
	b := make([]byte, 64)
	if n, _ := r.readUntil(b, time.Now().Add(d)); n > 0 || r.in.Buffered() > 0 {
		r.Fatalf("the link sent [% X], want silence for %v", b[:n], d)
	}
}

// frame returns body as the reply to req.
func (r *rig) frame(req message, body string) []byte {
	return r.encode(message{id: req.id, body: unhex(body)})
}

// send puts the parts on the line in one piece, and lets the link take it.
func (r *rig) send(parts ...[]byte) {
	r.Helper()
	if _, err := r.conn().Write(slices.Concat(parts...)); err != nil {
		r.Fatal(err)
	}
	synctest.Wait()
}

func (r *rig) reply(req message, body string) { r.Helper(); r.send(r.frame(req, body)) }

func (r *rig) answer(request, reply string) { r.Helper(); r.reply(r.expect(request), reply) }

func (r *rig) hangUp() { _ = r.conn().Close(); synctest.Wait() }

// A pending is a call on a goroutine of its own.
type pending struct {
	*testing.T
	cancel context.CancelFunc
	done   chan struct{}
	regs   []uint16
	err    error
	took   time.Duration
}

func (r *rig) start(call func(context.Context) ([]uint16, error)) *pending {
	ctx, cancel := context.WithCancel(r.Context())
	p := &pending{T: r.T, cancel: cancel, done: make(chan struct{})}
	go func(start time.Time) {
		defer close(p.done)
		p.regs, p.err = call(ctx)
		p.took = time.Since(start)
	}(time.Now())
	synctest.Wait()
	return p
}

func (r *rig) do(call func(context.Context) error) *pending {
	return r.start(func(ctx context.Context) ([]uint16, error) { return nil, call(ctx) })
}

func (r *rig) readFrom(unit uint8, addr, n uint16, opts ...modbus.Option) *pending {
	return r.start(func(ctx context.Context) ([]uint16, error) {
		return modbus.NewClient(r.link, unit, opts...).ReadHoldingRegisters(ctx, addr, n)
	})
}

func (r *rig) read(addr uint16) *pending { return r.readFrom(1, addr, 1) }

// write starts w.
func (r *rig) write() *pending {
	return r.do(func(ctx context.Context) error { return modbus.NewClient(r.link, 1).WriteRegister(ctx, 1, 3) })
}

func (r *rig) writeUrgently() *pending {
	return r.do(func(ctx context.Context) error {
		return modbus.NewClient(r.link, 1).WriteRegister(modbus.Urgent(ctx), 1, 3)
	})
}

// readsRight shows that the link is in working order, and owes nothing.
func (r *rig) readsRight() {
	r.Helper()
	p := r.read(1)
	r.answer(q1, a1)
	p.atOnce().gives(1)
}

// expireQ1 lets q1 go unanswered. It needs retries=0.
func (r *rig) expireQ1() message {
	r.Helper()
	p := r.read(1)
	req := r.expect(q1)
	p.fails(modbus.ErrTimeout)
	return req
}

func (p *pending) atOnce() *pending {
	p.Helper()
	synctest.Wait()
	select {
	case <-p.done:
	default:
		p.Fatal("the call is still waiting")
	}
	return p
}

func (p *pending) wait() {
	p.Helper()
	select {
	case <-p.done:
	case <-time.After(time.Hour):
		p.Fatal("the call hangs")
	}
}

func (p *pending) gives(want ...uint16) *pending {
	p.Helper()
	if p.wait(); p.err != nil || !slices.Equal(p.regs, want) {
		p.Fatalf("got %v, %v; want %v", p.regs, p.err, want)
	}
	return p
}

func (p *pending) fails(want ...error) *pending {
	p.Helper()
	p.wait()
	wantErrors(p.T, p.err, want...)
	return p
}

func (p *pending) saying(parts ...string) *pending {
	p.Helper()
	wantText(p.T, p.err, parts...)
	return p
}

func (p *pending) taking(least, most time.Duration) *pending {
	p.Helper()
	if p.wait(); p.took < least || p.took > most {
		p.Fatalf("the call took %v on the fake clock, want %v to %v", p.took, least, most)
	}
	return p
}

// wantErrors checks that err is all of want, and says nothing else about
// whether the request left.
func wantErrors(t *testing.T, err error, want ...error) {
	t.Helper()
	for _, target := range append([]error{modbus.ErrNotSent, modbus.ErrOutcomeUnknown}, want...) {
		if errors.Is(err, target) != slices.Contains(want, target) {
			t.Fatalf("got error %v, want it to be %q", err, want)
		}
	}
}

func wantText(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %q, want it to say %q", err, part)
		}
	}
}
