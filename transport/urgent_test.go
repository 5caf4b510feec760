package transport_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// On a 9600-baud line, reads of three dead units, a meter and a slow radio are
// always queued.
func TestUrgentWritesOnABusyLine(t *testing.T) {
	const writes, relay, meter, radio = 500, 1, 3, 5
	units := map[byte]*testUnit{
		relay: {latency: 5 * ms}, meter: {latency: 40 * ms}, radio: {latency: 3 * time.Second},
		7: {quirk: dead}, 9: {quirk: dead}, 11: {quirk: dead},
	}
	experimentOn(t, collidingRTU, 0, units, func(e *experiment) {
		e.frameUnderWay = e.medium.timeOf(25)
		var done atomic.Bool
		var lost, reads, readsFailed atomic.Int64
		e.work(6, func(worker int, random *rand.Rand) {
			for i := 0; worker == 0 && i < writes; i++ {
				time.Sleep(upTo(random, 5*time.Second))
				if _, err := e.call(0, writeOp.urgently()); err != nil {
					lost.Add(1)
				}
				done.Store(i == writes-1)
			}
			o := op{fn: 3, unit: uint8(1 + 2*worker), count: 10}
			if o.unit == radio {
				o.timeout = 4 * time.Second
			}
			for !done.Load() {
				if _, err := e.call(worker, o); units[o.unit].quirk != dead {
					if reads.Add(1); err != nil {
						readsFailed.Add(1)
					}
				}
			}
		})
		t.Logf("the slowest of %d urgent writes left after %v, and %d were lost; %d of %d reads failed",
			writes, e.longestUrgent, lost.Load(), readsFailed.Load(), reads.Load())
		if lost.Load() > writes/50 || e.urgentWrites < writes*9/10 || readsFailed.Load() > 0 {
			t.Fail()
		}
	})
}

func (r *rig) writeCoil(unit uint8, addr uint16, on, urgent bool) *pending {
	return r.do(func(ctx context.Context) error {
		if urgent {
			ctx = modbus.Urgent(ctx)
		}
		return modbus.NewClient(r.link, unit).WriteCoil(ctx, addr, on)
	})
}

const off2, on2 = "02 05 0002 0000", "02 05 0002 FF00"

func (r *rig) switchOff() *pending { return r.writeCoil(2, 2, false, true) }

func TestUrgentWriteCutsIntoARead(t *testing.T) {
	for name, finish := range map[string]func(r *rig, read, write message){
		"reply afterwards": func(r *rig, read, write message) {
			r.reply(write, off2)
			time.Sleep(500 * ms)
			r.reply(read, a1)
		},
		"reply meanwhile": func(r *rig, read, write message) {
			r.reply(read, a1)
			r.reply(write, off2)
		},
		"reply destroyed": func(r *rig, _, write message) {
			r.reply(write, off2)
			r.answer(q1, a1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, allURLs, "retries=0&echo=off", func(r *rig) {
				p, queued := r.read(1), r.readFrom(3, 1, 1)
				read, start := r.expect(q1), time.Now()
				off := r.switchOff()
				write := r.expect(off2)
				if waited := time.Since(start); waited < 100*ms || waited > 120*ms {
					r.Errorf("it left after %v", waited)
				}
				queued.cancel()
				finish(r, read, write)
				off.gives()
				p.gives(1)
			})
		})
	}
}

func TestUrgentWriteDoesNotTalkOverAReply(t *testing.T) {
	on(t, "rtu://?echo=off", func(r *rig) {
		p := r.readFrom(1, 0, 125)
		reply := r.frame(r.expect("01 03 0000 007D"), fmt.Sprintf("01 03 FA %0500d", 0))
		off := r.switchOff()
		time.Sleep(90 * ms)
		for i := 0; i < len(reply); i += 15 { // as a USB adapter delivers it
			r.send(reply[i : i+15])
			if i+15 < len(reply) {
				r.expectSilence(16 * ms)
			}
		}
		p.atOnce().gives(make([]uint16, 125)...)
		r.answer(off2, off2)
		off.gives()
	})
}

func TestWriteOnTheWireKeepsItsWait(t *testing.T) {
	onEach(t, allURLs, "echo=off", func(r *rig) {
		p := r.write()
		req := r.expect(w)
		off := r.switchOff()
		r.expectSilence(900 * ms)
		r.reply(req, w)
		p.gives()
		r.answer(off2, off2)
		off.gives()
	})
}

func TestEarlierWriteNeverUndoesAnUrgentOne(t *testing.T) {
	onEach(t, allURLs, "echo=off", func(r *rig) {
		read := r.read(1)
		req := r.expect(q1)
		on := r.writeCoil(2, 2, true, false)
		block := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 2).WriteCoils(ctx, 0, []bool{true, true, true})
		})
		all := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 2).Broadcast().WriteCoil(ctx, 2, true)
		})
		others := []*pending{r.writeCoil(2, 3, true, false), r.writeCoil(3, 2, true, false), r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 2).WriteRegister(ctx, 2, 1)
		})}
		off, onAgain := r.switchOff(), r.writeCoil(2, 2, true, false)
		r.reply(req, a1)
		for _, request := range []string{off2, "02 05 0003 FF00", "03 05 0002 FF00", "02 06 0002 0001", on2} {
			r.answer(request, request)
		}
		read.gives(1)
		for _, p := range []*pending{on, block, all} {
			p.fails(modbus.ErrNotSent).saying("a later write")
		}
		for _, p := range append(others, off, onAgain) {
			p.gives()
		}
	})
}

func TestUrgentWritePassesGapsProbesAndWaits(t *testing.T) {
	const first, second, confirmation = "01 10 0001 0001 02 0005", "01 10 0001 0001 02 0000", "01 10 0001 0001"
	set := func(r *rig, v uint16, mark func(context.Context) context.Context) *pending {
		return r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1).WriteRegisters(mark(ctx), 1, []uint16{v})
		})
	}
	for _, query := range []string{"probe=on", "probe=off"} {
		on(t, "rtu://?"+query, func(r *rig) {
			set(r, 5, context.WithoutCancel).fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
			r.expect(first)
			held := set(r, 7, context.WithoutCancel)
			if query == "probe=on" {
				r.expect(q1)
			}
			start, urgent := time.Now(), set(r, 0, modbus.Urgent)
			if r.expect(second); time.Since(start) > 110*ms {
				r.Errorf("%s: it left after %v", query, time.Since(start))
			}
			urgent.wait()
			held.fails(modbus.ErrNotSent)
		})
	}
	on(t, "rtu://?echo=off", func(r *rig) {
		r.readsRight()
		defer r.readFrom(1, 1, 1, modbus.WithGap(time.Minute)).cancel()
		off := r.switchOff()
		r.answer(off2, off2)
		off.gives().taking(0, 5*ms)
	})
	on(t, "rtu://", func(r *rig) {
		set(r, 5, modbus.Urgent).wait()
		r.expect(first)
		p := set(r, 0, modbus.Urgent)
		r.answer(second, confirmation)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
		r.answer(q1, a1) // the probe follows
		p = set(r, 5, modbus.Urgent)
		r.answer(first, confirmation)
		p.gives()
	})
}

func TestUrgentWritePassesAnUrgentReadThatWaitsForAPause(t *testing.T) {
	experimentOn(t, collidingRTU, 0, map[byte]*testUnit{1: {deafness: 240 * ms}, 3: {}}, func(e *experiment) {
		e.failures(20, readOp, 0)
		e.work(2, func(worker int, _ *rand.Rand) {
			if worker == 0 {
				e.failures(1, readOp.urgently(), 0)
				return
			}
			time.Sleep(ms)
			if took, err := e.call(1, op{fn: 16, unit: 3}.urgently()); took > 100*ms || err != nil {
				t.Errorf("the write took %v: %v", took, err)
			}
		})
	})
}

func TestUrgentWritePassesAFollowUpThatWaitsForALongGap(t *testing.T) {
	on(t, "rtu://", func(r *rig) {
		p := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1, modbus.WithGap(500*ms)).WriteRegister(ctx, 1, 3)
		})
		r.answer(w, w)
		p.cancel()
		p.wait()
		r.writeUrgently()
		r.expect(w) // and not the probe
	})
}

func TestUrgentWritePassesAnUrgentReadsProbe(t *testing.T) {
	on(t, "rtu://?retries=0&echo=off", func(r *rig) {
		r.expireQ1()
		r.readFrom(9, 1, 1)
		r.expect("09 03 0001 0001")
		r.do(func(ctx context.Context) error {
			_, err := modbus.NewClient(r.link, 1).ReadHoldingRegisters(modbus.Urgent(ctx), 2, 1)
			return err
		})
		p := r.writeUrgently()
		r.answer(w, w)
		p.gives()
	})
}

func TestUrgentWriteEndsABackoff(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		r.failDials(errRefused)
		for range 9 {
			r.write().wait()
		}
		r.failDials(nil)
		defer r.read(1).cancel()
		off := r.switchOff()
		r.answer(off2, off2)
		off.gives().taking(0, 60*ms)
	})
}

func TestReadsEndUnderSteadyUrgentTraffic(t *testing.T) {
	for _, writers := range []int{1, 3} {
		units := map[byte]*testUnit{1: {latency: 5 * ms}, 3: {latency: 40 * ms}, 5: {quirk: dead}}
		experimentOn(t, setup{url: "rtu://?retries=0", collides: true}, 0, units, func(e *experiment) {
			e.frameUnderWay = 20 * ms
			var done atomic.Bool
			e.work(1+writers, func(worker int, _ *rand.Rand) {
				for worker > 0 && !done.Load() {
					_, _ = e.call(worker, writeOp.urgently())
				}
				if worker == 0 {
					defer done.Store(true)
					time.Sleep(time.Second)
					if took, err := e.call(0, op{fn: 3, unit: 3, count: 1}); err != nil || took > 2*time.Second {
						t.Errorf("a read took %v: %v", took, err)
					}
					took, err := e.call(0, op{fn: 3, unit: 5, count: 1})
					if wantErrors(t, err, modbus.ErrTimeout); took > 20*time.Second {
						t.Errorf("a dead unit's read took %v", took)
					}
				}
			})
		})
	}
}
