package transport_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/transport"
)

// admitCrowd has n devices call at once that register only when they answer, and
// call again when they are hung up on. It returns how many calls that took.
func admitCrowd(tb testing.TB, n int, query string) (calls int) {
	peers := make([]transport.Peer, n)
	for i := range peers {
		peers[i] = transport.Peer{Name: fmt.Sprint(i), Registration: fmt.Appendf(nil, "well %05d", n-i), EveryPacket: true}
	}
	l, err := transport.Listen("rtu+tcp://127.0.0.1:0?"+query, peers, transport.WithPrompt(request(q1)))
	if err != nil {
		tb.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(tb.Context(), time.Minute)
	var devices sync.WaitGroup
	var mu sync.Mutex
	defer devices.Wait()
	defer l.Close()
	defer cancel()
	for _, p := range peers {
		devices.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				conn, err := new(net.Dialer).DialContext(ctx, "tcp", l.Addr().String())
				if err != nil {
					continue
				}
				mu.Lock()
				calls++
				mu.Unlock()
				in := bufio.NewReaderSize(conn, 16)
				if req, _, err := rtu.readRequest(in); err == nil {
					_, _ = conn.Write(append(p.Registration, rtu.encode(counting(req))...))
					_, _ = in.ReadByte() // until the hang-up
				}
				_ = conn.Close()
			}
		})
	}
	for i := range n {
		name, link, err := l.Accept(ctx)
		if byName, _ := l.Link(name); err != nil || link != byName {
			tb.Fatalf("after %d of %d: accepted %q, %v", i, n, name, err)
		}
	}
	return calls
}

func TestACrowdOfPeersIsAdmitted(t *testing.T) {
	if calls := admitCrowd(t, 2000, ""); calls > 2100 {
		t.Errorf("2000 devices needed %d calls", calls)
	}
}

func TestACrowdIsPromptedBeforeItIsPushedOut(t *testing.T) {
	admitCrowd(t, 1, "identifytimeout=1h&maxpending=1") // or else in six minutes
}

// Each round includes the 200 ms that the first callers wait for their prompt.
func BenchmarkAdmittingACrowd(b *testing.B) {
	for _, n := range []int{500, 2000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				admitCrowd(b, n, "identifytimeout=2s")
			}
		})
	}
}

func TestATwinThatCallsBackIsPromptedSoon(t *testing.T) {
	l := listen(t, "rtu+tcp://127.0.0.1:0?identifytimeout=1h", transport.WithPrompt(request(q1)))
	first := dialIn(t, l, "S-01")
	accept(t, l, south)
	dialIn(t, l, "S-01")
	first.isHungUpOn()
	dialIn(t, l, "").answer(rtu, q1, a1, "S-01*") // or else in six minutes
}
