package register_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

// threePhase is 40 floats, with holes of 2 to 116 registers between them.
var threePhase = slices.Concat(
	floats(0, 12), floats(30, 3), floats(42, 1), floats(46, 2), floats(52, 1), floats(56, 1), floats(60, 2),
	floats(70, 5), floats(100, 2), floats(200, 4), floats(224, 1), floats(342, 6),
)

// leastOnTheWire returns the requests that take the fewest characters' time, gaps
// included, across holes of any size.
func leastOnTheWire(values []run) []run {
	const overhead = 8 + 5 + 7 // a request, a reply's frame, and two gaps
	cost, plan := make([]int, len(values)+1), make([][]run, len(values)+1)
	for j := 1; j <= len(values); j++ {
		for i := range j {
			r := run{values[i].start, values[j-1].end}
			if c := cost[i] + overhead + 2*(r.end-r.start); r.end-r.start <= modbus.MaxReadRegisters && (plan[j] == nil || c < cost[j]) {
				cost[j], plan[j] = c, append(slices.Clone(plan[i]), r)
			}
		}
	}
	return plan[len(values)]
}

type wireResult struct {
	name     string
	requests int
	took     time.Duration
}

// raceOnTheWire reads threePhase in four ways, through a real link on a simulated
// 9600-baud line. The first is the least possible.
func raceOnTheWire(ctx context.Context, tb testing.TB) (results []wireResult) {
	m := &meter{}
	link, err := transport.Open("rtu+tcp://line:502?baud=9600", transport.WithDialer(sim.NewBus(sim.NewDevice(9, m)).Dialer(9600)))
	if err != nil {
		tb.Fatal(err)
	}
	defer link.Close()
	measure := func(name string, read func() error) {
		time.Sleep(10 * time.Millisecond) // so that none starts with another's gap
		start := time.Now()
		if err := read(); err != nil {
			tb.Fatal(err)
		}
		asked, _ := m.take()
		results = append(results, wireResult{name, len(asked), time.Since(start)})
	}
	plainly := func(requests []run) func() error {
		return func() (err error) {
			for i := 0; i < len(requests) && err == nil; i++ {
				_, err = modbus.NewClient(link, 9).ReadInputRegisters(ctx, uint16(requests[i].start), uint16(requests[i].end-requests[i].start))
			}
			return err
		}
	}
	measure("least", plainly(leastOnTheWire(threePhase)))
	measure("holes-of-10", func() error { return readRuns(ctx, readerOn(link, register.WithMaxHole(10)), threePhase) })
	measure("default", func() error { return readRuns(ctx, readerOn(link), threePhase) })
	measure("one-each", plainly(threePhase))
	return results
}

func BenchmarkMeterOnTheWire(b *testing.B) {
	total := map[string]time.Duration{}
	for b.Loop() {
		for _, r := range raceOnTheWire(b.Context(), b) {
			total[r.name] += r.took
		}
	}
	for name, took := range total {
		b.ReportMetric(float64(took)/float64(total["least"]), name+"/least")
	}
	b.ReportMetric(total["least"].Seconds()*1000/float64(b.N), "least-ms")
}

// On the fake clock the figures are the wire's alone, and the same on any machine.
func TestMeterOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		results := raceOnTheWire(t.Context(), t)
		for _, r := range results {
			t.Logf("%-12s %2d requests, %v, %.2f × the least", r.name, r.requests, r.took.Round(time.Millisecond), float64(r.took)/float64(results[0].took))
		}
		if least, holes, plain, each := results[0].took, results[1].took, results[2].took, results[3].took; holes != least || plain > each/2 {
			t.Error("want the least possible with holes of 10, and by default under half of one request for each")
		}
	})
}
