package transport_test

import (
	"bufio"
	"context"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// Calls end, whatever other calls on the link keep doing.

// After one lost reply, each exception is credited to the other call's attempt.
func TestTwoCallsThatBothGetExceptions(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		r.expireQ1()
		far := r.conn()
		_ = far.SetReadDeadline(time.Time{})
		go func() {
			for in := bufio.NewReader(far); ; {
				if _, _, err := r.readRequest(in); err != nil {
					return
				}
				_, _ = far.Write(r.frame(message{}, illegalAddress))
			}
		}()
		first, second := r.readFrom(1, 9, 2), r.readFrom(1, 9, 3)
		first.fails(modbus.ExceptionIllegalAddress).taking(0, 10*time.Second)
		second.fails(modbus.ExceptionIllegalAddress).taking(0, 10*time.Second)
	})
}

func TestWaitForOwedRepliesEnds(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		r.expireQ1()
		p := r.read(2)
		r.expect(probe2)
		r.answer(q2, a2) // the unit's last word, which might be a1
		r.expect("01 03 0002 0003")

		far := r.conn()
		_ = far.SetReadDeadline(time.Time{})
		go func() { _, _ = io.Copy(io.Discard, far) }()
		poller := r.do(func(ctx context.Context) error {
			for ctx.Err() == nil {
				_, _ = modbus.NewClient(r.link, 1).ReadHoldingRegisters(ctx, 1, 1)
			}
			return nil
		})
		defer poller.cancel()
		p.fails(modbus.ErrTimeout).taking(0, time.Minute)
	})
}

// idlePort is a serial port of another library, whose Read does not wait.
type idlePort struct {
	io.Writer
	reads  atomic.Int64
	closed atomic.Bool
}

func (p *idlePort) Read([]byte) (int, error) {
	if p.reads.Add(1) > 10_000 || p.closed.Load() {
		return 0, io.EOF
	}
	return 0, nil
}

func (p *idlePort) Close() error { p.closed.Store(true); return nil }

func TestEmptyReadsAreNoBusyLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		port := &idlePort{Writer: io.Discard}
		link, err := transport.Over(port, "rtu://")
		if err != nil {
			t.Fatal(err)
		}
		defer link.Close()
		time.Sleep(time.Second)
		if n := port.reads.Load(); n > 1001 {
			t.Errorf("%d reads in an idle second", n)
		}
	})
}
