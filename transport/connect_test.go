package transport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

var errRefused = errors.New("connection refused")

func TestDialsOnFirstUse(t *testing.T) {
	onEach(t, streamURLs, "", func(r *rig) {
		r.wantDials(0)
		r.readsRight()
		r.readsRight()
		r.wantDials(1)
	})
}

func TestIdleCloseIsUnseen(t *testing.T) {
	onEach(t, streamURLs, "retries=0", func(r *rig) {
		r.readsRight()
		r.hangUp()
		p := r.write()
		r.answer(w, w)
		p.gives().taking(0, 0)
		r.wantDials(2)
	})
}

func TestCloseAfterSendingRepeatsOnlyARead(t *testing.T) {
	onEach(t, streamURLs, "", func(r *rig) {
		r.readsRight()
		p := r.read(1)
		r.expect(q1)
		r.hangUp()
		r.answer(q1, a1)
		p.gives(1)

		p = r.write()
		r.expect(w)
		r.hangUp()
		p.atOnce().fails(io.EOF, modbus.ErrOutcomeUnknown)
		r.expectSilence(time.Minute)
	})
}

func TestFailedDialsBackOff(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		r.failDials(errRefused)
		for range 9 {
			r.write().fails(errRefused, modbus.ErrNotSent)
		}
		var waits []int64
		for i, at := range r.dials[1:] {
			waits = append(waits, at.Sub(r.dials[i]).Milliseconds())
		}
		if want := []int64{0, 50, 100, 200, 400, 800, 1000, 1000}; !slices.Equal(waits, want) {
			r.Errorf("dials were %v ms apart, want %v", waits, want)
		}
		r.failDials(nil)
		r.readsRight()
	})
}

func TestServerThatHangsUpOnEveryoneIsNotHammered(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		subscribe(r.T, r.link, matchAlarm)
		for end := time.Now().Add(10 * time.Second); time.Now().Before(end); time.Sleep(time.Millisecond) {
			r.hangUp()
		}
		if n := r.link.Stats().Connects; n < 10 || n > 20 {
			r.Errorf("%d connections in 10 s, want about one a second", n)
		}
	})
}

func TestQueuedCallsShareAFailedDial(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		r.failDials(errHang)
		for _, p := range []*pending{r.read(1), r.write(), r.read(2)} {
			p.fails(modbus.ErrNotSent).saying("no connection within 5s").taking(5*time.Second, 5*time.Second)
			if errors.Is(p.err, context.DeadlineExceeded) {
				r.Errorf("%v passes for the caller's deadline", p.err)
			}
		}
		r.wantDials(1)
	})
}

func TestHalfOpenConnection(t *testing.T) {
	onEach(t, streamURLs, "retries=0", func(r *rig) {
		r.readsRight()
		for unit := range uint8(3) {
			r.wantDials(1)
			r.readFrom(10+unit, 1, 1).fails(modbus.ErrTimeout)
		}
		r.readsRight()
		r.wantDials(2)
	})
}

func TestDeadUnitCausesNoRedialWhileOthersAnswer(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		for range 5 {
			p := r.readFrom(9, 1, 1)
			r.expect("09 03 0001 0001")
			r.expect("09 03 0001 0001")
			p.fails(modbus.ErrTimeout)
			r.readsRight()
		}
		r.wantDials(1)
	})
}

func TestConnectDelay(t *testing.T) {
	onEach(t, streamURLs, "connectdelay=500ms&timeout=100ms", func(r *rig) {
		p := r.read(1)
		r.answer(q1, a1)
		p.gives(1).taking(500*time.Millisecond, 500*time.Millisecond)

		p = r.read(1)
		r.answer(q1, a1)
		p.gives(1).taking(0, 0)
	})
}

func TestLinkOverAConnectionEndsWithIt(t *testing.T) {
	on(t, "tcp://", func(r *rig) {
		s := subscribe(r.T, r.link, matchAlarm)
		p := r.write()
		r.expect(w)
		r.hangUp()
		p.fails(io.EOF, modbus.ErrOutcomeUnknown)
		s.getsError(modbus.ErrClosed)
		r.read(1).fails(modbus.ErrClosed, modbus.ErrNotSent, io.EOF)
	})
}

func TestPeerThatTakesNoData(t *testing.T) {
	on(t, "rtu+tcp://gw:1", func(r *rig) {
		var p *pending
		for p == nil || p.err == nil { // until the buffers are full
			p = r.do(func(ctx context.Context) error { return r.link.WriteRaw(ctx, []byte("x")) })
			p.wait()
		}
		p.fails(modbus.ErrOutcomeUnknown).saying("took no data for 1s")
		r.readsRight()
	})
}

func TestHalfOpenConnectionUnderShortContexts(t *testing.T) {
	onEach(t, streamURLs, "", func(r *rig) {
		for unit := range uint8(6) {
			p := r.readFrom(2+unit, 1, 1)
			r.expect(fmt.Sprintf("%02X 03 0001 0001", 2+unit))
			r.wantDials(1)
			time.Sleep(550 * time.Millisecond)
			p.cancel()
			p.fails(context.Canceled)
		}
		r.readsRight()
		r.wantDials(2)
	})
}

// A program may close the link as soon as such a call has returned.
func TestWhatAwaitsNoReplyHasLeftWhenItSucceeds(t *testing.T) {
	for name, send := range map[string]func(context.Context, *rig) error{
		"raw": func(ctx context.Context, r *rig) error { return r.link.WriteRaw(ctx, []byte("off")) },
		"broadcast": func(ctx context.Context, r *rig) error {
			_, err := r.link.RoundTrip(ctx, modbus.Request{Function: 6, Data: unhex("0001 0000"), Broadcast: true})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, allURLs, "", func(r *rig) {
				p := r.do(func(ctx context.Context) error { return send(ctx, r) })
				if p.wait(); !errors.Is(p.err, modbus.ErrOutcomeUnknown) {
					r.Errorf("got %v, though the connection took nothing", p.err)
				}
			})
		})
	}
}

func TestCancelBeforeTheFirstByteKeepsTheConnection(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		for range 100 { // until the connection takes no more
			p := r.write()
			p.cancel()
			if p.wait(); errors.Is(p.err, modbus.ErrNotSent) {
				r.wantDials(1)
				return
			}
		}
		r.Error("every write may have been applied")
	})
}
