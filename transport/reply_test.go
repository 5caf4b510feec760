package transport_test

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestFramesOfTheTests(t *testing.T) {
	for _, tc := range []struct {
		framing
		body string
		want []byte
	}{
		{rtu, q1, unhex("01 03 00 01 00 01 D5 CA")},
		{rtu, a2, unhex("01 03 02 00 02 39 85")},
		{rtu, w, unhex("01 06 00 01 00 03 98 0B")},
		{ascii, "11 03 006B 0003", []byte(":1103006B00037E\r\n")},
		{mbap, "11 03 006B 0003", unhex("0001 0000 0006 11 03 006B 0003")},
	} {
		if got := tc.encode(message{id: 1, body: unhex(tc.body)}); !bytes.Equal(got, tc.want) {
			t.Errorf("%s [%s] is [% X], want [% X]", tc.framing, tc.body, got, tc.want)
		}
	}
}

func TestOldAndDuplicateTransactionIDs(t *testing.T) {
	onEach(t, namedURLs, "retries=0", func(r *rig) {
		expired := r.expireQ1()
		p := r.read(1)
		answered := r.expect(q1)
		r.reply(answered, a1)
		p.gives(1)

		p = r.read(2)
		req := r.expect(q2)
		r.reply(expired, a1)
		r.reply(answered, a1)
		r.expectSilence(time.Second / 2)
		r.reply(req, a2)
		p.atOnce().gives(2)
	})
}

func TestAnotherUnitsFrame(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.read(1)
		req := r.expect(q1)
		r.send(r.frame(req, "02 03 02 0009"), r.frame(req, a1))
		p.atOnce().gives(1)
	})
}

func TestRightIDWrongUnit(t *testing.T) {
	const fromUnit9 = "09 03 02 0001"
	onEach(t, namedURLs, "", func(r *rig) {
		p := r.read(1)
		r.answer(q1, fromUnit9)
		p.atOnce().fails(modbus.ErrBadReply).saying("unit 9", "anyunit=on")

		p = r.readFrom(255, 1, 1)
		r.answer("FF 03 0001 0001", fromUnit9)
		p.gives(1)
	})
	onEach(t, namedURLs, "anyunit=on", func(r *rig) {
		p := r.read(1)
		r.answer(q1, fromUnit9)
		p.gives(1)
	})
}

func TestDeviceThatNeverCopiesTheID(t *testing.T) {
	fixed := message{id: 4242}
	onEach(t, namedURLs, "retries=0", func(r *rig) {
		p := r.read(1)
		r.expect(q1)
		r.reply(fixed, a1)
		p.fails(modbus.ErrTimeout).saying("4242", "anyid=on")
	})
	onEach(t, namedURLs, "retries=0&anyid=on", func(r *rig) {
		r.expireQ1()
		p := r.read(2)
		r.expect(probe2) // with no ids, a late reply is as dangerous as on RTU
		r.reply(fixed, a1)
		r.reply(fixed, probeAnswer)
		r.expect(q2)
		r.reply(fixed, a2)
		p.gives(2)
	})
}

func TestReplyThatDoesNotFit(t *testing.T) {
	for _, tc := range []struct{ name, request, reply, shown string }{
		{"fewer registers", probe2, a2, "02 00 02"},
		{"more registers", probe2, "01 03 06 0001 0002 0003", "06 00 01 00 02 00 03"},
		{"another function", probe2, "01 04 04 0001 0002", "function 0x04"},
		{"another address", w, "01 06 0002 0003", "00 02 00 03"},
		{"another value", w, "01 06 0001 0004", "00 01 00 04"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			onEach(t, allURLs, "", func(r *rig) {
				if tc.request == w {
					p := r.write()
					r.answer(w, tc.reply)
					p.fails(modbus.ErrBadReply, modbus.ErrOutcomeUnknown).saying(tc.shown)
				} else {
					p := r.readFrom(1, 2, 2)
					r.answer(tc.request, tc.reply)
					p.fails(modbus.ErrBadReply).saying(tc.shown)
				}
				r.expectSilence(time.Minute)
				r.readsRight()
			})
		})
	}
}

func TestException(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		p := r.read(1)
		r.answer(q1, illegalAddress)
		p.atOnce().fails(modbus.ExceptionIllegalAddress)
		r.readsRight()
		r.wantDials(1)
	})
}

func TestBusy(t *testing.T) {
	onEach(t, allURLs, "retries=2&echo=off", func(r *rig) {
		p := r.read(1)
		r.answer(q1, "01 83 06")
		r.answer(q1, a1)
		p.gives(1)

		p = r.read(1)
		for range 3 {
			r.answer(q1, "01 83 06")
		}
		p.atOnce().fails(modbus.ExceptionBusy)

		p = r.write()
		r.answer(w, "01 86 06")
		p.atOnce().fails(modbus.ExceptionBusy)
	})
}

func TestExceptionsThatLeaveAWriteUnknown(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		p := r.write()
		r.answer(w, "01 86 04")
		p.fails(modbus.ExceptionDeviceFailure, modbus.ErrOutcomeUnknown)

		p = r.write()
		r.answer(w, "01 86 05")
		p.fails(modbus.ExceptionAcknowledge, modbus.ErrOutcomeUnknown)

		p = r.write()
		r.answer(w, "01 86 0B")
		p.fails(modbus.ExceptionGatewayNoReply, modbus.ErrOutcomeUnknown)
	})
}

func TestEveryUnitCanBeAddressed(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		for _, unit := range []string{"00", "F8", "FF"} {
			p := r.readFrom(unhex(unit)[0], 1, 1)
			r.answer(unit+"03 0001 0001", unit+"03 02 0001")
			p.atOnce().gives(1)
		}
	})
}

func TestLargestFrames(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		values, text := make([]uint16, 125), ""
		for i := range values {
			values[i], text = 0xABCD, text+"ABCD"
		}
		p := r.readFrom(1, 0, 125)
		r.answer("01 03 0000 007D", "01 03 FA"+text)
		p.atOnce().gives(values...)

		p = r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1).WriteRegisters(ctx, 0, values[:123])
		})
		r.answer("01 10 0000 007B F6"+text[:4*123], "01 10 0000 007B")
		p.atOnce().gives()
	})
}

func TestFunctionOfUnknownLength(t *testing.T) {
	on(t, "rtu://", func(r *rig) {
		var data []byte
		p := r.do(func(ctx context.Context) (err error) {
			data, err = modbus.NewClient(r.link, 1).Call(ctx, 0x2B, unhex("0E 01 00"))
			return err
		})
		r.expectBytes(unhex("01 2B 0E 01 00 70 77"))
		reply := r.frame(message{}, "01 2B 0E 01 01 00 00 01 00 02 41 42")
		r.send(reply[:5])
		time.Sleep(200 * time.Millisecond)
		r.send(reply[5:])
		if p.gives().taking(0, 300*time.Millisecond); !bytes.Equal(data, reply[2:len(reply)-2]) {
			r.Errorf("got [% X] from [% X]", data, reply)
		}
	})
}

func TestBadRequestsAreNotSent(t *testing.T) {
	for says, req := range map[string]modbus.Request{
		"function code 0 is outside":   {Unit: 1},
		"function code 131 is outside": {Function: 0x83},
		"253 bytes":                    {Function: 3, Data: make([]byte, 253)},
		"a broadcast is a write":       {Function: 3, Broadcast: true},
		"to unit 4":                    {Unit: 4, Function: 6, Broadcast: true},
		"timeout -1s is outside":       {Function: 3, Timeout: -time.Second},
		"gap 25h0m0s is outside":       {Function: 3, Gap: 25 * time.Hour},
		"use rtu+tcp://":               {Function: 3, Prefix: []byte{1}},
	} {
		on(t, "tcp://gw", func(r *rig) {
			r.do(func(ctx context.Context) error {
				_, err := r.link.RoundTrip(ctx, req)
				return err
			}).fails(modbus.ErrInvalid).saying(says)
			r.wantDials(0)
		})
	}
}

func TestRoutingPrefix(t *testing.T) {
	onEach(t, anonymousURLs, "", func(r *rig) {
		p := r.do(func(ctx context.Context) error {
			_, err := r.link.RoundTrip(ctx, modbus.Request{Unit: 1, Function: 3, Data: unhex("0001 0001"), Prefix: unhex("00 02 17")})
			return err
		})
		r.expectBytes(unhex("00 02 17"))
		r.answer(q1, a1)
		p.atOnce().gives()
	})
}
