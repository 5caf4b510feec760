package transport_test

import (
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestLateReplyWhileIdle(t *testing.T) {
	for name, giveUp := range map[string]func(*pending){
		"timeout": func(p *pending) { p.fails(modbus.ErrTimeout) },
		"cancel":  func(p *pending) { p.cancel(); p.fails(context.Canceled) },
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, allURLs, "retries=0", func(r *rig) {
				first := r.read(1)
				req := r.expect(q1)
				giveUp(first)
				r.reply(req, a1)

				second := r.read(2)
				r.answer(q2, a2) // with no probe: nothing is owed any more
				second.gives(2)
				if got := r.link.Stats().LateReplies; got != 1 {
					r.Errorf("%d late replies, want 1", got)
				}
			})
		})
	}
}

func TestLateReplyDuringTheNextRead(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		old := r.expireQ1()
		p := r.read(2)
		probe := r.expect(probe2)
		r.reply(old, a1)
		r.reply(probe, probeAnswer)
		r.answer(q2, a2)
		p.gives(2)
		r.readsRight()
	})
}

func TestLostReplyCostsOneRoundTrip(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		r.expireQ1()
		p := r.read(2)
		r.answer(probe2, probeAnswer)
		r.answer(q2, a2)
		p.gives(2).taking(0, 20*time.Millisecond)
		r.readsRight()
	})
}

func TestProbeIsShorterWhereItCanBe(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		p := r.readFrom(1, 0x10, 3)
		r.expect("01 03 0010 0003")
		p.fails(modbus.ErrTimeout)

		p = r.readFrom(1, 0x20, 3)
		r.answer("01 03 0020 0001", "01 03 02 0007")
		r.answer("01 03 0020 0003", "01 03 06 0007 0008 0009")
		p.gives(7, 8, 9)
	})
}

func TestProbeRefusedByTheDevice(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		r.expireQ1()
		p := r.read(2)
		r.answer(probe2, illegalAddress)
		r.answer(q2, a2)
		p.gives(2)
		r.readsRight()
	})
}

func TestOnlyLookAlikesAreInDoubt(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		old := r.expireQ1()
		otherUnit := r.readFrom(2, 1, 1)
		req := r.expect("02 03 0001 0001")
		r.reply(req, "02 03 02 0009")
		otherUnit.atOnce().gives(9)

		longer := r.readFrom(1, 2, 2)
		req = r.expect(probe2)
		r.reply(old, a1)
		r.reply(req, probeAnswer)
		longer.atOnce().gives(2, 3)
	})
}

// The unit sleeps through the probe, so q2 does go out with a1 still owed.
func TestLateReplyAfterTheNextReadHasLeft(t *testing.T) {
	t.Run("its own follows", func(t *testing.T) {
		onEach(t, anonymousURLs, "retries=0", func(r *rig) {
			old := r.expireQ1()
			p := r.read(2)
			r.expect(probe2)
			req := r.expect(q2)
			r.reply(old, a1)
			r.reply(req, a2)
			p.gives(2)
			r.readsRight()
		})
	})
	t.Run("its own never comes", func(t *testing.T) {
		onEach(t, anonymousURLs, "retries=0", func(r *rig) {
			old := r.expireQ1()
			p := r.read(2)
			r.expect(probe2)
			r.expect(q2)
			r.reply(old, a1)
			r.answer("01 03 0002 0003", "01 03 06 0002 0003 0004")
			r.answer(q2, a2)
			p.gives(2)
			r.readsRight()
		})
	})
}

func TestDeviceThatIgnoresProbes(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		r.expireQ1()
		p := r.read(2)
		r.expect(probe2)
		r.answer(q2, "01 03 02 0BAD") // this might be a1
		r.expect("01 03 0002 0003")
		r.expectSilence(4 * time.Second)
		r.answer(q2, a2)
		p.gives(2)
		r.readsRight()
	})
}

func TestWaitingInsteadOfProbing(t *testing.T) {
	t.Run("to the bound", func(t *testing.T) {
		onEach(t, anonymousURLs, "retries=0&probe=off&late=3", func(r *rig) {
			r.expireQ1()
			p := r.read(2)
			r.expectSilence(3 * time.Second)
			r.answer(q2, a2)
			p.gives(2).taking(3*time.Second, 3100*time.Millisecond)
		})
	})
	t.Run("until the reply has come", func(t *testing.T) {
		onEach(t, anonymousURLs, "retries=0&probe=off", func(r *rig) {
			old := r.expireQ1()
			p := r.read(2)
			other := r.readFrom(2, 1, 1)
			r.answer("02 03 0001 0001", "02 03 02 0009")
			other.atOnce().gives(9)

			r.reply(old, a1)
			r.answer(q2, a2)
			p.gives(2).taking(0, time.Second/2)
		})
	})
}

func TestTheBoundIsTheOldRequestsOwn(t *testing.T) {
	on(t, "rtu://?retries=0&timeout=100ms", func(r *rig) {
		slow := r.readFrom(1, 1, 1, modbus.WithTimeout(10*time.Second))
		old := r.expect(q1)
		slow.fails(modbus.ErrTimeout)
		time.Sleep(49900 * time.Millisecond)

		p := r.read(2)
		probe := r.expect(probe2)
		r.reply(old, a1)
		r.reply(probe, probeAnswer)
		r.answer(q2, a2)
		p.gives(2)
	})
}

func TestDebtsExpire(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		r.expireQ1()
		time.Sleep(5*time.Second + time.Millisecond)
		r.readsRight()
	})
}

func TestLateReplyAcrossARedial(t *testing.T) {
	onEach(t, []string{"rtu+tcp://gw:1", "ascii+tcp://gw:1"}, "retries=0", func(r *rig) {
		old := r.expireQ1()
		r.hangUp()
		p := r.read(2)
		probe := r.expect(probe2)
		r.wantDials(2)
		r.reply(old, a1)
		r.reply(probe, probeAnswer)
		r.answer(q2, a2)
		p.gives(2)
	})
}

func TestRetriedReadAnsweredTwice(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.read(1)
		first := r.expect(q1)
		second := r.expect(q1)
		r.reply(first, a1)
		p.atOnce().gives(1)

		p = r.read(2)
		probe := r.expect(probe2)
		r.reply(second, a1)
		r.reply(probe, probeAnswer)
		r.answer(q2, a2)
		p.gives(2)
	})
	onEach(t, namedURLs, "", func(r *rig) {
		p := r.read(1)
		first := r.expect(q1)
		r.answer(q1, a1)
		p.atOnce().gives(1)

		p = r.read(2)
		req := r.expect(q2)
		r.reply(first, a1)
		r.reply(req, a2)
		p.gives(2)
	})
}

func TestRepeatingAReadDoesNotTakeTheOldValue(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		old := r.expireQ1()
		p := r.read(1)
		probe := r.expect("01 03 0001 0002")
		r.reply(old, "01 03 02 0BAD")
		r.reply(probe, "01 03 04 0001 0002")
		r.answer(q1, a1)
		p.gives(1)
	})
}

func TestWriteIsNotHeldBack(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0&echo=off", func(r *rig) {
		r.expireQ1()
		p := r.write()
		r.answer(w, w)
		p.gives().taking(0, 10*time.Millisecond)
		r.readsRight() // the confirmation has settled a1 too
	})
}

func TestExceptionThatMayBeOwedLeavesAWriteUnknown(t *testing.T) {
	onEach(t, anonymousURLs, "echo=off", func(r *rig) {
		p := r.do(func(ctx context.Context) error { return modbus.NewClient(r.link, 1).WriteRegister(ctx, 9, 9) })
		r.expect("01 06 0009 0009")
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)

		p = r.write()
		r.answer(w, "01 86 02")
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).saying("may answer an earlier request")
		r.expectSilence(time.Minute)
	})
}

func TestExceptionThatMayBeOwedIsAskedForAgain(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		r.expireQ1()
		p := r.readFrom(1, 2, 2)
		r.answer(probe2, illegalAddress)
		r.answer(probe2, probeAnswer)
		p.gives(2, 3)
	})
}

// Function 16 confirms only address and quantity, so two writes can look alike.
func TestLateConfirmationOfAnotherValue(t *testing.T) {
	const first, second, confirmation = "01 10 0001 0001 02 0005", "01 10 0001 0001 02 0000", "01 10 0001 0001"
	write := func(r *rig, v uint16) *pending {
		return r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1).WriteRegisters(ctx, 1, []uint16{v})
		})
	}
	expire := func(r *rig) message {
		p := write(r, 5)
		old := r.expect(first)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
		return old
	}
	t.Run("a probe clears it", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			expire(r)
			p := write(r, 0)
			r.answer(q1, a1)
			r.answer(second, confirmation)
			p.gives()
		})
	})
	t.Run("the write goes out regardless", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			old := expire(r)
			p := write(r, 0)
			r.expect(q1)
			r.expect(second)
			r.reply(old, confirmation)
			p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).taking(0, 2200*time.Millisecond)
		})
	})
	t.Run("the same value needs no probe", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			expire(r)
			p := write(r, 5)
			r.answer(first, confirmation)
			p.atOnce().gives()
		})
	})
}

func TestFunctionWithNoAddressWaits(t *testing.T) {
	on(t, "ascii://", func(r *rig) {
		status := func(ctx context.Context) ([]uint16, error) {
			data, err := modbus.NewClient(r.link, 1).Call(ctx, 0x07, nil)
			if err != nil {
				return nil, err
			}
			return []uint16{uint16(data[0])}, nil
		}
		p := r.start(status)
		r.expect("01 07")
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)

		p = r.start(status)
		r.expectSilence(5 * time.Second)
		r.answer("01 07", "01 07 6D")
		p.gives(0x6D)
	})
}
