package transport_test

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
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

var gatewayURLs = []string{"rtu+tcp://gw:1", "rtu+udp://gw:1", "ascii+tcp://gw:1"}

func TestFirstWriteThroughAGatewayThatEchoes(t *testing.T) {
	onEach(t, gatewayURLs, "", func(r *rig) {
		p := r.write()
		r.echo(w)
		r.echo(q1)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).saying("echoed")
	})
	t.Run("and then forgets the connection", func(t *testing.T) {
		on(t, "rtu+tcp://gw:1", func(r *rig) {
			p := r.write()
			r.echo(w)
			r.expect(q1)
			r.echo(probeAt1)
			r.wantDials(2)
			p.fails(modbus.ErrOutcomeUnknown)
		})
	})
}

const probeAt1 = "01 03 0001 0002"

func TestFirstWriteThroughAGatewayThatDoesNot(t *testing.T) {
	t.Run("it hangs up after each reply", func(t *testing.T) {
		on(t, "rtu+tcp://gw:1", func(r *rig) {
			p := r.write()
			r.answer(w, w)
			r.hangUp()
			r.answer(q1, a1)
			r.hangUp()
			p.gives()

			p = r.write()
			r.answer(w, w)
			p.atOnce().gives()
		})
	})
	t.Run("probe=off", func(t *testing.T) {
		onEach(t, gatewayURLs, "probe=off", func(r *rig) {
			p := r.write()
			r.answer(w, w)
			p.atOnce().gives()
			r.expectSilence(time.Minute)
		})
	})
}

func TestProgramThatOnlyWrites(t *testing.T) {
	for _, url := range anonymousURLs {
		for _, q := range []quirk{plain, writesOnly, refusesProbes} {
			for _, limit := range []time.Duration{100 * ms, 2 * time.Second} {
				for _, echoes := range []bool{false, true} {
					experimentOn(t, setup{url: url, echoes: echoes}, 0, map[byte]*testUnit{1: {quirk: q, latency: 5 * ms}}, func(e *experiment) {
						// On a serial port, silence takes longer to tell than such a context lasts.
						excused := q == writesOnly && !echoes && limit < time.Second && !strings.Contains(url, "gw")
						if errs := e.failures(1, writeOp.within(limit), 0); errs != nil && !excused {
							e.t.Errorf("%s, %q, %v: the first write: %v", url, q, limit, errs)
						}
						start := time.Now()
						if errs := e.failures(20, writeOp.within(limit), 0); errs != nil || time.Since(start) > time.Second {
							e.t.Errorf("%s, %q, %v: 20 more took %v: %v", url, q, limit, time.Since(start), errs)
						}
					})
				}
			}
		}
	}
}

func TestAWriteThatLetsAnUrgentOnePassDoesNotTakeItsReply(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.write()
		r.answer(w, w)
		urgent := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 3).WriteRegister(modbus.Urgent(ctx), 1, 3)
		})
		r.answer("03 06 0001 0003", "03 86 06")
		urgent.fails(modbus.ExceptionBusy)
		p.gives()
	})
}

// A countdown is a context that ends when it has been asked so many times.
type countdown struct {
	context.Context
	cancel context.CancelFunc
	left   atomic.Int32
}

func (c *countdown) Err() error {
	if c.left.Add(-1) == 0 {
		c.cancel()
	}
	return c.Context.Err()
}

func TestNoMomentOfCancellationRulesOutAnEcho(t *testing.T) {
	for n := range int32(30) {
		on(t, "rtu://", func(r *rig) {
			go func(far net.Conn) { _, _ = io.Copy(far, far) }(r.conn())
			ctx := new(countdown)
			ctx.Context, ctx.cancel = context.WithCancel(r.Context())
			ctx.left.Store(n)
			_ = modbus.NewClient(r.link, 1).WriteCoil(ctx, 0, true)
			time.Sleep(time.Second)
			r.writeUrgently().fails(modbus.ErrOutcomeUnknown)
		})
	}
}

func TestShortWritesSettleTheEchoBetweenThem(t *testing.T) {
	for _, url := range anonymousURLs {
		experimentOn(t, setup{url: url}, 0, map[byte]*testUnit{1: {quirk: writesOnly, latency: 30 * ms}}, func(e *experiment) {
			e.wantRecovery(time.Now(), 1, time.Second, 80*ms, func(*rand.Rand) op { return writeOp.within(100 * ms) })
		})
	}
}

func TestSlowEchoOfAnEarlierWriteConfirmsNothing(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		for i := range 10 {
			p := r.do(func(ctx context.Context) error { _, err := timeWrite(ctx, r.link, 100*ms); return err })
			for end := time.Now().Add(295 * ms); time.Now().Before(end); {
				b := make([]byte, 64)
				n, _ := r.readUntil(b, end)
				if far := r.conn(); n > 0 {
					time.AfterFunc(300*ms, func() { _, _ = far.Write(b[:n]) })
				}
			}
			if p.wait(); p.err == nil {
				r.Errorf("write %d succeeded with no device", i)
			}
		}
	})
}

func TestConfirmationThatLayUnreadIsNoEcho(t *testing.T) {
	for _, late := range []time.Duration{0, 7 * time.Second} {
		onEach(t, anonymousURLs, "", func(r *rig) {
			r.readsRight()
			p := r.write()
			req := r.expect(w)
			p.cancel()
			time.Sleep(late)
			r.readFrom(1, 1, 1, modbus.WithGap(time.Hour)).cancel() // looks at the line
			r.reply(req, w)
			time.Sleep(7 * time.Second)

			p = r.write()
			r.answer(w, w)
			p.atOnce().gives()
		})
	}
}

func TestEchoThatHasStoppedIsUnlearntFromWrites(t *testing.T) {
	experimentOn(t, setup{url: "rtu://", echoes: true}, 0, map[byte]*testUnit{1: {}}, func(e *experiment) {
		e.failures(3, writeOp, 0)
		e.locked(func() { e.echoes = false })
		e.wantRecovery(time.Now(), 1, time.Second, 40*ms, func(*rand.Rand) op { return writeOp })
	})
}

func TestFunctionsWhoseReplyIsTheirRequest(t *testing.T) {
	for _, request := range []string{"01 08 0000 A537", "01 15 09 06 0004 0007 0001 06AF"} {
		for _, tc := range []struct{ echoes, answers bool }{{false, true}, {true, true}, {true, false}} {
			onEach(t, anonymousURLs, "", func(r *rig) {
				body := unhex(request)
				p := r.do(func(ctx context.Context) error {
					_, err := modbus.NewClient(r.link, 1).Call(ctx, modbus.Function(body[1]), body[2:])
					return err
				})
				frame := r.frame(message{}, request)
				r.expectBytes(frame)
				r.send(frame)
				switch {
				case !tc.echoes:
					r.answer("01 03 0000 0001", illegalAddress)
					p.gives()
				case tc.answers:
					r.send(frame)
					p.gives()
				default:
					r.echo("01 03 0000 0001")
					p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown)
				}
			})
		}
	}
}
