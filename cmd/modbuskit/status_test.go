package main

import (
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func TestTheStatusDeniesNoWrite(t *testing.T) {
	t.Parallel()
	t.Run("the result is lost", func(t *testing.T) {
		t.Parallel()
		link := serve(t, sim.NewE831(1)).link
		for line, want := range map[string]int{"e831 relay 1 on": exitUncertain, "e831 config set pulse_time=1s --json": exitUncertain, "e831 config set pulse_time=2s": exitFailed} {
			s := newSession(process{nil, fullDisk{}, io.Discard, func(name string) string { return map[string]string{linkVariable: link}[name] }})
			if status := s.run(t.Context(), strings.Fields(line)); status != want {
				t.Errorf("%s: status %d, want %d", line, status, want)
			}
		}
	})
	t.Run("the read-back is lost", func(t *testing.T) {
		t.Parallel()
		var dead atomic.Bool
		supply := simulating(sim.NewPSU(1))
		serveMock(t, mock(func(req modbus.Request) []byte {
			if dead.Swap(dead.Load() || !req.Function.IsRead()) {
				return nil
			}
			return supply(req)
		}).behindGateway()).run("psu output on").ends(exitUncertain).wrote("01 06 00 12 00 01")
	})
	t.Run("an exception that is no refusal", func(t *testing.T) {
		t.Parallel()
		for exception, want := range map[modbus.Exception]int{
			modbus.ExceptionGatewayNoReply: exitUncertain, modbus.ExceptionAcknowledge: exitUncertain, modbus.ExceptionIllegalValue: exitInterrupted,
		} {
			s := newSession(process{nil, io.Discard, io.Discard, func(string) string { return "" }})
			s.run(t.Context(), []string{"e831", "relay", "1", "on", "--link", serveMock(t, refusing(exception)).link})
			if got := s.history.statusIfCutShort(); got != want {
				t.Errorf("a second Ctrl-C after %v gives %d, want %d", exception, got, want)
			}
		}
	})
	t.Run("Ctrl-C after the write", func(t *testing.T) {
		t.Parallel()
		serve(t, sim.NewPSU(1)).interruptedAt("received 01 06").run("psu output on").ends(exitUncertain)
	})
}

func TestCtrlCDoesNotStopASwitchOff(t *testing.T) {
	t.Parallel()
	device := sim.NewPSU(1)
	term := serve(t, device)
	term.run("psu output on").ends(exitOK)
	if term.interruptedAt("connected").run("psu output off").ends(exitOK); device.Output().On {
		t.Error("the output is on")
	}
}

// A stalledOutput ends the command, and then takes nothing.
type stalledOutput struct {
	interrupt func()
	released  <-chan struct{}
}

func (o stalledOutput) Write([]byte) (int, error) {
	o.interrupt()
	<-o.released
	return 0, io.ErrClosedPipe
}

func TestAnOutputThatNobodyReadsHoldsNothingUp(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s := newSession(process{nil, io.Discard, stalledOutput{cancel, t.Context().Done()}, func(string) string { return "" }})
	if status := s.run(ctx, []string{"e831", "status", "--trace", "--link", serve(t).link}); status != exitInterrupted {
		t.Errorf("status %d", status)
	}
}

func TestTimeoutCoversTheDial(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"e831 status", "ectds10 read --via 2 --unit 5", "raw write coil 0 on -y", "scan", "e90dtu retune --via 2"} {
		var allowed time.Duration
		s := newSession(process{nil, io.Discard, io.Discard, func(string) string { return "tcp://127.0.0.1?timeout=1s" }})
		s.linkOptions = append(s.linkOptions, transport.WithDialer(func(ctx context.Context, _, _ string) (net.Conn, error) {
			deadline, _ := ctx.Deadline()
			allowed = time.Until(deadline)
			return nil, net.ErrClosed
		}))
		if s.run(t.Context(), strings.Fields(line+" --timeout 1h")); allowed < 50*time.Minute || allowed > time.Hour {
			t.Errorf("%s: the dial had %v", line, allowed)
		}
	}
}
