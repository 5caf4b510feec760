package transport_test

import (
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// A reply that fits a call's first attempt may still answer another call that
// went out between its attempts.

func TestReplyToACallBetweenTwoAttempts(t *testing.T) {
	onEach(t, serialURLs, "retries=2", func(r *rig) {
		first := r.read(1)
		r.expect(q1)
		second := r.read(2)
		r.expect(probe2)
		r.expect(q1)
		late := r.expect(q2)
		second.cancel()
		r.expect(q1)
		r.reply(late, a2)

		r.answer("01 03 0001 0003", "01 03 06 0001 0002 0003")
		r.answer(q1, a1)
		first.gives(1)
	})
}

func TestExceptionToACallBetweenTwoAttempts(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		first := r.read(1)
		r.expect(q1)
		second := r.readFrom(1, 9, 2)
		late := r.expect("01 03 0009 0002")
		second.cancel()
		req := r.expect(q1)
		r.reply(late, illegalAddress)
		r.reply(req, a1)
		first.gives(1)
	})
}

// The late confirmation of an equal write is as good as a write's own, unless
// something else has been written since.
func TestEqualWriteWithAnotherBetween(t *testing.T) {
	for name, between := range map[string]func(r *rig){
		"a broadcast": func(r *rig) {
			p := r.do(func(ctx context.Context) error {
				_, err := r.link.RoundTrip(ctx, modbus.Request{Function: 6, Data: unhex("0001 0000"), Broadcast: true})
				return err
			})
			r.expect("00 06 0001 0000")
			p.gives()
		},
		"raw bytes": func(r *rig) {
			p := r.do(func(ctx context.Context) error { return r.link.WriteRaw(ctx, []byte("off")) })
			r.expectBytes([]byte("off"))
			p.gives()
		},
		"a write that has expired": func(r *rig) {
			p := r.do(func(ctx context.Context) error {
				return modbus.NewClient(r.link, 1, modbus.WithTimeout(time.Second/10)).WriteRegister(ctx, 1, 0)
			})
			r.expect("01 06 0001 0000")
			p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
			time.Sleep(time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, serialURLs, "echo=off&probe=off", func(r *rig) {
				p := r.write()
				old := r.expect(w)
				p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
				between(r)

				p = r.writeUrgently() // another would wait until the old confirmation has expired
				r.expect(w)
				r.reply(old, w)
				p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
			})
		})
	}
}
