package transport_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	peer "github.com/simonvetter/modbus"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A contender reads ten registers.
type contender struct {
	name   string
	before func() // if set, runs ahead of each read, untimed
	read   func() error
	turns  []time.Duration // the time per read in each
}

func (c *contender) timeOne(b *testing.B) {
	if c.before != nil {
		c.before()
	}
	start := time.Now()
	if err := c.read(); err != nil {
		b.Fatal(c.name, err)
	}
	c.turns = append(c.turns, time.Since(start))
}

// median is in nanoseconds per read.
func (c *contender) median() float64 {
	slices.Sort(c.turns)
	return float64(c.turns[len(c.turns)/2])
}

func ours(b *testing.B, url string) *contender {
	client := modbus.NewClient(open(b, url), 1)
	ctx, cancel := context.WithCancel(b.Context()) // a service's context can end, which costs more
	b.Cleanup(cancel)
	return &contender{name: "modbuskit", read: func() error {
		_, err := client.ReadHoldingRegisters(ctx, 0, 10)
		return err
	}}
}

func withContextForEach(b *testing.B, url string) *contender {
	client := modbus.NewClient(open(b, url), 1)
	ctx, cancel := context.WithCancel(b.Context())
	b.Cleanup(func() { cancel() })
	return &contender{
		name: "new-context",
		before: func() {
			cancel()
			ctx, cancel = context.WithCancel(b.Context())
		},
		read: func() error {
			_, err := client.ReadHoldingRegisters(ctx, 0, 10)
			return err
		},
	}
}

func simonvetter(b *testing.B, url string, baud int) *contender {
	client, err := peer.NewClient(&peer.ClientConfiguration{URL: url, Speed: uint(baud), Logger: log.New(io.Discard, "", 0)})
	if err == nil {
		err = client.Open()
	}
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = client.Close() })
	return &contender{name: "simonvetter", read: func() error {
		_, err := client.ReadRegisters(0, 10, peer.HOLDING_REGISTER)
		return err
	}}
}

func bare(b *testing.B, address string) *contender {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = conn.Close() })
	req, reply := mbap.encode(message{body: unhex("01 03 0000 000A")}), make([]byte, 29)
	return &contender{name: "bare", read: func() error {
		if _, err := conn.Write(req); err != nil {
			return err
		}
		_, err := io.ReadFull(conn, reply)
		return err
	}}
}

// race has the contenders take turns, so that all meet the same machine.
func race(b *testing.B, turn int, contenders ...*contender) {
	for b.Loop() {
		for _, c := range contenders {
			err := c.read() // untimed, since it owes no gap
			start := time.Now()
			for i := 0; i < turn && err == nil; i++ {
				err = c.read()
			}
			if err != nil {
				b.Fatal(c.name, err)
			}
			c.turns = append(c.turns, time.Since(start)/time.Duration(turn))
		}
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkTCP times lone reads, as a service makes them, and reads that follow more
// closely. Every contender has a libmodbus server of its own, in another process.
func BenchmarkTCP(b *testing.B) {
	b.Run("lone", func(b *testing.B) { benchmarkTCP(b, func() { time.Sleep(ms + rand.N(9*ms)) }) })
	b.Run("busy", func(b *testing.B) { // Go's scheduler does not go idle
		benchmarkTCP(b, func() { stream.SleepUntil(time.Now().Add(300 * time.Microsecond)) })
	})
	b.Run("back-to-back", func(b *testing.B) { benchmarkTCP(b, func() {}) })
}

func benchmarkTCP(b *testing.B, rest func()) {
	serve := libmodbusServers(b)
	limit, shared := bare(b, serve()), ours(b, "tcp://"+serve())
	looking := ours(b, "tcp://"+serve()+"?retries=0") // as a write does, it looks at the line first
	looking.name = "looking"
	clients := []*contender{shared, withContextForEach(b, "tcp://"+serve()), looking, simonvetter(b, "tcp://"+serve(), 0)}
	all := append(slices.Clone(clients), limit)
	for b.Loop() {
		rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		for _, c := range all {
			for range 10 {
				rest()
				c.timeOne(b)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(limit.median(), "bare-ns/read")
	for _, c := range clients {
		b.ReportMetric(c.median()/limit.median(), c.name+"/bare")
		if c.before == nil {
			b.ReportMetric(testing.AllocsPerRun(1000, func() { _ = c.read() }), c.name+"-allocs")
		}
	}
}

// libmodbusServers returns a function that starts a server and gives its address.
func libmodbusServers(b *testing.B) func() string {
	program := filepath.Join(b.TempDir(), "server")
	if out, err := exec.Command("cc", "-O2", "-o", program, "testdata/libmodbus_server.c", "-lmodbus").CombinedOutput(); err != nil {
		if os.Getenv("CI") == "" {
			b.Skipf("it needs a C compiler and libmodbus-dev: %v\n%s", err, out)
		}
		b.Fatalf("%v\n%s", err, out)
	}
	return func() string {
		server := exec.Command(program)
		out, err := server.StdoutPipe()
		if err == nil {
			err = server.Start()
		}
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = server.Process.Kill(); _ = server.Wait() })
		var port int
		if _, err := fmt.Fscan(out, &port); err != nil {
			b.Fatal(err)
		}
		return fmt.Sprint("127.0.0.1:", port)
	}
}

func BenchmarkRTU(b *testing.B) {
	for baud, t35 := range map[int]time.Duration{9600: 4010417 * time.Nanosecond, 115200: 1750 * time.Microsecond} {
		b.Run(fmt.Sprint(baud), func(b *testing.B) {
			character := 11 * time.Second / time.Duration(baud)
			devices := []*pacedDevice{newPacedDevice(b, character, t35), newPacedDevice(b, character, t35)}
			clients := []*contender{
				ours(b, fmt.Sprintf("rtu://%s?baud=%d", devices[0].path, baud)),
				simonvetter(b, "rtu://"+devices[1].path, baud),
			}
			race(b, 10, clients...)
			for i, c := range clients {
				b.ReportMetric(c.median()/float64(33*character+2*t35), c.name+"/wire")
				b.ReportMetric(float64(devices[i].leastGap())/float64(t35), c.name+"-least-gap/t3.5")
			}
		})
	}
}

// A pacedDevice gives a pseudo-terminal, which has no speed of its own, the
// timing of a wire.
type pacedDevice struct {
	path string
	mu   sync.Mutex
	gap  time.Duration
}

func newPacedDevice(b *testing.B, character, t35 time.Duration) *pacedDevice {
	term := newTerminal(b)
	d := &pacedDevice{path: term.Path, gap: time.Hour}
	go func() {
		req, reply := make([]byte, 8), rtu.encode(counting(message{body: unhex("01 03 0000 000A")}))
		var lastByte time.Time
		for {
			if _, err := io.ReadFull(term, req); err != nil {
				return
			}
			due := time.Now()
			d.mu.Lock()
			d.gap = min(d.gap, due.Sub(lastByte))
			d.mu.Unlock()
			due = due.Add(8*character + t35)
			for i := range reply {
				due = due.Add(character)
				stream.SleepUntil(due)
				lastByte = time.Now()
				_, _ = term.Write(reply[i : i+1])
			}
		}
	}()
	return d
}

func (d *pacedDevice) leastGap() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.gap
}

// BenchmarkManyLinks polls every link at once, and then leaves them idle. Memory
// and CPU include the server's end of each connection.
func BenchmarkManyLinks(b *testing.B) {
	for _, subscribed := range []bool{false, true} {
		for _, n := range []int{100, 1000} {
			b.Run(fmt.Sprintf("subscribed=%v/%d", subscribed, n), func(b *testing.B) {
				address, before := serveTCP(b, answerTenRegisters), memoryInUse()
				links := make([]*transport.Link, n)
				for i := range links {
					if links[i] = open(b, "tcp://"+address+"?timeout=1m"); subscribed {
						_, _ = links[i].Notify(matchAlarm, func([]byte, error) {})
					}
				}
				pollAll(b, links)
				for b.Loop() {
					pollAll(b, links)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/read")
				time.Sleep(100 * time.Millisecond)
				b.ReportMetric(float64(memoryInUse()-before)/float64(n)/1024, "KiB/link")
				cpu := cpuTime()
				time.Sleep(time.Second)
				b.ReportMetric(float64(cpuTime()-cpu)/float64(time.Second), "idle-cores")
			})
		}
	}
}

func pollAll(b *testing.B, links []*transport.Link) {
	var wg sync.WaitGroup
	for _, link := range links {
		wg.Go(func() {
			if _, err := modbus.NewClient(link, 1).ReadHoldingRegisters(b.Context(), 0, 10); err != nil {
				b.Error(err)
			}
		})
	}
	wg.Wait()
}

func memoryInUse() int64 {
	debug.FreeOSMemory() // now, and not in the background while idle CPU is measured
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc + m.StackInuse)
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
