package transport_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestBytesAroundTheReply(t *testing.T) {
	for _, junk := range []string{"00", "FF", "01", "01 03", "01 03 02", "01 83", "01 03 FA", "02 03 F0", "00 FF 01 03 00"} {
		t.Run(junk, func(t *testing.T) {
			onEach(t, anonymousURLs, "", func(r *rig) {
				p := r.read(1)
				r.send(unhex(junk), r.frame(r.expect(q1), a1), unhex(junk))
				p.atOnce().gives(1)

				p = r.read(2)
				r.answer(q2, a2)
				p.atOnce().gives(2)
			})
		})
	}
}

func TestCRCThatEndsInZero(t *testing.T) {
	on(t, "rtu://", func(r *rig) {
		for value := range 0x10000 {
			frame := r.frame(message{}, fmt.Sprintf("01 03 02 %04X", value))
			if frame[len(frame)-1] == 0 {
				p := r.read(1)
				r.expect(q1)
				r.send(frame, []byte{0})
				p.atOnce().gives(uint16(value))
			}
		}
		if got := r.link.Stats().Replies; got != 256 {
			r.Errorf("%d such replies, want 256", got)
		}
	})
}

func TestReplyInPieces(t *testing.T) {
	urls := slices.Concat(anonymousURLs, []string{"tcp://gw"})
	for _, pause := range []time.Duration{16 * time.Millisecond, 300 * time.Millisecond} {
		onEach(t, urls, "", func(r *rig) {
			for _, reply := range []string{a1, illegalAddress} {
				for cut := 1; cut < len(r.frame(message{}, reply)); cut++ {
					p := r.read(1)
					frame := r.frame(r.expect(q1), reply)
					r.send(frame[:cut])
					time.Sleep(pause)
					if r.send(frame[cut:]); reply == a1 {
						p.atOnce().gives(1)
					} else {
						p.atOnce().fails(modbus.ExceptionIllegalAddress)
					}
				}
			}
		})
	}
}

func TestFrameInsideAReplyIsData(t *testing.T) {
	on(t, "rtu://", func(r *rig) {
		p := r.readFrom(1, 0, 3)
		frame := r.frame(r.expect("01 03 0000 0003"), "01 03 06 01 83 02 C0 F1 00")
		r.send(frame[:8])
		time.Sleep(300 * time.Millisecond)
		r.send(frame[8:])
		p.gives(0x0183, 0x02C0, 0xF100)
	})
}

func corrupt(r *rig, req message) []byte {
	frame := r.frame(req, a1)
	frame[len(frame)-3] ^= 1
	return frame
}

func TestCorruptChecksum(t *testing.T) {
	onEach(t, anonymousURLs, "retries=0", func(r *rig) {
		p := r.read(1)
		r.send(corrupt(r, r.expect(q1)))
		p.fails(modbus.ErrBadReply).saying("wrong", "RC")
	})
	t.Run("then sound", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			p := r.read(1)
			r.send(corrupt(r, r.expect(q1)))
			r.answer(q1, a1)
			p.gives(1)
		})
	})
	t.Run("then silent", func(t *testing.T) {
		onEach(t, anonymousURLs, "", func(r *rig) {
			p := r.read(1)
			r.send(corrupt(r, r.expect(q1)))
			r.expect(q1)
			p.fails(modbus.ErrBadReply)
		})
	})
}

func TestReplyCutShortDoesNotSwallowTheNext(t *testing.T) {
	onEach(t, slices.Concat(anonymousURLs, namedURLs), "retries=0", func(r *rig) {
		p := r.readFrom(1, 0, 20)
		long := r.frame(r.expect("01 03 0000 0014"), "01 03 28"+string(bytes.Repeat([]byte("0BAD"), 20)))
		r.send(long[:12])
		p.fails(modbus.ErrTimeout)
		r.readsRight()
	})
}

func TestTimeoutInMidFrame(t *testing.T) {
	on(t, "tcp://gw?retries=0", func(r *rig) {
		for cut := 1; cut < 11; cut++ {
			p := r.read(1)
			old := r.frame(r.expect(q1), a1)
			r.send(old[:cut])
			p.fails(modbus.ErrTimeout)

			p = r.read(2)
			r.send(old[cut:], r.frame(r.expect(q2), a2))
			p.atOnce().gives(2)
		}
		r.wantDials(1)
	})
}

func TestHeartbeatsBetweenFrames(t *testing.T) {
	for _, heartbeat := range [][]byte{[]byte("keep alive"), {0}, {0, 0, 0, 0, 0, 9}, unhex("1A 00 1C C0 BB FF")} {
		onEach(t, streamURLs, "", func(r *rig) {
			for range 3 {
				p := r.read(1)
				r.send(heartbeat, r.frame(r.expect(q1), a1), heartbeat)
				p.atOnce().gives(1)
			}
		})
	}
}

func TestLengthFieldTooLarge(t *testing.T) {
	onEach(t, namedURLs, "", func(r *rig) {
		p := r.do(func(ctx context.Context) error {
			return modbus.NewClient(r.link, 1).WriteRegisters(ctx, 0x6B, make([]uint16, 7))
		})
		r.expect("01 10 006B 0007 0E 0000 0000 0000 0000 0000 0000 0000")
		r.send(unhex("00 01 00 00 00 15 01 10 00 6B 00 07"))
		p.atOnce().gives()

		p = r.read(1)
		r.expect(q1)
		r.send(unhex("00 02 00 00 00 04 01 83 02"))
		p.atOnce().fails(modbus.ExceptionIllegalAddress)
		r.readsRight()
	})
}

func TestHalvesOfTwoDatagramsDoNotMeet(t *testing.T) {
	on(t, "udp://gw?retries=0", func(r *rig) {
		p := r.read(1)
		r.send(r.frame(r.expect(q1), a1)[:9])
		r.send(unhex("0B AD"))
		p.fails(modbus.ErrTimeout)
	})
}

func TestSloppyASCII(t *testing.T) {
	for _, text := range []string{":01030200ab4f\r\n", ">01030200AB4F\r\n", ":010302:01030200AB4F\r\n", "\x00:01\r:01030200AB4F\r\n"} {
		onEach(t, []string{"ascii://", "ascii+tcp://gw:1"}, "", func(r *rig) {
			p := r.read(1)
			r.expect(q1)
			r.send([]byte(text))
			p.atOnce().gives(0xAB)
		})
	}
}

func TestEndlessGarbage(t *testing.T) {
	onEach(t, allURLs, "retries=0", func(r *rig) {
		r.readsRight()
		far, random, stop := r.conn(), rand.NewChaCha8([32]byte{}), make(chan struct{})
		go func() {
			for junk := make([]byte, 16); ; {
				_, _ = random.Read(junk)
				_, _ = far.Write(junk)
				select {
				case <-stop:
					return
				case <-time.After(time.Millisecond):
				}
			}
		}()
		p := r.read(1)
		r.expect(q1)
		p.taking(time.Second, 1100*time.Millisecond)
		if close(stop); p.err == nil {
			r.Fatalf("got %v from garbage", p.regs)
		}
		if s := r.link.Stats(); s.BytesReceived < 15000 || s.BytesReceived-s.BytesDiscarded > 600 {
			r.Errorf("%d bytes came and %d were discarded, want no more than a frame kept", s.BytesReceived, s.BytesDiscarded)
		}
	})
}
