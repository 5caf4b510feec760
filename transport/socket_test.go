package transport_test

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"math"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func open(t testing.TB, url string, opts ...transport.Option) *transport.Link {
	t.Helper()
	link, err := transport.Open(url, opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = link.Close() })
	return link
}

// serveTCP runs handle on each connection to the address that it returns.
func serveTCP(t testing.TB, handle func(net.Conn)) (address string) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return l.Addr().String()
}

// serveUDP is a counting device that sends an empty datagram ahead of each reply.
func serveUDP(t *testing.T, f framing) (address string) {
	t.Helper()
	expect.Sockets(t, "udp")
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		buf := make([]byte, 512)
		for n, from, err := conn.ReadFrom(buf); err == nil; n, from, err = conn.ReadFrom(buf) {
			req, _, _ := f.readRequest(bufio.NewReader(bytes.NewReader(buf[:n])))
			_, _ = conn.WriteTo(nil, from)
			_, _ = conn.WriteTo(f.encode(counting(req)), from)
		}
	}()
	return conn.LocalAddr().String()
}

func TestEverySchemeOnARealSocket(t *testing.T) {
	for _, scheme := range []string{"tcp", "udp", "rtu+tcp", "rtu+udp", "ascii+tcp"} {
		t.Run(scheme, func(t *testing.T) {
			f := framingOf(scheme)
			address := serveTCP(t, func(conn net.Conn) { f.serve(conn) })
			if strings.HasSuffix(scheme, "udp") {
				address = serveUDP(t, f)
			}
			link := open(t, scheme+"://"+address+"?timeout=1m")
			for addr := range uint16(20) {
				wantRegister(t, link, addr, addr)
			}
			if err := modbus.NewClient(link, 1).WriteRegisters(t.Context(), 1, []uint16{1, 2}); err != nil {
				t.Fatal(err)
			}
			if stats := link.Stats(); stats.Requests != 21 || stats.Connects != 1 {
				t.Errorf("%+v, want 21 requests on one connection", stats)
			}
		})
	}
}

func TestRealSocketClosedWhileIdle(t *testing.T) {
	var near *net.TCPConn
	address := serveTCP(t, func(conn net.Conn) {
		req, _, _ := mbap.readRequest(bufio.NewReader(conn))
		_, _ = conn.Write(mbap.encode(counting(req)))
	})
	link := open(t, "tcp://"+address+"?timeout=1m", transport.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		near, _ = conn.(*net.TCPConn)
		return conn, err
	}))
	for range 3 {
		if err := modbus.NewClient(link, 1).WriteRegister(context.WithoutCancel(t.Context()), 1, 3); err != nil {
			t.Fatal(err)
		}
		_, _ = near.Read(make([]byte, 1)) // returns once the close has arrived
	}
	if stats := link.Stats(); stats.Requests != 3 || stats.Connects != 3 {
		t.Errorf("%+v, want each write once, on its own connection", stats)
	}
}

// A graceful close would leave the system sending a write that the link has given up.
func TestDeadConnectionIsReset(t *testing.T) {
	ended := make(chan error, 100)
	address := serveTCP(t, func(conn net.Conn) {
		_, err := io.Copy(io.Discard, conn)
		ended <- err
	})
	wrapped := transport.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return layered{conn}, err
	})
	for _, opts := range [][]transport.Option{nil, {wrapped}} {
		link := open(t, "tcp://"+address+"?timeout=10ms", opts...)
		for link.Stats().Connects < 2 {
			_ = modbus.NewClient(link, 1).WriteCoil(t.Context(), 0, true)
		}
		if err := <-ended; err == nil {
			t.Error("the connection that was given up ended gracefully")
		}
		_ = link.Close()
		if err := <-ended; err != nil {
			t.Errorf("Close ended its connection with %v", err)
		}
	}
}

// layered is a connection with another beneath it, as a TLS connection is.
type layered struct{ net.Conn }

func (l layered) NetConn() net.Conn { return l.Conn }

func TestEmptyDatagramHidesNoLateReply(t *testing.T) {
	expect.Sockets(t, "udp")
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	link := open(t, "rtu+udp://"+server.LocalAddr().String()+"?timeout=20ms&retries=0&late=0")
	_, err = modbus.NewClient(link, 1).ReadHoldingRegisters(t.Context(), 1, 1)
	wantErrors(t, err, modbus.ErrTimeout)
	buf := make([]byte, 64)
	_, client, _ := server.ReadFrom(buf)
	_, _ = server.WriteTo(nil, client)
	_, _ = server.WriteTo(rtu.encode(message{body: unhex(a1)}), client)
	time.Sleep(50 * ms) // loopback may deliver in the background
	if got, err := modbus.NewClient(link, 1).ReadHoldingRegisters(t.Context(), 2, 1); err == nil {
		t.Errorf("register 2 read as %v", got)
	}
}

func TestCancelEndsAWaitOnARealSocket(t *testing.T) {
	for _, usesBefore := range []int{0, 3} { // a context that lasts is watched in another way
		ctx, cancel := context.WithCancel(t.Context())
		address := serveTCP(t, func(conn net.Conn) {
			requests := bufio.NewReader(conn)
			for range usesBefore {
				req, _, _ := mbap.readRequest(requests)
				_, _ = conn.Write(mbap.encode(counting(req)))
			}
			_, _, _ = mbap.readRequest(requests)
			cancel()
			mbap.serve(conn)
		})
		link := open(t, "tcp://"+address+"?timeout=1h")
		client := modbus.NewClient(link, 1)
		for range usesBefore {
			if _, err := client.ReadHoldingRegisters(ctx, 0, 1); err != nil {
				t.Fatal(err)
			}
		}
		wantErrors(t, client.WriteRegister(ctx, 1, 3), context.Canceled, modbus.ErrOutcomeUnknown)
		wantRegister(t, link, 2, 2)
	}
}

func TestAllocationsPerRead(t *testing.T) {
	client := modbus.NewClient(open(t, "tcp://"+serveTCP(t, answerTenRegisters)+"?timeout=1m"), 1)
	ctx := t.Context()
	// The least counts, since a reply that is slow to come has the context watched.
	allocations := math.Inf(1)
	for range 200 {
		allocations = min(allocations, testing.AllocsPerRun(10, func() {
			if _, err := client.ReadHoldingRegisters(ctx, 0, 10); err != nil {
				t.Fatal(err)
			}
		}))
	}
	if allocations > 3 {
		t.Errorf("%v allocations per read, want 3 at most", allocations)
	}
}

// answerTenRegisters is a Modbus TCP server that does not allocate.
func answerTenRegisters(conn net.Conn) {
	req, reply := make([]byte, 12), mbap.encode(counting(message{body: unhex("01 03 0000 000A")}))
	for {
		if _, err := io.ReadFull(conn, req); err != nil {
			return
		}
		copy(reply, req[:2])
		_, _ = conn.Write(reply)
	}
}
