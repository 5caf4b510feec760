package transport_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestFirstComeFirstServed(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		subscribe(r.T, r.link, matchAlarm)
		var calls []*pending
		for unit := range uint8(20) {
			calls = append(calls, r.readFrom(unit, 1, 1))
		}
		for unit, p := range calls {
			req := r.expect(fmt.Sprintf("%02X 03 0001 0001", unit))
			r.expectSilence(100 * time.Millisecond)
			r.reply(req, fmt.Sprintf("%02X 03 02 %04X", unit, unit))
			p.gives(uint16(unit))
		}
	})
}

func TestDeadUnitCostsItsOwnTimeouts(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		for range 6 {
			dead, live := r.readFrom(9, 1, 1), r.read(1)
			_, _, _ = r.readRequest(r.in)
			r.answer(q1, a1) // between the dead unit's attempts
			live.gives(1).taking(time.Second, 1100*time.Millisecond)
			_, _, _ = r.readRequest(r.in)
			dead.fails(modbus.ErrTimeout).taking(2*time.Second, 2200*time.Millisecond)
		}
	})
}

func TestDeadUnitComesBack(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		for range 2 {
			p := r.read(1)
			_, _, _ = r.readRequest(r.in)
			_, _, _ = r.readRequest(r.in)
			p.fails(modbus.ErrTimeout)
		}
		p := r.read(2)
		r.answer(q2, "01 03 02 0BAD") // this might be a1
		r.answer("01 03 0002 0003", "01 03 06 0002 0003 0004")
		r.answer(q2, a2)
		p.gives(2)
		r.readsRight()
	})
}

func TestInterruptions(t *testing.T) {
	stages := map[string]func(r *rig) (p *pending, fate error){
		"queued": func(r *rig) (*pending, error) {
			r.read(1)
			return r.write(), modbus.ErrNotSent
		},
		"dialling": func(r *rig) (*pending, error) {
			r.failDials(errHang)
			return r.write(), modbus.ErrNotSent
		},
		"backing off": func(r *rig) (*pending, error) {
			r.failDials(errRefused)
			for range 5 {
				r.write().wait()
			}
			return r.write(), modbus.ErrNotSent
		},
		"in the gap": func(r *rig) (*pending, error) {
			r.readsRight()
			return r.readFrom(1, 1, 1, modbus.WithGap(time.Minute)), modbus.ErrNotSent
		},
		"waiting": func(r *rig) (*pending, error) {
			p := r.write()
			r.expect(w)
			return p, modbus.ErrOutcomeUnknown
		},
	}
	for stage, reach := range stages {
		for _, after := range []time.Duration{0, 100 * time.Millisecond} {
			t.Run(fmt.Sprint("cancel ", stage, " ", after), func(t *testing.T) {
				onEach(t, streamURLs, "", func(r *rig) {
					p, fate := reach(r)
					time.Sleep(after)
					p.cancel()
					p.fails(context.Canceled, fate).taking(after, after+2*time.Millisecond)
				})
			})
			t.Run(fmt.Sprint("close ", stage, " ", after), func(t *testing.T) {
				onEach(t, streamURLs, "", func(r *rig) {
					p, fate := reach(r)
					time.Sleep(after)
					if err := r.link.Close(); err != nil {
						r.Error(err)
					}
					p.fails(modbus.ErrClosed, fate).taking(after, after)
					r.read(1).fails(modbus.ErrClosed, modbus.ErrNotSent)
					if r.open != 0 {
						r.Error("a connection is left open")
					}
				})
			})
		}
	}
}

func TestContextDeadline(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		r.start(func(ctx context.Context) ([]uint16, error) {
			ctx, cancel := context.WithTimeout(ctx, 1500*time.Millisecond)
			defer cancel()
			return modbus.NewClient(r.link, 1).ReadHoldingRegisters(ctx, 1, 1)
		}).fails(context.DeadlineExceeded, modbus.ErrTimeout).taking(1500*time.Millisecond, 1500*time.Millisecond)
	})
}

func TestGapSinceTheLastByte(t *testing.T) {
	for _, tc := range []struct {
		url    string
		driver time.Duration
		want   time.Duration
	}{
		{"rtu://?baud=1200", 0, 32083 * time.Microsecond},
		{"rtu://?baud=9600", 0, 4010 * time.Microsecond},
		{"rtu://?baud=19200", 0, 2005 * time.Microsecond},
		{"rtu://?baud=115200", 0, 1750 * time.Microsecond},
		{"rtu://?gap=20ms", 10 * time.Millisecond, 20 * time.Millisecond},
		{"rtu://?gap=20ms", 30 * time.Millisecond, 30 * time.Millisecond},
		{"rtu://?gap=1ms", 0, 4010 * time.Microsecond},
		{"rtu+tcp://gw:1?baud=9600", 0, 4010 * time.Microsecond},
		{"tcp://gw", 30 * time.Millisecond, 30 * time.Millisecond},
	} {
		on(t, tc.url, func(r *rig) {
			r.readsRight()
			r.readFrom(1, 2, 1, modbus.WithGap(tc.driver))
			time.Sleep(time.Millisecond)
			r.send([]byte{0})
			last := time.Now()
			r.expect(q2)
			if got := time.Since(last); got.Truncate(time.Microsecond) != tc.want {
				r.Errorf("%s, driver's gap %v: the gap is %v, want %v", tc.url, tc.driver, got, tc.want)
			}
		})
	}
}

func TestWireTimeIsAddedToTheTimeout(t *testing.T) {
	on(t, "rtu://?baud=1200&timeout=100ms&retries=0", func(r *rig) {
		const character = 11 * time.Second / 1200
		p := r.readFrom(1, 0, 125)
		req := r.expect("01 03 0000 007D")
		time.Sleep(8*character + 99*time.Millisecond)
		for _, b := range r.frame(req, fmt.Sprintf("01 03 FA %0500d", 0)) {
			time.Sleep(character)
			r.send([]byte{b})
		}
		p.gives(make([]uint16, 125)...)
	})
}

func TestBroadcast(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		p := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1).Broadcast().WriteRegister(ctx, 1, 3)
		})
		r.expect("00 06 0001 0003")
		p.atOnce().gives()

		p = r.read(1)
		r.answer(q1, a1)
		p.gives(1).taking(100*time.Millisecond, 125*time.Millisecond)
	})
}

func TestLineIsLeftToACancelledRequestsReply(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.read(1)
		old := r.expect(q1)
		p.cancel()
		p = r.read(2)
		r.expectSilence(40 * time.Millisecond)
		r.reply(old, a1)
		r.answer(q2, a2)
		p.gives(2)
	})
}
