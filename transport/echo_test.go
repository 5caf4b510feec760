package transport_test

import (
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// echo reads the next request and returns it, as some adapters do.
func (r *rig) echo(request string) message {
	r.Helper()
	req := r.expect(request)
	r.reply(req, request)
	return req
}

func TestEchoIsLearntFromARead(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.read(1)
		r.reply(r.echo(q1), a1)
		p.atOnce().gives(1)

		p = r.write()
		r.reply(r.echo(w), w)
		p.atOnce().gives()

		p = r.write()
		r.echo(w)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).saying("echoed")
		r.expectSilence(time.Minute)
	})
}

func TestEchoOn(t *testing.T) {
	onEach(t, anonymousURLs, "echo=on", func(r *rig) {
		p := r.write()
		r.echo(w)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
	})
}

func TestEchoOff(t *testing.T) {
	onEach(t, serialURLs, "echo=off", func(r *rig) {
		p := r.write()
		r.answer(w, w)
		p.atOnce().gives()
	})
}

func TestNoEchoIsLearntFromARead(t *testing.T) {
	onEach(t, serialURLs, "", func(r *rig) {
		r.readsRight()
		p := r.write()
		r.answer(w, w)
		p.atOnce().gives()
	})
}

func TestFirstWriteOnASerialPort(t *testing.T) {
	for name, test := range map[string]func(r *rig, p *pending){
		"no echo": func(r *rig, p *pending) {
			r.answer(q1, "01 03 02 0003")
			p.atOnce().gives()
			p = r.write()
			r.answer(w, w)
			p.atOnce().gives()
			r.readsRight()
		},
		"no echo, and the write took the device away": func(r *rig, p *pending) {
			r.expect(q1)
			p.gives()
		},
		"echo and a device": func(r *rig, p *pending) {
			r.reply(message{}, w)
			p.atOnce().gives()
			r.expectSilence(time.Minute)
		},
		"echo and a slow device": func(r *rig, p *pending) {
			r.reply(r.echo(q1), w)
			p.atOnce().gives()
		},
		"echo and no device": func(r *rig, p *pending) {
			r.echo(q1)
			p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).saying("echoed")
		},
		"echo and a device that missed the write": func(r *rig, p *pending) {
			r.reply(r.echo(q1), a1)
			p.fails(modbus.ErrOutcomeUnknown)
		},
		"cancelled in doubt": func(r *rig, p *pending) {
			r.expect(q1)
			p.cancel()
			p.fails(context.Canceled, modbus.ErrOutcomeUnknown)
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, serialURLs, "", func(r *rig) {
				p := r.write()
				r.answer(w, w)
				test(r, p)
			})
		})
	}
}

func TestFirstWriteWithoutProbes(t *testing.T) {
	onEach(t, serialURLs, "probe=off", func(r *rig) {
		p := r.write()
		r.answer(w, w)
		p.fails(modbus.ErrOutcomeUnknown).saying("echo=on or echo=off")
		r.expectSilence(time.Minute)
	})
}

func TestEchoPlusAZeroIsAValidReply(t *testing.T) {
	const request, reply = "01 03 0400 0002", "01 03 04 1234 5678"
	for _, query := range []string{"", "echo=on"} {
		onEach(t, []string{"rtu://", "rtu+tcp://gw:1"}, "retries=0&"+query, func(r *rig) {
			p := r.readFrom(1, 0x400, 2)
			req := r.expect(request)
			r.send(r.frame(req, request), []byte{0})
			time.Sleep(50 * time.Millisecond)
			r.reply(req, reply)
			p.atOnce().gives(0x1234, 0x5678)
		})
	}
	t.Run("no device", func(t *testing.T) {
		on(t, "rtu://?retries=0", func(r *rig) {
			p := r.readFrom(1, 0x400, 2)
			r.send(r.frame(r.expect(request), request), []byte{0})
			r.echo("01 03 0400 0001")
			p.fails(modbus.ErrTimeout)
		})
	})
	t.Run("no echo", func(t *testing.T) {
		on(t, "rtu://", func(r *rig) {
			p := r.readFrom(1, 0x400, 2)
			r.send(r.frame(r.expect(request), request), []byte{0})
			r.answer("01 03 0400 0001", "01 03 02 0000")
			p.gives(0x0000, 0x02C5)
		})
	})
}

func TestReplyThatBeginsLikeItsRequest(t *testing.T) {
	const request, reply = "01 03 0400 0002", "01 03 04 0000 0299"
	for _, echoes := range []bool{false, true} {
		onEach(t, anonymousURLs, "", func(r *rig) {
			p := r.readFrom(1, 0x400, 2)
			req := r.expect(request)
			if echoes {
				r.reply(req, request)
			}
			for _, b := range r.frame(req, reply) {
				r.send([]byte{b})
			}
			p.atOnce().gives(0, 0x0299)
		})
	}
}

func TestEchoThatComesAfterTheNextRequest(t *testing.T) {
	onEach(t, anonymousURLs, "echo=on", func(r *rig) {
		p := r.write()
		first := r.expect(w)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)

		p = r.write()
		second := r.expect(w)
		r.reply(first, w)
		r.reply(second, w)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)

		p = r.write()
		r.reply(r.echo(w), w)
		p.atOnce().gives()
	})
}

func TestEchoWhoseZeroComesAfterTheRetry(t *testing.T) {
	const request = "01 03 0400 0002"
	onEach(t, []string{"rtu://", "rtu+tcp://gw:1"}, "", func(r *rig) {
		p := r.readFrom(1, 0x400, 2)
		r.echo(request)
		req := r.expect(request)
		r.send([]byte{0}, r.frame(req, request))
		r.echo("01 03 0400 0001")
		p.fails(modbus.ErrTimeout)
	})
}

func TestEchoWithADamagedPrefix(t *testing.T) {
	for _, query := range []string{"echo=on", "probe=off"} {
		onEach(t, serialURLs, query, func(r *rig) {
			p := r.do(func(ctx context.Context) error { return r.behind(radioA).WriteRegister(ctx, 1, 3) })
			r.send(unhex("80 02 17"), r.frame(r.expectBehind(radioA, w), w))
			p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
		})
	}
}

func TestOneLostEchoDoesNotUnteachTheLink(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.read(1)
		r.reply(r.echo(q1), a1)
		p.gives(1)
		r.readsRight()

		p = r.write()
		r.echo(w)
		r.echo(q1)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)

		time.Sleep(time.Minute)
		r.readsRight()
		r.readsRight() // two do
		p = r.write()
		r.answer(w, w)
		p.atOnce().gives()
	})
}
