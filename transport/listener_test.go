package transport_test

import (
	"bufio"
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

var (
	north = transport.Peer{Name: "north", Registration: []byte("N-01"), Heartbeat: []byte("ping")}
	south = transport.Peer{Name: "south", Registration: []byte("S-01"), EveryPacket: true}
)

func listen(t *testing.T, url string, opts ...transport.Option) *transport.Listener {
	t.Helper()
	l, err := transport.Listen(url, []transport.Peer{north, south}, opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// A caller is a device that has dialled in.
type caller struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func dialIn(t *testing.T, l *transport.Listener, greeting string) *caller {
	t.Helper()
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	c := &caller{t, conn, bufio.NewReader(conn)}
	c.say(greeting)
	return c
}

func (c *caller) say(text string) {
	if _, err := c.conn.Write([]byte(text)); err != nil {
		c.t.Error(err)
	}
}

// answer replies to one request, in the place of the * in packet.
func (c *caller) answer(f framing, request, reply, packet string) {
	req, _, err := f.readRequest(c.in)
	if err != nil || !slices.Equal(req.body, unhex(request)) {
		c.t.Errorf("the device got [% X], %v; want [%s]", req.body, err, request)
	}
	c.say(strings.Replace(packet, "*", string(f.encode(message{req.id, unhex(reply)})), 1))
}

func (c *caller) isHungUpOn() {
	c.t.Helper()
	if b, err := c.in.ReadByte(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("the device got %02X, %v; want a closed connection", b, err)
	}
}

func accept(t *testing.T, l *transport.Listener, want transport.Peer) *transport.Link {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	name, link, err := l.Accept(ctx)
	if byName, _ := l.Link(want.Name); err != nil || name != want.Name || link != byName || link.String() != name {
		t.Fatalf("accepted %q, %v; want the link of %s", name, err, want.Name)
	}
	return link
}

func wantRegister(t *testing.T, link modbus.Transport, addr, want uint16) {
	t.Helper()
	got, err := modbus.NewClient(link, 1).ReadHoldingRegisters(t.Context(), addr, 1)
	if err != nil || got[0] != want {
		t.Fatalf("register %d is %v, %v; want %d", addr, got, err, want)
	}
}

func TestEachPeerHasItsOwnLink(t *testing.T) {
	for _, scheme := range []string{"tcp", "rtu+tcp", "ascii+tcp"} {
		t.Run(scheme, func(t *testing.T) {
			l, f := listen(t, scheme+"://127.0.0.1:0?timeout=1m"), framingOf(scheme)
			n := dialIn(t, l, "N-")
			s := dialIn(t, l, "S-01")
			southLink := accept(t, l, south)
			n.say("01ping")
			northLink := accept(t, l, north)

			go n.answer(f, q1, a1, "ping*ping")
			go s.answer(f, q1, a2, "S-01*")
			wantRegister(t, northLink, 1, 1)
			wantRegister(t, southLink, 1, 2)
		})
	}
}

func TestNewerConnectionReplacesTheOld(t *testing.T) {
	l := listen(t, "rtu+tcp://127.0.0.1:0?timeout=1m")
	old := dialIn(t, l, "N-01")
	link := accept(t, l, north)
	go old.answer(rtu, q1, a1, "*")
	wantRegister(t, link, 1, 1)

	renewed := dialIn(t, l, "N-01")
	old.isHungUpOn()
	go renewed.answer(rtu, w, w, "*")
	if err := modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3); err != nil {
		t.Fatal(err)
	}
	dialIn(t, l, "S-01")
	accept(t, l, south) // and not north again
}

func TestCallersThatAreTurnedAway(t *testing.T) {
	for name, tc := range map[string]struct {
		query     string
		greetings []string // the first is turned away
		why       string
	}{
		"stranger":  {"identifytimeout=1h", []string{"N-02"}, "no peer's registration"},
		"silent":    {"identifytimeout=10ms", []string{""}, "did not identify itself within 10ms"},
		"half done": {"identifytimeout=10ms", []string{"N-0"}, "did not identify itself within 10ms"},
		"oldest":    {"identifytimeout=1h&maxpending=2", []string{"", "", ""}, "more than 2 connections were waiting"},
	} {
		t.Run(name, func(t *testing.T) {
			reasons := make(chan string, 10)
			l := listen(t, "tcp://127.0.0.1:0?"+tc.query, transport.WithTrace(func(e transport.Trace) { reasons <- e.Reason }))
			var callers []*caller
			for _, greeting := range tc.greetings {
				callers = append(callers, dialIn(t, l, greeting))
			}
			callers[0].isHungUpOn()
			if got := <-reasons; !strings.Contains(got, tc.why) {
				t.Errorf("the trace says %q, want %q", got, tc.why)
			}
		})
	}
}

func TestSilentCallersCannotKeepAPeerOut(t *testing.T) {
	l := listen(t, "tcp://127.0.0.1:0?identifytimeout=1h&maxpending=2")
	for range 5 {
		dialIn(t, l, "")
	}
	dialIn(t, l, "N-01")
	accept(t, l, north)
}

func TestPromptFindsAPeerThatOnlyAnswers(t *testing.T) {
	l := listen(t, "rtu+tcp://127.0.0.1:0?timeout=1m&identifytimeout=3s", transport.WithPrompt(request(q1)))
	s := dialIn(t, l, "")
	s.answer(rtu, q1, a1, "S-01*")
	link := accept(t, l, south)
	go s.answer(rtu, q2, a2, "S-01*")
	wantRegister(t, link, 2, 2)
}

func TestAbsentPeer(t *testing.T) {
	l := listen(t, "tcp://127.0.0.1:0?timeout=10ms")
	link, _ := l.Link("north")
	err := modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3)
	wantErrors(t, err, modbus.ErrNotSent)
	wantText(t, err, "north is not connected")
	if _, ok := l.Link("west"); ok {
		t.Error("there is a link for a peer that was not listed")
	}
}

func TestClosingAListener(t *testing.T) {
	l := listen(t, "tcp://127.0.0.1:0")
	pending, registered := dialIn(t, l, ""), dialIn(t, l, "N-01")
	link := accept(t, l, north)
	if err := errors.Join(l.Close(), l.Close()); err != nil {
		t.Fatal(err)
	}
	pending.isHungUpOn()
	registered.isHungUpOn()
	_, _, err := l.Accept(t.Context())
	wantErrors(t, err, modbus.ErrClosed)
	wantErrors(t, modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3), modbus.ErrClosed, modbus.ErrNotSent)
}

func TestBadListeners(t *testing.T) {
	const url = "tcp://127.0.0.1:0"
	type peers = []transport.Peer
	for want, tc := range map[string]struct {
		url   string
		peers peers
		opts  []transport.Option
	}{
		"no peers are listed":      {url, nil, nil},
		"index 1 has no name":      {url, peers{north, {Registration: []byte("x")}}, nil},
		"0 bytes is outside 1 to":  {url, peers{north, {Name: "x"}}, nil},
		"heartbeat of 257 bytes":   {url, peers{{Name: "x", Registration: []byte("x"), Heartbeat: make([]byte, 257)}}, nil},
		`"north" is listed twice`:  {url, peers{north, north}, nil},
		"cannot be told apart":     {url, peers{north, {Name: "x", Registration: []byte("N-011")}}, nil},
		"tcp, rtu+tcp or ascii+tc": {"udp://127.0.0.1:0", peers{north}, nil},
		"prompt must be a read":    {url, peers{north}, []transport.Option{transport.WithPrompt(request(w))}},
	} {
		_, err := transport.Listen(tc.url, tc.peers, tc.opts...)
		wantErrors(t, err, modbus.ErrInvalid)
		wantText(t, err, want)
	}
}

func TestLateReplyIsNotTakenForThePrompts(t *testing.T) {
	l := listen(t, "rtu+tcp://127.0.0.1:0?timeout=1m&identifytimeout=3s", transport.WithPrompt(request(q1)))
	old := dialIn(t, l, "S-01")
	link := accept(t, l, south)
	done := make(chan struct{})
	go func() {
		defer close(done)
		old.answer(rtu, q2, a2, "")
		_ = old.conn.Close()
		renewed := dialIn(t, l, "")
		renewed.answer(rtu, q1, a2, "S-01*") // to the read, from before the redial
		for pending := rtu.encode(message{body: unhex(a1)}); ; pending = nil {
			req, _, err := rtu.readRequest(renewed.in)
			if err != nil {
				return
			}
			_, _ = renewed.conn.Write(slices.Concat(pending, rtu.encode(counting(req))))
		}
	}()
	defer func() { _ = l.Close(); <-done }()
	wantRegister(t, link, 2, 2)
}

func TestClosingAPeersLinkHangsUp(t *testing.T) {
	for _, used := range []bool{false, true} {
		l := listen(t, "rtu+tcp://127.0.0.1:0?timeout=1m")
		device := dialIn(t, l, "N-01")
		link := accept(t, l, north)
		if used {
			go device.answer(rtu, q1, a1, "*")
			wantRegister(t, link, 1, 1)
		}
		if err := link.Close(); err != nil {
			t.Fatal(err)
		}
		device.isHungUpOn()
		dialIn(t, l, "N-01").isHungUpOn()
	}
}

func TestAnOnlyPeerNeedsNoRegistration(t *testing.T) {
	only := transport.Peer{Name: "only", EveryPacket: true, Heartbeat: []byte("ping")}
	l, err := transport.Listen("rtu+tcp://127.0.0.1:0?timeout=1m", []transport.Peer{only}, transport.WithPrompt(request(q2)))
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	device := dialIn(t, l, "")
	link := accept(t, l, only)
	go device.answer(rtu, q1, a1, "ping*")
	wantRegister(t, link, 1, 1)
}
