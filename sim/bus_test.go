package sim

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

func TestBusReachesOneUnitOrAll(t *testing.T) {
	ctx, first, second := t.Context(), NewE831(1), NewE831(2)
	bus := NewBus(first)
	bus.Attach(second)
	c := modbus.NewClient(bus, 2)
	if err := errors.Join(c.WriteCoil(ctx, 0x10, true), c.Broadcast().WriteCoil(ctx, 0x11, true)); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprint(first.Relay(1), second.Relay(1), first.Relay(2), second.Relay(2)); got != "false true true true" {
		t.Errorf("relays 1 and 2 of both are %s", got)
	}
}

func TestBusWaitsForAnAbsentUnit(t *testing.T) {
	for _, tt := range []struct {
		timeout, deadline, wait time.Duration
		want                    error
	}{
		{0, time.Hour, time.Second, modbus.ErrTimeout},
		{time.Minute, time.Hour, time.Minute, modbus.ErrTimeout},
		{time.Hour, time.Minute, time.Minute, context.DeadlineExceeded},
		{0, 0, 0, modbus.ErrNotSent},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), tt.deadline)
			defer cancel()
			start := time.Now()
			_, err := NewBus(NewE831(1)).RoundTrip(ctx, modbus.Request{Unit: 2, Function: 5, Data: []byte{0, 0x10, 0, 0}, Timeout: tt.timeout})
			if !errors.Is(err, tt.want) || time.Since(start) != tt.wait || errors.Is(err, modbus.ErrOutcomeUnknown) != (tt.wait > 0) {
				t.Errorf("got %v after %v, want %v after %v", err, time.Since(start), tt.want, tt.wait)
			}
		})
	}
}

func TestBusPrefersAReplyToATimeoutThatHasAlsoCome(t *testing.T) {
	c := modbus.NewClient(NewBus(NewE831(1)), 1, modbus.WithTimeout(time.Nanosecond))
	for range 100 {
		if err := c.WriteCoil(t.Context(), 0x10, true); err != nil {
			t.Fatal(err)
		}
	}
}

func TestBusPublishesTheAnswerToRawBytes(t *testing.T) {
	bus, heard := NewBus(NewECTDS10(1)), ""
	stop, err := bus.Notify(nil, func(b []byte, _ error) { heard += string(b) })
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	if err := bus.WriteRaw(t.Context(), []byte(sessionRTURequest)); err != nil || heard != sessionRTUReply {
		t.Errorf("heard % X, %v", heard, err)
	}
}
