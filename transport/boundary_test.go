package transport_test

import (
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// Frames that straddle a request, a reconnect or the end of a debt.

func TestFrameThatBeganBeforeTheRequest(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		r.readsRight()
		old := r.frame(message{id: 2}, a1) // the id that comes next
		r.send(old[:len(old)-2])
		p := r.read(2)
		req := r.expect(q2)
		r.send(old[len(old)-2:])
		r.reply(req, a2)
		p.atOnce().gives(2)
	})
}

func TestReplyCutShortIsNotCompletedByTheRetrys(t *testing.T) {
	on(t, "tcp://gw?anyid=on&retries=2", func(r *rig) {
		p := r.read(1)
		r.send(r.frame(r.expect(q1), a1)[:9])
		r.reply(r.expect(q1), a1) // its id, 2, would pass for the value
		r.answer(q1, a1)
		p.gives(1)
	})
}

func TestFrameDoesNotSpanTwoConnections(t *testing.T) {
	on(t, "rtu+tcp://gw:1", func(r *rig) {
		p := r.read(1)
		old := r.frame(r.expect(q1), a2)
		r.send(old[:4])
		r.hangUp()
		req := r.expect(q1)
		r.send(old[4:], r.frame(req, a1))
		p.gives(1)
	})
}

func TestEventBehindAReplyThatStopped(t *testing.T) {
	on(t, "rtu://?retries=0", func(r *rig) {
		alarms := make(chan []byte, 2)
		if _, err := r.link.Notify(matchAlarm, func(frame []byte, _ error) { alarms <- frame }); err != nil {
			r.Fatal(err)
		}
		p := r.readFrom(1, 0, 20)
		r.expect("01 03 0000 0014")
		r.send(unhex("01 03 28"), unhex(alarm))
		p.fails(modbus.ErrTimeout)
		if time.Sleep(6 * time.Second); len(alarms) != 1 {
			r.Errorf("%d alarms once the reply can no longer go on, want 1", len(alarms))
		}
	})
}

func TestASCIIEventIsOfferedAsRTU(t *testing.T) {
	on(t, "ascii://", func(r *rig) {
		const report = "07 02 01 05"
		want, frames := rtu.encode(message{body: unhex(report)}), make(chan []byte, 2)
		_, err := r.link.Notify(func(b []byte) int {
			if string(b) == string(want) {
				return len(b)
			}
			return 0
		}, func(frame []byte, _ error) { frames <- frame })
		if r.reply(message{}, report); err != nil || len(frames) != 1 {
			r.Errorf("%d frames, %v; want 1", len(frames), err)
		}
	})
}

func TestDamagedEchoTeachesNothing(t *testing.T) {
	onEach(t, serialURLs, "", func(r *rig) {
		p := r.read(1)
		req := r.expect(q1)
		r.send(r.frame(req, q1)[2:], r.frame(req, a1))
		p.gives(1)

		p = r.write()
		r.echo(w)
		r.echo(q1)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
	})
}

func TestProbeLeavesAWriteItsTime(t *testing.T) {
	on(t, "rtu://?echo=off", func(r *rig) {
		write := func(v uint16) *pending {
			return r.do(func(ctx context.Context) error {
				ctx, cancel := context.WithTimeout(ctx, time.Second/2)
				defer cancel()
				return modbus.NewClient(r.link, 1).WriteRegisters(ctx, 1, []uint16{v})
			})
		}
		p := write(5)
		r.expect("01 10 0001 0001 02 0005")
		p.wait()
		p = write(0)
		r.expect(q1)
		r.expect("01 10 0001 0001 02 0000")
		p.fails(context.DeadlineExceeded, modbus.ErrOutcomeUnknown)
	})
}

func TestWhatAProbeReads(t *testing.T) {
	for _, tc := range []struct{ name, lost, next, probe string }{
		{"the last register", q1, "01 03 FFFF 0001", "01 03 FFFE 0002"},
		{"coils that fill one byte too", "01 01 0000 0003", "01 01 0010 0008", "01 01 0010 0009"},
		{"other values for the same coils", "01 0F 0010 0002 01 03", "01 0F 0010 0002 01 00", "01 01 0010 0001"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			on(t, "rtu://?retries=0", func(r *rig) {
				send := func(body string) *pending {
					return r.do(func(ctx context.Context) error {
						_, err := r.link.RoundTrip(ctx, request(body))
						return err
					})
				}
				p := send(tc.lost)
				r.expect(tc.lost)
				p.wait()
				send(tc.next)
				r.expect(tc.probe)
			})
		})
	}
}
