package driver_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/modbus"
)

func TestWrapNamesOneOperation(t *testing.T) {
	b := driver.New("psu", nil, 4)
	if got := fmt.Sprint(b.Wrap("outer", b.Wrap("inner", io.EOF)), b.Wrap("outer", nil)); got != "psu unit 4: outer: EOF <nil>" {
		t.Errorf("got %s", got)
	}
}

func TestExclusiveWaitsItsTurnUntilTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, start := driver.New("psu", nil, 1), time.Now()
		go func() {
			_ = b.Exclusive(t.Context(), "slow", func(ctx context.Context) error { return driver.Sleep(ctx, time.Minute) })
		}()
		synctest.Wait()

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := b.Exclusive(ctx, "hasty", func(context.Context) error { return nil }); !errors.Is(err, modbus.ErrNotSent) || !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want ErrNotSent and DeadlineExceeded", err)
		}
		if err := driver.Sleep(ctx, time.Hour); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v from a sleep with an ended context", err)
		}
		if err := b.Exclusive(t.Context(), "patient", func(context.Context) error { return nil }); err != nil || time.Since(start) != time.Minute {
			t.Errorf("got %v after %v, want its turn after a minute", err, time.Since(start))
		}
	})
}

// A source delivers a frame, a gap, another frame and its end to each subscriber.
type source struct {
	modbus.Transport
	subscribers int
}

func (s *source) Notify(_ modbus.Matcher, deliver func([]byte, error)) (func(), error) {
	s.subscribers++
	deliver([]byte{1, 2}, nil)
	deliver(nil, modbus.ErrEventsMissed)
	deliver([]byte{3}, nil)
	deliver(nil, modbus.ErrClosed)
	return func() { s.subscribers-- }, nil
}

func TestEvents(t *testing.T) {
	all := []string{"1 <nil>", "2 <nil>", "0 psu unit 1: watch: events may have been missed", "3 <nil>", "0 psu unit 1: watch: link closed"}
	for _, tt := range []struct {
		startErr error
		limit    int
		want     []string
	}{
		{nil, 9, all},
		{nil, 1, all[:1]},
		{nil, 3, all[:3]},
		{io.EOF, 9, []string{"0 psu unit 1: watch: EOF"}},
	} {
		link := &source{}
		stream := driver.Stream[byte]{Op: "watch", Decode: slices.Clone[[]byte], Start: func(context.Context) error {
			if link.subscribers != 1 {
				t.Error("Start ran before the subscription stood")
			}
			return tt.startErr
		}}
		var got []string
		for event, err := range stream.Events(t.Context(), driver.New("psu", link, 1)) {
			if got = append(got, fmt.Sprint(event, err)); len(got) == tt.limit {
				break
			}
		}
		if !slices.Equal(got, tt.want) || link.subscribers != 0 {
			t.Errorf("got %q with %d subscribers left, want %q", got, link.subscribers, tt.want)
		}
	}
}

func TestAnUrgentSequenceGoesFirstAndIsNotUndone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent []string
		b := driver.New("test", modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
			sent = append(sent, fmt.Sprintf("%X", req.Data))
			time.Sleep(time.Second)
			return modbus.Response{Function: req.Function, Data: req.Data}, nil
		}), 1)
		var calls sync.WaitGroup
		set := func(ctx context.Context, addr, value uint16, want error) {
			calls.Go(func() {
				err := b.Exclusive(ctx, "set", func(ctx context.Context) error { return b.Client.WriteRegister(ctx, addr, value) })
				if !errors.Is(err, want) {
					t.Errorf("%d to %d: got %v, want %v", value, addr, err, want)
				}
			})
			synctest.Wait()
		}
		set(t.Context(), 1, 1, nil)
		set(t.Context(), 2, 1, modbus.ErrNotSent)
		set(t.Context(), 3, 1, nil)
		set(modbus.Urgent(t.Context()), 2, 0, nil)
		calls.Wait()
		if want := []string{"00010001", "00020000", "00030001"}; !slices.Equal(sent, want) {
			t.Errorf("sent %q, want %q", sent, want)
		}
	})
}
