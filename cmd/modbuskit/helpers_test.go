package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "modbuskit" { // see install
		main()
	}
	// These tests mostly wait for simulated devices, so cores are no limit.
	if err := flag.Set("test.parallel", "24"); err != nil {
		panic(err)
	}
	status := m.Run()
	if installDir != "" {
		os.RemoveAll(installDir)
	}
	os.Exit(status)
}

// patience keeps a loaded machine from passing for a silent device.
const patience = "?timeout=10s"

// serve puts the devices on a line, and returns a terminal that is linked to it.
func serve(t *testing.T, devices ...sim.Device) terminal {
	t.Helper()
	return serveBus(t, sim.NewBus(devices...))
}

func serveBus(t *testing.T, bus *sim.Bus) terminal {
	t.Helper()
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", bus)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return terminal{t: t, ctx: t.Context(), link: server.URL() + patience}
}

// servePTY is serve on a pseudo-terminal, where baud rates count.
func servePTY(t *testing.T, devices ...sim.Device) terminal {
	t.Helper()
	server, err := sim.ServePTY("rtu", sim.NewBus(devices...))
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return terminal{t: t, ctx: t.Context(), link: server.URL()}
}

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

// inMemory returns a terminal whose link opens no socket. It is for a test on the
// fake clock of [testing/synctest], where waits take no time.
func inMemory(t *testing.T, dial dialer) terminal {
	t.Cleanup(func() { time.Sleep(time.Minute) }) // for what is still under way
	return terminal{t: t, ctx: t.Context(), link: "rtu+tcp://line:502" + patience, dial: dial}
}

// servePair is serve for a host at unit 1, and a remote at 2 with the devices behind it.
func servePair(t *testing.T, devices ...sim.Device) (terminal, *sim.E90DTU) {
	t.Helper()
	fast := sim.E90DTUAirspeed(62500)
	host, remote := sim.NewE90DTU(1, fast), sim.NewE90DTU(2, fast, sim.E90DTUInMode(sim.E90DTURemote))
	t.Cleanup(remote.PowerOff)
	sim.NewAir(host, remote)
	sim.NewBus(append(devices, remote)...)
	return serve(t, host), remote
}

// A terminal runs command lines in this process.
type terminal struct {
	t     *testing.T
	ctx   context.Context
	link  string // $MODBUSKIT_LINK
	dial  dialer // nil for the system's
	stdin io.Reader
	heard func(text string) // gets all that is printed, as it comes
}

func (term terminal) typing(input string) terminal {
	term.stdin = strings.NewReader(input)
	return term
}

// withoutEcho spares a write that silences its unit the link's wait for an echo.
func (term terminal) withoutEcho() terminal {
	term.link += "&echo=off"
	return term
}

// upon calls f once, when text is printed.
func (term terminal) upon(text string, f func()) terminal {
	f = sync.OnceFunc(f)
	term.heard = func(printed string) {
		if strings.Contains(printed, text) {
			f()
		}
	}
	return term
}

// interruptedAt presses Ctrl-C when text is printed.
func (term terminal) interruptedAt(text string) terminal {
	var cancel func()
	term.ctx, cancel = context.WithCancel(term.ctx)
	return term.upon(text, cancel)
}

type screen struct {
	bytes.Buffer
	heard func(string)
}

func (s *screen) WriteString(text string) (int, error) {
	if s.heard != nil {
		s.heard(text)
	}
	return s.Buffer.WriteString(text)
}

type outcome struct {
	t              *testing.T
	line           string
	status         int
	stdout, stderr string // without the trace
	sent           []string
}

// run splits line at its spaces, and always traces.
func (term terminal) run(line string) outcome {
	stdout, stderr := &screen{heard: term.heard}, &screen{heard: term.heard}
	if term.stdin == nil {
		term = term.typing("")
	}
	o := outcome{t: term.t, line: line}
	s := newSession(process{term.stdin, stdout, stderr, func(name string) string {
		return map[string]string{"MODBUSKIT_LINK": term.link}[name]
	}})
	if term.dial != nil {
		s.linkOptions = []transport.Option{transport.WithDialer(term.dial)}
	}
	o.status = s.run(term.ctx, strings.Fields("--trace "+line))
	o.stdout = stdout.String()
	for text := range strings.Lines(stderr.String()) {
		if _, frame, ok := strings.Cut(text, " sent "); ok && clock.MatchString(text) {
			o.sent = append(o.sent, strings.TrimSpace(frame))
		} else if !clock.MatchString(text) {
			o.stderr += text
		}
	}
	return o
}

// writes returns the RTU frames that were no reads, without their CRC.
func (o outcome) writes() []string {
	var writes []string
	for _, frame := range o.sent {
		if frame[3:5] > "04" {
			writes = append(writes, frame[:len(frame)-len(" XX XX")])
		}
	}
	return writes
}

// prints wants success, and exactly these lines.
func (o outcome) prints(lines ...string) outcome {
	o.t.Helper()
	if want := strings.Join(lines, "\n") + "\n"; o.status != exitOK || o.stdout != want {
		o.t.Errorf("%s: status %d, printed\n%s%swant\n%s", o.line, o.status, o.stdout, o.stderr, want)
	}
	return o
}

// ends wants the status, and each text on standard output after success, or
// else on standard error.
func (o outcome) ends(status int, texts ...string) outcome {
	o.t.Helper()
	stream := o.stderr
	if status == exitOK {
		stream = o.stdout
	}
	for _, text := range append(texts, "") {
		if o.status != status || !strings.Contains(stream, text) {
			o.t.Errorf("%s: status %d, printed\n%s%swant status %d and %q", o.line, o.status, o.stdout, o.stderr, status, text)
			break
		}
	}
	return o
}

// lacks wants none of the texts on standard error.
func (o outcome) lacks(texts ...string) outcome {
	o.t.Helper()
	for _, text := range texts {
		if strings.Contains(o.stderr, text) {
			o.t.Errorf("%s: printed\n%swant no %q", o.line, o.stderr, text)
		}
	}
	return o
}

// wrote wants exactly these writes on the line.
func (o outcome) wrote(frames ...string) outcome {
	o.t.Helper()
	if got := o.writes(); strings.Join(got, ", ") != strings.Join(frames, ", ") {
		o.t.Errorf("%s: wrote %q, want %q", o.line, got, frames)
	}
	return o
}
