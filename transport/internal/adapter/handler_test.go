package adapter_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func TestHealthyLineGetsOnlyItsRequests(t *testing.T) {
	onEach(t, func(r *rig) {
		r.want(r.read(r.Context(), 1, 1))
		r.want(r.read(r.Context(), 2, 1000), modbus.ExceptionIllegalAddress)
		r.want(r.write(r.Context(), 2, 5, 7))
		r.wantHeard("1:3 1 1", "2:3 1000 1", "2:6 5 7")
		if r.others != 0 || r.dials != 1 {
			r.Errorf("%d other requests on %d connections, want none on one", r.others, r.dials)
		}
	}, withoutIDs, withIDs)
}

func TestEachRequestHasItsOwnTimeout(t *testing.T) {
	onEach(t, func(r *rig) {
		r.healthy()
		r.next(late(8*timeout), lost, lost)
		r.want(r.read(r.Context(), 1, 1, modbus.WithTimeout(9*timeout)))
		if r.handler.Timeout != timeout {
			r.Errorf("the handler's timeout is left at %v", r.handler.Timeout)
		}
		r.takes(timeout, timeout, func() { r.want(r.read(r.Context(), 1, 2), modbus.ErrTimeout) })
		time.Sleep(window)
		r.takes(timeout/2, timeout/2+2*prompt, func() { r.want(r.read(r.Context(), 1, 3, modbus.WithTimeout(timeout/2)), modbus.ErrTimeout) })
		r.next(late(timeout - latency))
		r.want(r.read(r.Context(), 1, 4))
	}, withoutIDs, withIDs)
}

func TestIdleTimerCutsOffALongRequest(t *testing.T) {
	for idle, want := range map[time.Duration][]error{0: nil, time.Minute: {os.ErrClosed}} {
		on(t, withoutIDs["rtu"], func(r *rig) {
			r.handler.IdleTimeout = idle
			r.next(late(2 * time.Minute))
			r.want(r.read(r.Context(), 1, 1, modbus.WithTimeout(3*time.Minute)), want...)
		})
	}
}

func TestFaultsOnTCPCostOneCall(t *testing.T) {
	for name, tc := range map[string]struct {
		fault fault
		want  error
	}{
		"late reply": {late(2 * timeout), modbus.ErrTimeout},
		"hang-up":    {func(_ []byte, send func(time.Duration, []byte)) { send(0, nil) }, io.EOF},
		"stale id": {func(reply []byte, send func(time.Duration, []byte)) {
			send(0, append([]byte{0x77}, reply[1:]...))
			send(latency, reply)
		}, modbus.ErrBadReply},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, func(r *rig) {
				r.next(tc.fault)
				r.want(r.write(r.Context(), 1, 5, 1), tc.want, modbus.ErrOutcomeUnknown)
				r.wantHeard("1:6 5 1")
				r.healthy()
			}, withIDs)
		})
	}
}

func TestExceptionInPieces(t *testing.T) {
	for _, pause := range []time.Duration{time.Millisecond, 200 * time.Millisecond} {
		on(t, withoutIDs["rtu"], func(r *rig) {
			r.next(func(reply []byte, send func(time.Duration, []byte)) {
				send(latency, reply[:4])
				send(latency+pause, reply[4:])
			})
			r.want(r.read(r.Context(), 1, 1000), modbus.ExceptionIllegalAddress)
			r.want(r.read(r.within(timeout/2), 1, 2))
			r.healthy()
		})
	}
}

// The first four bytes of F0 83 04 11 00 end in their own checksum.
func TestPieceOfAnExceptionThatPassesForAFrame(t *testing.T) {
	on(t, withoutIDs["rtu"], func(r *rig) {
		time.AfterFunc(latency, func() { r.input.add([]byte{0xF0, 0x83, 0x04, 0x11}) })
		time.AfterFunc(latency+time.Millisecond, func() { r.input.add([]byte{0x00}) })
		r.want(r.read(r.Context(), 0xF0, 1), modbus.Exception(4))
		r.want(r.read(r.within(timeout/2), 1, 2))
		r.healthy()
	})
}

func TestFailureToOpenIsNotSent(t *testing.T) {
	for _, cause := range []error{
		syscall.ENOENT, syscall.EACCES, syscall.EBUSY, errDial, errors.New("serial: unsupported baud rate 14400"),
		fmt.Errorf("could not open COM1: %w", syscall.EIO), errors.New("modbus: connect: no proxy"),
	} {
		onEach(t, func(r *rig) {
			r.dialErr = cause
			err := r.write(r.Context(), 1, 5, 1)
			if r.want(err, modbus.ErrNotSent, cause); errors.Is(err, modbus.ErrOutcomeUnknown) {
				r.Errorf("%v has an unknown outcome", err)
			}
			r.dialErr = nil
			r.healthy()
		}, withoutIDs, withIDs)
	}
	on(t, withoutIDs["rtu"], func(r *rig) { // only Connect shows that this one is not from a read
		r.dialErr = syscall.EIO
		r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrNotSent)
	})
}

func TestWriteThatIsGivenUpDuringADialNeverLeaves(t *testing.T) {
	on(t, withIDs["tcp"], func(r *rig) {
		dial := r.handler.dial
		r.handler.dial = func(d time.Duration) (io.ReadWriteCloser, error) {
			time.Sleep(timeout / 2)
			return dial(d)
		}
		r.want(r.write(r.within(prompt), 1, 5, 1), modbus.ErrNotSent, context.DeadlineExceeded)
		time.Sleep(timeout)
		r.wantHeard()
		r.healthy()
	})
}

// failing is a grid-x client whose writes of a register fail.
type failing struct {
	forked
	err error
}

func (f failing) WriteSingleRegister(context.Context, uint16, uint16) ([]byte, error) {
	return nil, f.err
}

func TestErrorsOfGridX(t *testing.T) {
	reset := &net.OpError{Op: "read", Err: syscall.ECONNRESET}
	for _, tc := range []struct{ err, want, not error }{
		{fmt.Errorf("failed to read from serial port within deadline: %w", context.DeadlineExceeded), modbus.ErrTimeout, context.DeadlineExceeded},
		{fmt.Errorf("modbus: read response: %w", &net.OpError{Op: "read", Err: os.ErrDeadlineExceeded}), modbus.ErrTimeout, modbus.ErrBadReply},
		{fmt.Errorf("modbus: read response: %w", io.EOF), io.EOF, modbus.ErrBadReply},
		{fmt.Errorf("modbus: read response: %w", reset), reset, modbus.ErrBadReply},
		{fmt.Errorf("modbus: link recovery timeout reached: %w", io.ErrUnexpectedEOF), io.ErrUnexpectedEOF, modbus.ErrTimeout},
		{errors.New("invalid length received: 0"), modbus.ErrBadReply, modbus.ErrNotSent},
	} {
		h := new(standIn)
		tr := transport.GridXHandler(failing{err: tc.err}, h, &h.SlaveID, nil)
		err := modbus.NewClient(tr, 1).WriteRegister(t.Context(), 5, 1)
		if !errors.Is(err, tc.want) || !errors.Is(err, modbus.ErrOutcomeUnknown) || errors.Is(err, tc.not) {
			t.Errorf("got %q; want %q with an unknown outcome, and not %q", err, tc.want, tc.not)
		}
	}
}

func TestUrgentGoesFirstAndIsNotUndone(t *testing.T) {
	onEach(t, func(r *rig) {
		var wg sync.WaitGroup
		for _, call := range []func(){
			func() { r.want(r.read(r.Context(), 1, 1)) }, // has the line
			func() { r.want(r.read(r.Context(), 1, 2)) },
			func() { r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrNotSent) },
			func() { r.want(r.write(r.Context(), 1, 6, 1)) },
			func() { r.want(r.write(r.Context(), 2, 5, 1)) },
			func() { r.want(r.write(modbus.Urgent(r.Context()), 1, 5, 0)) },
		} {
			wg.Go(call)
			synctest.Wait()
		}
		wg.Wait()
		r.wantHeard("1:3 1 1", "1:6 5 0", "1:3 2 1", "1:6 6 1", "2:6 5 1")
	}, withoutIDs, withIDs)
}

func TestUrgencyHoldsDuringTheWait(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(lost)
		r.want(r.write(r.Context(), 1, 6, 1), modbus.ErrTimeout)
		var wg sync.WaitGroup
		wg.Go(func() { r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrNotSent) })
		wg.Go(func() { r.want(r.read(r.Context(), 2, 1)) })
		synctest.Wait()
		r.want(r.write(modbus.Urgent(r.Context()), 1, 5, 0))
		r.want(r.read(modbus.Urgent(r.Context()), 1, 2))
		wg.Wait()
		r.wantHeard("1:6 6 1", "1:6 5 0", "1:3 2 1", "2:3 1 1")
	}, withoutIDs)
}

func TestNilArguments(t *testing.T) {
	h := new(standIn)
	for _, tr := range []modbus.Transport{
		transport.GoburrowHandler(nil, h, &h.SlaveID, &h.Timeout),
		transport.GoburrowHandler(h, nil, &h.SlaveID, &h.Timeout),
		transport.GoburrowHandler(h, h, nil, &h.Timeout),
		transport.GridXHandler(nil, h, &h.SlaveID, &h.Timeout),
	} {
		if err := modbus.NewClient(tr, 1).WriteRegister(t.Context(), 5, 1); !errors.Is(err, modbus.ErrInvalid) {
			t.Errorf("got %v, want ErrInvalid", err)
		}
	}
}

func TestBareAdapterPointsToTheHandler(t *testing.T) {
	for asked, want := range map[time.Duration]bool{0: false, timeout / 2: false, timeout: false, 2 * timeout: true} {
		on(t, setup{framing: frame.RTU}, func(r *rig) {
			r.tr = transport.Goburrow(r.handler, func(unit byte) { r.handler.SlaveID = unit })
			err := r.read(r.Context(), 3, 1, modbus.WithTimeout(asked))
			if r.want(err, modbus.ErrTimeout); strings.Contains(err.Error(), "GoburrowHandler") != want {
				r.Errorf("with a timeout of %v the error is %q", asked, err)
			}
		})
	}
}
