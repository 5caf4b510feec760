package transport_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func matchAlarm(b []byte) int {
	frame := unhex(alarm)
	switch {
	case bytes.HasPrefix(b, frame):
		return len(frame)
	case bytes.HasPrefix(frame, b):
		return modbus.NeedMore
	}
	return 0
}

type delivery struct {
	frame []byte
	err   error
}

type subscriber struct {
	*testing.T
	got  chan delivery
	stop func()
}

func subscribe(t *testing.T, source modbus.EventSource, match modbus.Matcher) *subscriber {
	t.Helper()
	s := &subscriber{T: t, got: make(chan delivery, 100)}
	var err error
	if s.stop, err = source.Notify(match, func(frame []byte, err error) { s.got <- delivery{frame, err} }); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *subscriber) next() delivery {
	s.Helper()
	select {
	case d := <-s.got:
		return d
	case <-time.After(time.Minute):
		s.Fatal("nothing was delivered")
		return delivery{}
	}
}

func (s *subscriber) gets(frame []byte) {
	s.Helper()
	if d := s.next(); d.err != nil || !bytes.Equal(d.frame, frame) {
		s.Fatalf("got [% X], %v; want [% X]", d.frame, d.err, frame)
	}
}

func (s *subscriber) getsError(want error) {
	s.Helper()
	if d := s.next(); !errors.Is(d.err, want) {
		s.Fatalf("got [% X], %v; want %v", d.frame, d.err, want)
	}
}

func (s *subscriber) getsNothing() {
	s.Helper()
	if time.Sleep(time.Minute); len(s.got) > 0 {
		d := <-s.got
		s.Fatalf("got [% X], %v; want nothing", d.frame, d.err)
	}
}

func TestFramesNobodyAskedFor(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		s, other := subscribe(r.T, r.link, matchAlarm), subscribe(r.T, r.link, matchAlarm)
		event := unhex(alarm)
		r.send(event)
		s.gets(event)
		other.gets(event)

		p := r.read(1)
		r.send(event, r.frame(r.expect(q1), a1), event)
		p.atOnce().gives(1)
		s.gets(event)
		s.gets(event)
		s.getsNothing()
	})
}

func TestUnaskedFramesWithNoSubscriber(t *testing.T) {
	onEach(t, allURLs, "", func(r *rig) {
		p := r.read(1)
		r.send(unhex(alarm), r.frame(r.expect(q1), a1), unhex(alarm))
		p.atOnce().gives(1)
		r.readsRight()
	})
}

func TestEventSplitAroundARequest(t *testing.T) {
	onEach(t, append(serialURLs, streamURLs...), "", func(r *rig) {
		s, event := subscribe(r.T, r.link, matchAlarm), unhex(alarm)
		for cut := 1; cut < len(event); cut++ {
			r.send(event[:cut])
			p := r.read(1)
			r.send(event[cut:], r.frame(r.expect(q1), a1))
			p.atOnce().gives(1)
			s.gets(event)
			time.Sleep(time.Second)
		}
	})
}

func TestEventBytesInsideAReplyAreData(t *testing.T) {
	onEach(t, append(serialURLs, streamURLs...), "", func(r *rig) {
		s := subscribe(r.T, r.link, matchAlarm)
		p := r.readFrom(1, 0, 5)
		for _, b := range r.frame(r.expect("01 03 0000 0005"), "01 03 0A"+alarm) {
			r.send([]byte{b})
		}
		p.gives(0xAABB, 0, 0x01FF, 0xFFFF, 0xF17B)
		s.getsNothing()
	})
}

func TestSubscribersAreToldOfAnOutageOnce(t *testing.T) {
	onEach(t, streamURLs, "", func(r *rig) {
		s := subscribe(r.T, r.link, matchAlarm)
		r.wantDials(1)
		r.failDials(io.ErrNoProgress)
		r.hangUp()
		s.getsError(modbus.ErrEventsMissed)
		s.getsNothing()

		r.failDials(nil)
		time.Sleep(2 * time.Second)
		r.send(unhex(alarm))
		s.gets(unhex(alarm))

		_ = r.link.Close()
		s.getsError(modbus.ErrClosed)
		if _, err := r.link.Notify(matchAlarm, func([]byte, error) {}); !errors.Is(err, modbus.ErrClosed) {
			r.Errorf("Notify after Close: %v", err)
		}
	})
}

func TestReaderStopsWithItsLastSubscriber(t *testing.T) {
	on(t, "tcp://gw", func(r *rig) {
		s := subscribe(r.T, r.link, matchAlarm)
		synctest.Wait()
		s.stop()
		r.hangUp()
		s.getsNothing()
		r.wantDials(1)

		subscribe(r.T, r.link, matchAlarm)
		time.Sleep(time.Second)
		r.wantDials(2)
	})
}

func TestPlainData(t *testing.T) {
	onEach(t, []string{"rtu://", "rtu+tcp://gw:1"}, "", func(r *rig) {
		rest, alarms := subscribe(r.T, r.link, nil), subscribe(r.T, r.link, matchAlarm)
		p := r.do(func(ctx context.Context) error { return r.link.WriteRaw(ctx, []byte("ping")) })
		r.expectBytes([]byte("ping"))
		p.atOnce().gives()

		r.send([]byte("po"))
		time.Sleep(16 * time.Millisecond)
		r.send([]byte("ng"))
		rest.gets([]byte("pong"))

		r.send(unhex(alarm))
		r.readsRight()
		alarms.gets(unhex(alarm))
		rest.getsNothing()

		r.do(func(ctx context.Context) error { return r.link.WriteRaw(ctx, nil) }).fails(modbus.ErrInvalid).saying("1 to 1024")
	})
}

func TestSubscriberGetsOnlyWhatIsNew(t *testing.T) {
	event := unhex(alarm)
	for name, before := range map[string]func(r *rig){
		"a whole frame":             func(r *rig) { r.send(event); time.Sleep(time.Minute) },
		"one just now":              func(r *rig) { r.send(event) },
		"one for another":           func(r *rig) { subscribe(r.T, r.link, matchAlarm); r.readsRight(); r.send(event) },
		"one during a call's wait":  func(r *rig) { r.read(1); r.expect(q1); r.send(event) },
		"one for a watch that ends": func(r *rig) { subscribe(r.T, r.link, matchAlarm).stop(); r.send(event) },
	} {
		t.Run(name, func(t *testing.T) {
			onEach(t, []string{"rtu://", "tcp://gw"}, "retries=0", func(r *rig) {
				r.readsRight()
				before(r)
				s := subscribe(r.T, r.link, matchAlarm)
				r.send(event)
				s.gets(event)
				s.getsNothing()
			})
		})
	}
	t.Run("the start of one", func(t *testing.T) {
		on(t, "rtu://", func(r *rig) {
			first := subscribe(r.T, r.link, matchAlarm)
			r.send(event[:4])
			second := subscribe(r.T, r.link, matchAlarm)
			r.send(event[4:])
			first.gets(event)
			second.getsNothing()
		})
	})
	t.Run("plain data", func(t *testing.T) {
		on(t, "rtu://", func(r *rig) {
			r.send([]byte("old"))
			s := subscribe(r.T, r.link, nil)
			r.send([]byte("new"))
			s.gets([]byte("new"))
		})
	})
}

func TestDeliveriesComeOneAtATimeAndEnd(t *testing.T) {
	event := unhex(alarm)
	t.Run("close", func(t *testing.T) {
		on(t, "rtu://", func(r *rig) {
			var got []error
			running := false
			_, _ = r.link.Notify(matchAlarm, func(_ []byte, err error) {
				if running {
					r.Error("deliver runs beside itself")
				}
				running = true
				time.Sleep(time.Second)
				got, running = append(got, err), false
			})
			r.send(event, event)
			if _ = r.link.Close(); len(got) != 2 || got[0] != nil || !errors.Is(got[1], modbus.ErrClosed) {
				r.Errorf("got %v, want a frame and then the end", got)
			}
		})
	})
	t.Run("stop", func(t *testing.T) {
		on(t, "rtu://", func(r *rig) {
			var stop func()
			var second *subscriber
			calls := 0
			stop, _ = r.link.Notify(matchAlarm, func([]byte, error) { calls++; stop(); second.stop() })
			second = subscribe(r.T, r.link, matchAlarm)
			r.send(event, event)
			if second.getsNothing(); calls != 1 {
				r.Errorf("%d deliveries, want 1", calls)
			}
		})
	})
}

func TestSubscriberThatCameDuringADialGetsItsFirstFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := open(t, "rtu+tcp://gw:1", transport.WithDialer(func(context.Context, string, string) (net.Conn, error) {
			time.Sleep(time.Second)
			near, far := net.Pipe()
			go func() { _, _ = far.Write(unhex(alarm)) }()
			return near, nil
		}), transport.WithTrace(func(transport.Trace) { time.Sleep(ms) })) // so that the frame is waiting
		var got atomic.Int32
		for range 2 {
			_, _ = link.Notify(matchAlarm, func(frame []byte, _ error) { got.Add(int32(min(len(frame), 1))) })
			time.Sleep(100 * ms)
		}
		if time.Sleep(time.Minute); got.Load() != 2 {
			t.Errorf("%d of 2 subscribers got the frame", got.Load())
		}
	})
}
