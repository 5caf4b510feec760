package transport_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// An error shows what came and names the likely cure, but blames nothing that has
// been seen to work.

func (p *pending) notSaying(parts ...string) *pending {
	p.Helper()
	for _, part := range parts {
		if strings.Contains(p.err.Error(), part) {
			p.Fatalf("got error %q, want it not to say %q", p.err, part)
		}
	}
	return p
}

func TestReplyFromAnotherUnit(t *testing.T) {
	const move, moved = "01 06 0001 0003", "17 06 0001 0003"
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		p := r.read(1)
		r.answer(q1, "00 03 02 0001")
		p.fails(modbus.ErrTimeout).saying("unit 0", "anyunit=on").notSaying("tcp://")
		time.Sleep(time.Minute)

		r.readsRight()
		p = r.write()
		r.answer(move, moved)
		p.fails(modbus.ErrTimeout, modbus.ErrOutcomeUnknown).saying("unit 23", "anyunit=on")

		p = r.read(1)
		r.answer(q1, "02 03 02 0001")
		p.fails(modbus.ErrTimeout).saying("unit 2").notSaying("anyunit")
	})
	onEach(t, anonymousURLs, "retries=0&anyunit=on", func(r *rig) {
		p := r.read(1)
		r.answer(q1, "00 03 02 0001")
		p.gives(1)
		p = r.write()
		r.answer(move, moved)
		p.gives()

		r.expireQ1()
		p = r.readFrom(2, 2, 1)
		r.expectSilence(time.Second)
		r.reply(message{}, "00 03 02 0001")
		r.answer("02 03 0002 0001", "00 03 02 0002")
		p.gives(2)
	})
}

func TestRepliesThatComeLate(t *testing.T) {
	for _, query := range []string{"", "retries=0"} {
		for _, rest := range []time.Duration{0, 10 * time.Second} {
			experimentOn(t, setup{url: "tcp://gw?" + query}, 0, map[byte]*testUnit{1: {latency: 1130 * ms}}, func(e *experiment) {
				for i, err := range e.failures(5, readOp, rest) {
					if text := err.Error(); strings.Contains(text, "anyid") || (i > 0 || query == "") && !strings.Contains(text, "late, after its timeout: raise timeout") {
						e.t.Errorf("%q, call %d: %v", query, i, err)
					}
				}
				if e.successes > 0 {
					e.t.Error("a reply came in time")
				}
			})
		}
	}
}

func TestTheOtherSchemeIsNamedUntilSomethingAnswers(t *testing.T) {
	for url, other := range map[string]string{
		"tcp://gw": "use rtu+tcp://", "rtu+tcp://gw:1": "use tcp://", "udp://gw": "use rtu+udp://", "rtu+udp://gw:1": "use udp://",
	} {
		on(t, url+"?retries=0", func(r *rig) {
			p := r.readFrom(2, 1, 1)
			r.expect("02 03 0001 0001")
			p.fails(modbus.ErrTimeout).saying(other)

			p = r.readFrom(3, 1, 1)
			r.expect("03 03 0001 0001")
			r.hangUp()
			p.fails().saying("connection lost", other)

			r.readsRight()
			p = r.read(1)
			r.expect(q1)
			r.send([]byte{0xFF, 0xFF})
			p.fails(modbus.ErrTimeout).saying("[FF FF]").notSaying("use ", "baud")
		})
	}
}

func TestTelnetGateway(t *testing.T) {
	onEach(t, streamURLs, "", func(r *rig) {
		p := r.read(1)
		r.expect(q1)
		r.send(unhex("FF FB 03 FF FD 03"))
		p.fails(modbus.ErrTimeout).saying("FF FB 03 FF FD 03", "Telnet", "raw mode").notSaying("use ", "baud")
	})
	t.Run("is not blamed for what it passes on", func(t *testing.T) {
		on(t, "rtu+tcp://gw:1?retries=0", func(r *rig) {
			p := r.read(1)
			req := r.expect(q1)
			r.send(unhex("FF FB 03 FF FD 03"), r.frame(req, a1))
			p.gives(1)
			p = r.readFrom(9, 1, 1)
			r.expect("09 03 0001 0001")
			p.fails(modbus.ErrTimeout).notSaying("Telnet")
			p = r.readFrom(7, 0xFF, 1)
			r.expect("07 03 00FF 0001")
			p.fails(modbus.ErrTimeout).saying("[FF FB 03 FF FD 03]", "Telnet")
		})
	})
}

func TestBytesThatAreNoFrameAreShownWhole(t *testing.T) {
	for junk, shown := range map[string]string{
		"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n": `"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n"`,
		"login: ":              `"login: "`,
		"\x1b[2J\xf8\x80":      "[1B 5B 32 4A F8 80]",
		"\xfe\x80\xf8\x00\x01": "[FE 80 F8 00 01]",
	} {
		onEach(t, allURLs, "", func(r *rig) {
			p := r.read(1)
			r.expect(q1)
			r.send([]byte(junk))
			p.fails(modbus.ErrTimeout).saying(shown)
		})
	}
}

func TestEachAttemptShowsOnlyItsOwnBytes(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		p := r.read(1)
		for range 2 {
			r.expect(q1)
			r.send([]byte("ERR: no\r\n"))
		}
		p.fails(modbus.ErrTimeout).saying(`9 bytes came that are no frame: "ERR`)
	})
}

func TestExceptionWhoseLengthFieldLeavesOutItsCode(t *testing.T) {
	onEach(t, namedURLs, "", func(r *rig) {
		p := r.read(1)
		r.expect(q1)
		r.send(unhex("00 01 00 00 00 02 01 83 02"))
		p.atOnce().fails(modbus.ExceptionIllegalAddress)
		r.readsRight()
	})
}

func TestCallTakesAnyCount(t *testing.T) {
	const request, reply = "01 04 2000 0001", "01 04 04 0006 59CF"
	call := func(r *rig) *pending {
		return r.do(func(ctx context.Context) error {
			data, err := modbus.NewClient(r.link, 1).Call(ctx, 4, unhex("2000 0001"))
			if got := fmt.Sprintf("% X", data); err == nil && got != "04 00 06 59 CF" {
				return fmt.Errorf("got %s", got)
			}
			return err
		})
	}
	typed := func(r *rig) *pending {
		return r.start(func(ctx context.Context) ([]uint16, error) {
			return modbus.NewClient(r.link, 1).ReadInputRegisters(ctx, 0x2000, 1)
		})
	}
	onEach(t, allURLs, "retries=0", func(r *rig) {
		p := call(r)
		r.answer(request, reply)
		p.atOnce().gives()
		p = typed(r)
		r.answer(request, reply)
		p.fails(modbus.ErrBadReply).saying("04 00 06 59 CF")
	})
	t.Run("but no echo", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			p := call(r)
			r.reply(r.echo(request), reply)
			p.atOnce().gives()
		})
	})
	t.Run("and no probe asks for that count", func(t *testing.T) {
		for _, first := range []func(*rig) *pending{call, typed} {
			on(t, "rtu://?retries=0", func(r *rig) {
				p := first(r)
				r.answer(request, reply)
				p.wait()
				time.Sleep(time.Minute)
				for _, sent := range []string{"01 04 2000 0002", "01 04 2000 0003"} {
					r.do(func(ctx context.Context) error {
						_, err := modbus.NewClient(r.link, 1).ReadInputRegisters(ctx, 0x2000, 2)
						return err
					})
					r.expect(sent)
					time.Sleep(1100 * ms)
				}
			})
		}
	})
	t.Run("nor a late reply", func(t *testing.T) {
		for _, first := range []func(*rig) *pending{call, typed} {
			onEach(t, anonymousURLs, "retries=0", func(r *rig) {
				p := first(r)
				old := r.expect(request)
				p.fails(modbus.ErrTimeout)
				p = call(r)
				probe := r.expect("01 03 2000 0001")
				r.reply(old, "01 04 04 0BAD 0BAD")
				r.reply(probe, illegalAddress)
				r.answer(request, reply)
				p.gives()
			})
		}
	})
}
