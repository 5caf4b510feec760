package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// A switchboard is a listener on pipes, for the fake clock.
type switchboard struct {
	*testing.T
	calls   chan net.Conn
	closed  chan struct{}
	ports   atomic.Int32
	devices sync.WaitGroup
	link    *Link
	told    atomic.Int32 // traces that name twins
}

func (b *switchboard) Addr() net.Addr { return &net.TCPAddr{} }
func (b *switchboard) Close() error   { close(b.closed); return nil }

func (b *switchboard) Accept() (net.Conn, error) {
	select {
	case conn := <-b.calls:
		return conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

type pipeFrom struct {
	net.Conn
	addr net.Addr
}

func (p pipeFrom) RemoteAddr() net.Addr { return p.addr }

func onSwitchboard(t *testing.T, name, query string, test func(*switchboard)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			b := &switchboard{T: t, calls: make(chan net.Conn), closed: make(chan struct{})}
			c, err := newConfig("tcp://127.0.0.1:0?"+query, listening, []Option{WithTrace(func(e Trace) {
				if strings.Contains(e.Reason, "two devices") {
					b.told.Add(1)
				}
			})})
			if err != nil {
				t.Fatal(err)
			}
			l := newListener(c, b, []Peer{{Name: "well", Registration: []byte("regist msg")}})
			defer b.devices.Wait()
			defer l.Close()
			b.link, _ = l.Link("well")
			test(b)
		})
	})
}

// A dialler is a Modbus TCP device that dials in.
type dialler struct {
	board     *switchboard
	host      byte
	deaf      bool // to reads
	gone      atomic.Bool
	conn      atomic.Pointer[net.Conn] // the one that it answers on
	requests  atomic.Int32
	switching atomic.Int32
}

// call makes a connection and serves it. It returns a wait for its end.
func (d *dialler) call() (wait func()) {
	near, far := net.Pipe()
	select {
	case d.board.calls <- pipeFrom{near, &net.TCPAddr{IP: net.IPv4(10, 0, 0, d.host), Port: int(d.board.ports.Add(1))}}:
	case <-d.board.closed:
		d.gone.Store(true)
		return func() {}
	}
	d.conn.Store(&far)
	done := make(chan struct{})
	d.board.devices.Go(func() {
		defer close(done)
		defer far.Close()
		_, err := far.Write([]byte("regist msg"))
		for req := make([]byte, 12); err == nil; {
			if _, err = io.ReadFull(far, req); err != nil || d.gone.Load() || d.conn.Load() != &far {
				continue
			}
			if d.requests.Add(1); req[7] == 5 {
				d.switching.Add(1)
				_, err = far.Write(req)
			} else if !d.deaf {
				_, err = far.Write([]byte{req[0], req[1], 0, 0, 0, 3, req[6], req[7] | 0x80, 2})
			}
		}
	})
	return func() { <-done }
}

func (d *dialler) keepCalling(redial time.Duration) {
	d.board.devices.Go(func() {
		for !d.gone.Load() {
			d.call()()
			time.Sleep(redial)
		}
	})
	synctest.Wait()
}

func (b *switchboard) switchRelay() error {
	ctx, cancel := context.WithTimeout(b.Context(), 40*time.Millisecond)
	defer cancel()
	return modbus.NewClient(b.link, 1).WriteCoil(ctx, 0x10, true)
}

func TestTwinsGetNothingUntilOneLeaves(t *testing.T) {
	const ms = time.Millisecond
	for _, tc := range []struct {
		query  string
		redial time.Duration
		hosts  []byte
		deaf   bool
	}{
		{"", 10 * ms, []byte{1, 2}, false},
		{"", 300 * ms, []byte{1, 1}, false},
		{"", 2500 * ms, []byte{1, 2}, false},
		{"", 50 * ms, []byte{1, 1, 1}, false},
		{"", 800 * ms, []byte{1, 2}, true},
		{"probe=off", 50 * ms, []byte{1, 1}, false},
	} {
		for leaver := range 4 { // the first or the last, with or without a word
			onSwitchboard(t, fmt.Sprint(tc, leaver), tc.query, func(b *switchboard) {
				var twins []*dialler
				requests := func() (n int32) {
					for _, d := range twins {
						n += d.requests.Load()
					}
					return n
				}
				for _, host := range tc.hosts {
					time.Sleep(7 * ms)
					twins = append(twins, &dialler{board: b, host: host, deaf: tc.deaf})
					twins[len(twins)-1].keepCalling(tc.redial)
				}
				time.Sleep(3 * time.Second)
				if b.told.Load() != 1 {
					b.Errorf("the trace told of twins %d times", b.told.Load())
				}

				before, addresses := requests(), regexp.MustCompile(`from (10\.0\.0\.(\d):\d+) and (10\.0\.0\.(\d):\d+)`)
				for range 30 {
					err := b.switchRelay()
					m := addresses.FindStringSubmatch(fmt.Sprint(err))
					if !errors.Is(err, modbus.ErrNotSent) || m == nil || m[1] == m[3] || (m[2] == m[4]) != (tc.hosts[0] == tc.hosts[1]) {
						b.Fatalf("got %v, want both addresses", err)
					}
					time.Sleep(433 * ms)
				}
				if n := requests() - before; n != 0 || tc.query != "" && before != 0 {
					b.Errorf("the twins got %d requests, and then %d", before, n)
				}

				stays := twins[leaver%2*(len(twins)-1)]
				for _, d := range twins {
					if d.gone.Store(d != stays); d != stays && leaver < 2 {
						_ = (*d.conn.Load()).Close()
					}
				}
				time.Sleep(10 * time.Second)
				if err := errors.Join(b.switchRelay(), b.switchRelay()); err != nil || stays.switching.Load() != 2 {
					b.Errorf("the one that stayed got %d of 2 commands, %v", stays.switching.Load(), err)
				}
			})
		}
	}
}

func TestSlowTwinsStayRefused(t *testing.T) {
	onSwitchboard(t, "20s", "", func(b *switchboard) {
		for host := range byte(2) {
			(&dialler{board: b, host: host}).keepCalling(20 * time.Second)
		}
		time.Sleep(20 * time.Second)
		for range 100 {
			time.Sleep(time.Second)
			if err := b.switchRelay(); !strings.Contains(fmt.Sprint(err), "two devices") {
				b.Fatalf("got %v", err)
			}
		}
	})
}

func TestOneDeviceThatKeepsReconnectingIsNotHeldUp(t *testing.T) {
	for _, old := range []string{"closed", "half open", "closed late"} {
		for _, period := range []int{0, 100, 400, 900, 1100, 1400, 2000, 7000} {
			onSwitchboard(t, fmt.Sprint(old, period), "", func(b *switchboard) {
				d := &dialler{board: b}
				for i := range int32(8) {
					last := d.conn.Load()
					if old == "closed late" { // and it answers until then
						d = &dialler{board: b}
					}
					if last != nil && old != "half open" {
						time.AfterFunc(map[string]time.Duration{"closed late": 200 * time.Millisecond}[old], func() { _ = (*last).Close() })
						synctest.Wait()
					}
					d.host = byte(i)
					d.call()
					synctest.Wait()
					start, before := time.Now(), d.switching.Load()
					if err := b.switchRelay(); err != nil || time.Since(start) > 0 || d.switching.Load() != before+1 {
						b.Fatalf("call %d: got %v after %v", i, err, time.Since(start))
					}
					time.Sleep(time.Duration(period) * time.Millisecond)
				}
				if time.Sleep(2 * time.Second); b.told.Load() > 0 {
					b.Error("the trace told of twins")
				}
			})
		}
	}
}

func TestASubscriberRestsWhileThereAreTwins(t *testing.T) {
	onSwitchboard(t, "idle", "", func(b *switchboard) {
		stop, err := b.link.Notify(func([]byte) int { return 0 }, func([]byte, error) {})
		if err != nil {
			b.Fatal(err)
		}
		defer stop()
		for host := range byte(2) {
			(&dialler{board: b, host: host}).keepCalling(50 * time.Millisecond)
		}
		if time.Sleep(10 * time.Second); b.told.Load() < 1 || b.told.Load() > 110 {
			b.Errorf("%d traces told of twins in 10 s", b.told.Load())
		}
	})
}
