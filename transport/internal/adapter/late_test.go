package adapter_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

const (
	window = 5*timeout + timeout/2  // with its margin, and a drain
	prompt = 100 * time.Millisecond // an exchange, and a drain
)

func TestLateReplyGoesToNoOtherRead(t *testing.T) {
	for _, by := range []time.Duration{timeout + time.Millisecond, 3 * timeout, 6 * timeout} {
		for _, idle := range []time.Duration{0, 2 * timeout, time.Hour} {
			for _, unit := range []uint8{1, 2} {
				t.Run(fmt.Sprintf("by %v, idle %v, unit %d", by, idle, unit), func(t *testing.T) {
					onEach(t, func(r *rig) {
						r.next(late(by))
						r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
						time.Sleep(idle)
						r.takes(0, window, func() { r.want(r.read(r.Context(), unit, 2)) })
						r.healthy()
					}, withoutIDs, withIDs)
				})
			}
		}
	}
}

func TestLateReplyToACancelledCall(t *testing.T) {
	for _, by := range []time.Duration{timeout / 2, 6 * timeout} {
		onEach(t, func(r *rig) {
			r.next(late(by))
			r.takes(latency, latency, func() { r.want(r.read(r.within(latency), 1, 1), context.DeadlineExceeded) })
			r.want(r.read(r.Context(), 1, 2))
			r.healthy()
		}, withoutIDs, withIDs)
	}
}

func TestLatenessCountsInTheRequestsOwnTimeouts(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(late(time.Minute))
		r.want(r.read(r.Context(), 1, 1, modbus.WithTimeout(10*time.Second)), modbus.ErrTimeout)
		r.want(r.read(r.Context(), 1, 2))
		r.healthy()
	}, withoutIDs)
}

func TestHandlerWhoseTimeoutIsOutOfReach(t *testing.T) {
	on(t, setup{framing: frame.RTU, fork: true}, func(r *rig) {
		r.handler.Timeout = 3 * timeout
		r.tr = transport.GridXHandler(forked{r.handler}, r.handler, &r.handler.SlaveID, nil)
		r.next(late(18 * timeout))
		r.want(r.read(r.Context(), 1, 1, modbus.WithTimeout(time.Minute)), modbus.ErrTimeout)
		r.want(r.read(r.Context(), 1, 2))
		r.healthy()
	})
}

func TestTheWaitEndsHoweverManyReadsGiveUp(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(late(3 * timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		r.takes(5*timeout, window+prompt, func() {
			for err := r.read(r.within(2*latency), 1, 2); err != nil; err = r.read(r.within(2*latency), 1, 2) {
				r.want(err, context.DeadlineExceeded)
			}
		})
		r.healthy()
	}, withoutIDs)
}

func TestNoiseAheadOfALateReply(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(func(reply []byte, send func(time.Duration, []byte)) {
			send(latency, []byte("\x01noise\r\n"))
			send(6*timeout, reply)
		})
		r.want(r.read(r.Context(), 1, 1), modbus.ErrBadReply)
		r.want(r.read(r.Context(), 1, 2))
		r.healthy()
	}, withoutIDs)
}

func TestWritesThatNoLateReplyCouldAnswerDoNotWait(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(late(2 * timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		go func() { r.want(r.read(r.within(time.Minute), 1, 2)) }()
		r.takes(0, prompt, func() { r.want(r.write(r.Context(), 2, 5, 1)) })
		time.Sleep(2 * timeout) // the late reply is now in the port
		r.takes(0, prompt, func() { r.want(r.write(r.Context(), 2, 5, 2)) })
		r.takes(0, prompt, func() { r.want(r.write(r.Context(), 1, 5, 3)) })
		time.Sleep(window)
		r.wantHeard("1:3 1 1", "2:6 5 1", "2:6 5 2", "1:6 5 3", "1:3 2 1")
	}, withoutIDs)
}

func TestWriteThatMeetsALateReply(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(late(2*timeout), late(6*timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		time.Sleep(timeout / 2)
		r.want(r.write(r.Context(), 2, 5, 1), modbus.ErrOutcomeUnknown)
		r.want(r.read(r.Context(), 2, 2))
		r.wantHeard("1:3 1 1", "2:6 5 1", "2:3 2 1")
		r.healthy()
	}, withoutIDs)
}

func TestLateAnswerToAWriteCountsForNoOther(t *testing.T) {
	for _, addr := range []uint16{5, 1000} { // a confirmation, and an exception
		onEach(t, func(r *rig) {
			r.next(late(timeout+timeout/2), lost, late(latency), late(timeout+timeout/2), lost)
			r.want(r.write(r.Context(), 1, addr, 1), modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
			r.want(r.write(r.within(timeout), 1, 5, 1), modbus.ErrNotSent, context.DeadlineExceeded)
			r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
			r.want(r.read(r.Context(), 1, 1))

			r.want(r.write(r.Context(), 1, addr, 1), modbus.ErrTimeout)
			r.takes(0, timeout, func() { r.want(r.write(modbus.Urgent(r.Context()), 1, 5, 1), modbus.ErrOutcomeUnknown) })
		}, withoutIDs)
	}
}

func TestUrgentWriteAfterALostOne(t *testing.T) {
	onEach(t, func(r *rig) {
		urgent := modbus.Urgent(r.Context())
		r.next(lost)
		r.want(r.write(r.Context(), 1, 5, 1), modbus.ErrTimeout)
		r.takes(0, prompt, func() { r.want(r.write(urgent, 1, 5, 0)) })

		// The same write again is in doubt, but its repeats do not keep it so.
		r.takes(4*timeout, window+timeout, func() {
			for n := 0; r.write(urgent, 1, 5, 1) != nil && n < 100; n++ {
				time.Sleep(timeout / 2)
			}
		})
		r.healthy()
	}, withoutIDs)
}

func TestDeadUnitStopsTheOthersOnlyOnce(t *testing.T) {
	onEach(t, func(r *rig) {
		ctx := r.within(time.Minute)
		go func() {
			for ctx.Err() == nil {
				_ = r.write(modbus.Urgent(ctx), 3, 5, 0)
				time.Sleep(timeout)
			}
		}()
		time.Sleep(timeout + window)
		for range 20 {
			r.takes(0, timeout+2*prompt, func() { r.want(r.read(ctx, 1, 2)) })
		}
		<-ctx.Done()
	}, withoutIDs)
}

func TestUnitThatIsAlwaysLateStarvesNoOther(t *testing.T) {
	onEach(t, func(r *rig) {
		for range 10 {
			r.next(late(2 * timeout))
			r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
			var wg sync.WaitGroup
			wg.Go(func() { r.want(r.read(r.Context(), 1, 2)) })
			time.Sleep(timeout)
			r.want(r.read(r.Context(), 2, 3))
			wg.Wait()
			if last := r.heard[len(r.heard)-1]; last != "1:3 2 1" {
				r.Fatalf("the last request was %s, want the late unit's", last)
			}
		}
	}, withoutIDs)
}

func TestDeviceThatAnswersUnitZero(t *testing.T) {
	onEach(t, func(r *rig) {
		r.aliases = []uint8{0}
		r.next(late(2 * timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		_ = r.read(r.Context(), 1, 2) // may meet the answer to the drain
		r.want(r.read(r.Context(), 1, 3))
		r.healthy()
	}, withoutIDs)
}

func TestDeviceThatAnswersEveryUnit(t *testing.T) {
	for _, delay := range []time.Duration{time.Millisecond, latency, timeout / 2} {
		onEach(t, func(r *rig) {
			r.aliases, r.delay = []uint8{0, 250}, delay
			r.next(lost)
			r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
			for addr := range uint16(2) { // each may meet the answer to a drain
				if r.read(r.Context(), 1, 10+addr) != nil {
					time.Sleep(timeout)
					r.input.take(make([]byte, 4096)) // as on a port that closing empties
				}
			}
			r.want(r.read(r.Context(), 1, 3))
			r.healthy()
		}, withoutIDs)
	}
}

func TestDrainSparesAUnitThatIsInUse(t *testing.T) {
	onEach(t, func(r *rig) {
		r.aliases = []uint8{0}
		r.want(r.read(r.Context(), 0, 1))
		r.next(lost)
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		r.want(r.read(r.Context(), 1, 2))
		if r.others != 2 {
			r.Errorf("other units got %d requests, want the read and one drain", r.others)
		}
	}, withoutIDs)
}

func TestLateReplyOfAUnitThatSeemedDead(t *testing.T) {
	onEach(t, func(r *rig) {
		r.next(lost, late(2*timeout))
		r.want(r.read(r.Context(), 1, 1), modbus.ErrTimeout)
		r.want(r.read(r.Context(), 1, 2), modbus.ErrTimeout)
		time.Sleep(window)
		r.want(r.read(r.Context(), 2, 3))
		r.healthy()
	}, withoutIDs)
}

func TestLineThatIsNeverSilent(t *testing.T) {
	on(t, withoutIDs["rtu"], func(r *rig) {
		noisy := r.within(time.Minute)
		go func() {
			for ; noisy.Err() == nil; time.Sleep(5 * time.Millisecond) {
				r.input.add([]byte("noise"))
			}
		}()
		r.want(r.read(r.Context(), 1, 1), modbus.ErrBadReply)
		r.want(r.read(r.Context(), 1, 2), modbus.ErrNotSent)
		r.want(r.write(r.Context(), 1, 5, 0), modbus.ErrOutcomeUnknown)
		r.wantHeard("1:3 1 1", "1:6 5 0")
		<-noisy.Done()
		r.want(r.read(r.Context(), 1, 3))
		r.healthy()
	})
}

// The rig reports any read that gets another's value.
func TestRandomFaults(t *testing.T) {
	for seed := range uint64(10) {
		onEach(t, func(r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 40 {
				r.next([]fault{lost, late(latency), late(latency), late(time.Duration(random.Int64N(int64(6 * timeout))))}[random.IntN(4)])
			}
			var wg sync.WaitGroup
			for caller := range uint16(3) {
				random := rand.New(rand.NewPCG(seed, uint64(1+caller)))
				wg.Go(func() {
					for n := range uint16(40) {
						time.Sleep(time.Duration(random.Int64N(int64(3 * timeout))))
						ctx, unit := r.within(time.Duration(random.Int64N(int64(10*timeout)))), uint8(1+random.IntN(2))
						if random.IntN(4) > 0 {
							_ = r.read(ctx, unit, 100*caller+n)
						} else if err := r.write(modbus.Urgent(ctx), unit, 1000*(n%2), 1); err == nil && n%2 == 1 || n%2 == 0 && errors.Is(err, modbus.ExceptionIllegalAddress) {
							r.Errorf("the write to %d got another's answer: %v", 1000*(n%2), err)
						}
					}
				})
			}
			wg.Wait()
			time.Sleep(2 * window)
			r.mu.Lock()
			r.faults = nil
			r.mu.Unlock()
			r.want(r.read(r.Context(), 1, 1))
			r.want(r.read(r.Context(), 2, 1))
			r.healthy()
		}, withoutIDs, withIDs)
	}
}
