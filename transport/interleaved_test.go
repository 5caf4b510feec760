package transport_test

import "testing"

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
