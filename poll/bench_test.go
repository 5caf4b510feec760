package poll_test

import (
	"context"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/poll"
)

func addPoints(p *poll.Poller, n int, period time.Duration, read func()) {
	for i := range n {
		poll.Add(p, strconv.Itoa(i), period, func(context.Context) (int, error) { read(); return i, nil })
	}
}

func inUse() (bytes int64) {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

// BenchmarkPoints gives the poller more to read than it can, so that the time for
// each read is all CPU. Run it with -cpu 1.
func BenchmarkPoints(b *testing.B) {
	for _, n := range []int{1000, 10000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			ctx, cancel := context.WithCancel(b.Context())
			defer cancel()
			var reads atomic.Int64
			p := poll.New()
			addPoints(p, n, time.Microsecond, func() {
				if reads.Add(1) == int64(b.N) {
					cancel()
				}
			})
			b.ResetTimer()
			p.Run(ctx)
		})
	}
}

// BenchmarkMemory measures 10,000 points while all are waiting for a line.
func BenchmarkMemory(b *testing.B) {
	const n = 10000
	for b.Loop() {
		ctx, cancel := context.WithCancel(b.Context())
		before, p := inUse(), poll.New()
		var waiting, running sync.WaitGroup
		waiting.Add(n)
		addPoints(p, n, time.Hour, func() { waiting.Done(); <-ctx.Done() })
		b.ReportMetric(float64(inUse()-before)/n, "B/point-at-rest")
		running.Go(func() { p.Run(ctx) })
		waiting.Wait()
		b.ReportMetric(float64(inUse()-before)/n, "B/point-reading")
		cancel()
		running.Wait()
	}
}

// The fake clock must visit every timer, so a poller that ticked while idle would
// never get through a century.
func TestIdlePointsCostNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const n, century = 10000, 100 * 365 * 24 * time.Hour
		var reads atomic.Int64
		p, before := poll.New(), runtime.NumGoroutine()
		addPoints(p, n, century, func() { reads.Add(1) })
		start(t, p)
		time.Sleep(century + sec)
		if extra := runtime.NumGoroutine() - before; reads.Load() != 2*n || extra > 10 {
			t.Errorf("%d reads, and %d more goroutines between them", reads.Load(), extra)
		}
	})
}
