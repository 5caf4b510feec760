package e831_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

// follow ranges over events until the test ends, and sends each as text. The
// last is "end". The channel is unbuffered, so not taking is a slow consumer.
func follow[E fmt.Stringer](t *testing.T, events func(context.Context) iter.Seq2[E, error]) <-chan string {
	lines := make(chan string)
	send := func(line string) {
		select {
		case lines <- line:
		case <-t.Context().Done():
		}
	}
	go func() {
		for event, err := range events(t.Context()) {
			switch {
			case errors.Is(err, modbus.ErrEventsMissed):
				send("missed")
			case err != nil:
				send(err.Error())
			default:
				send(event.String())
			}
		}
		send("end")
	}()
	return lines
}

// pending returns all that a watch in a synctest bubble has to say just now.
func pending(lines <-chan string) (got []string) {
	for {
		synctest.Wait()
		select {
		case line := <-lines:
			got = append(got, line)
		default:
			return got
		}
	}
}

func wantPending(t *testing.T, lines <-chan string, want ...string) {
	t.Helper()
	if got := pending(lines); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// A flakyLink is a link whose test decides what reaches its one subscriber.
type flakyLink struct {
	*modbustest.Faulty
	memory  *modbustest.Memory
	deliver func([]byte, error) // nil with no subscriber
}

func newFlakyLink(t *testing.T) *flakyLink {
	memory := memoryCopy(t)
	memory.SetHoldingRegisters(0x0051, 1)
	return &flakyLink{Faulty: modbustest.NewFaulty(memory), memory: memory}
}

func (l *flakyLink) Notify(_ modbus.Matcher, deliver func([]byte, error)) (func(), error) {
	l.deliver = deliver
	return func() { l.deliver = nil }, nil
}

var (
	manualReport = []byte("\xAA\xBB\x00\x00\x01\xFF\xFF\xFF\xF1\x7B")
	input3Closed = []byte("\xAA\xBB\xFF\xFF\x01\xFF\xFF\xFF\xF1\x60")
)

func TestWatchDecodesTheManualsReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := newFlakyLink(t).memory
		changes := follow(t, e831.New(memory, 1).WatchInputs)
		wantPending(t, changes)
		memory.Emit(manualReport)
		wantPending(t, changes, "input 1 opened", "input 2 opened", "input 3 closed")
	})
}

func TestWatchOnEitherPort(t *testing.T) {
	for _, port := range []e831.Reports{e831.ReportsRS485, e831.ReportsNetwork} {
		synctest.Test(t, func(t *testing.T) {
			module := sim.NewE831(1)
			d := e831.New(map[e831.Reports]*sim.Bus{e831.ReportsRS485: sim.NewBus(module), e831.ReportsNetwork: module.Network()}[port], 1)
			expect.OK(t, d.SetInputReports(t.Context(), port))
			module.SetInput(1, true)
			changes, states := follow(t, d.WatchInputs), follow(t, d.WatchInputStates)
			synctest.Wait()
			module.Pulse(6)
			time.Sleep(time.Hour) // a consumer this slow is due a read, with reports still queued
			wantPending(t, changes, "input 6 closed", "input 6 opened")
			wantPending(t, states, "[1]", "[1 6]", "[1]")
		})
	}
}

func TestWatchSaysWhyItCannotStart(t *testing.T) {
	module, d := simulated()
	silent := modbustest.NewFaulty(module.Network())
	silent.Always(modbustest.LoseRequest(), nil)
	for want, d := range map[error]*e831.Device{
		e831.ErrReportsOff:    d,
		errors.ErrUnsupported: scripted(t),
		modbus.ErrTimeout:     e831.New(silent, 1),
		modbus.ErrInvalid:     e831.New(module.Network(), 1, e831.WithWatchInterval(-1)),
	} {
		var got []error
		for _, err := range d.WatchInputs(t.Context()) {
			got = append(got, err)
		}
		if len(got) != 1 {
			t.Fatalf("got %v, want only %v", got, want)
		}
		expect.Error(t, got[0], want, "e831 unit 1: watch inputs: ")
	}
}

func TestWatchEndsWhenReportsAreSwitchedOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, d := simulated()
		expect.OK(t, d.SetInputReports(t.Context(), e831.ReportsNetwork))
		changes := follow(t, d.WatchInputs)
		synctest.Wait()
		expect.OK(t, d.SetInputReports(t.Context(), e831.ReportsOff))
		time.Sleep(30 * time.Second)
		wantPending(t, changes, "e831 unit 1: watch inputs: "+e831.ErrReportsOff.Error(), "end")
	})
}

func TestWatchMakesUpForAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := newFlakyLink(t)
		link.memory.SetDiscreteInputs(0x0010, true, true)
		changes := follow(t, e831.New(link, 1, e831.WithWatchInterval(0)).WatchInputs)
		synctest.Wait()

		link.Always(modbustest.NotSent(errors.New("connection refused")), nil)
		link.deliver(nil, modbus.ErrEventsMissed)
		link.memory.SetDiscreteInputs(0x0010, false, true, true)
		wantPending(t, changes, "missed")
		time.Sleep(time.Hour)
		wantPending(t, changes)

		link.Reset()
		time.Sleep(2 * time.Second)
		wantPending(t, changes, "input 1 opened (inferred)", "input 3 closed (inferred)")
		link.deliver(input3Closed, nil) // the same change, so not news
		wantPending(t, changes)

		link.deliver(nil, modbus.ErrClosed)
		wantPending(t, changes, "e831 unit 1: watch inputs: link closed", "end")
	})
}

func TestStatesAreWithheldUntilTheyAreKnownAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := newFlakyLink(t)
		states := follow(t, e831.New(link, 1).WatchInputStates)
		wantPending(t, states, "[]")

		link.deliver(nil, modbus.ErrEventsMissed)
		wantPending(t, states, "missed", "[]")

		link.Always(modbustest.LoseRequest(), nil)
		time.Sleep(30 * time.Second)
		wantPending(t, states, "missed")
		link.memory.SetDiscreteInputs(0x0010, true, false, true)
		link.deliver(input3Closed, nil)
		wantPending(t, states)

		link.Reset()
		time.Sleep(2 * time.Second)
		wantPending(t, states, "[1 3]")
	})
}

func TestWatchCatchesReportsThatNeverCome(t *testing.T) {
	for interval, want := range map[time.Duration][]string{time.Second: {"input 4 closed (inferred)"}, 0: nil} {
		synctest.Test(t, func(t *testing.T) {
			module, d := simulated(e831.WithWatchInterval(interval))
			expect.OK(t, d.SetInputReports(t.Context(), e831.ReportsRS485)) // the wrong port
			changes := follow(t, d.WatchInputs)
			synctest.Wait()
			module.SetInput(4, true)
			time.Sleep(time.Minute)
			wantPending(t, changes, want...)
		})
	}
}

func TestASlowConsumerEndsWithTheTruePicture(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		module, d := simulated()
		expect.OK(t, d.SetInputReports(t.Context(), e831.ReportsNetwork))
		changes := follow(t, d.WatchInputs)
		synctest.Wait()
		module.SetInput(2, true)
		synctest.Wait()
		for range 100 {
			module.Pulse(1)
		}
		module.SetInput(2, false)
		module.SetInput(5, true)

		want := slices.Concat([]string{"input 2 closed"}, slices.Repeat([]string{"input 1 closed", "input 1 opened"}, 32),
			[]string{"missed", "input 2 opened (inferred)", "input 5 closed (inferred)"})
		wantPending(t, changes, want...)
	})
}

func TestWatchUnsubscribesHoweverItEnds(t *testing.T) {
	for _, how := range []string{"break", "cancel"} {
		synctest.Test(t, func(t *testing.T) {
			link := newFlakyLink(t)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			go func() {
				for _, err := range e831.New(link, 1).WatchInputs(ctx) {
					if err != nil {
						t.Errorf("%s: got %v", how, err)
					}
					if how == "break" {
						break
					}
					cancel()
				}
			}()
			synctest.Wait()
			deliver := link.deliver
			deliver(manualReport, nil)
			synctest.Wait()
			if link.deliver != nil {
				t.Errorf("%s: still subscribed", how)
			}
		})
	}
}
