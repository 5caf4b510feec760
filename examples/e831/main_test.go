package main

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestOnTheSimulator(t *testing.T) {
	const want = `module 1a:00:1c:c0:bb:ff, serial number 1905211400135550
relays on [], inputs closed [], pulses [0 1 0 0 0 0]
relay 1 on
relay 1 off
input 3 closed
`
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		if err := run(t.Context(), &out, options{unit: 1, watch: time.Second}); err != nil || out.String() != want {
			t.Errorf("got %v and:\n%swant:\n%s", err, &out, want)
		}
	})
}

func TestOnALinkNoRelayIsSwitchedUnasked(t *testing.T) {
	server, err := sim.Serve("tcp://127.0.0.1:0", sim.NewE831(7).Network())
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	var out strings.Builder
	err = run(t.Context(), &out, options{link: server.URL(), unit: 7, watch: time.Minute})
	if got := out.String(); err != nil || strings.Contains(got, "relay 1") || !strings.Contains(got, "input reports are off") {
		t.Errorf("got %v and:\n%s", err, got)
	}
}

func TestTheRelayEndsOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hardware := sim.NewE831(1)
		link := modbustest.NewFaulty(hardware.Network())
		module := e831.New(link, 1)

		interrupted, cancel := context.WithTimeout(t.Context(), clickTime/2)
		defer cancel()
		if err := click(interrupted, io.Discard, module, 2); err != nil || hardware.Relay(2) {
			t.Errorf("after Ctrl-C: got %v, relay on: %t", err, hardware.Relay(2))
		}
		link.Once(modbustest.LoseReply(), modbustest.IsWrite)
		if err := click(t.Context(), io.Discard, module, 2); !errors.Is(err, modbus.ErrOutcomeUnknown) || hardware.Relay(2) {
			t.Errorf("after a lost reply: got %v, relay on: %t", err, hardware.Relay(2))
		}
	})
}

func TestBadFlags(t *testing.T) {
	for want, o := range map[string]options{
		"-unit 257 is outside 1 to 247": {unit: 257},
		"channel 7 is outside 1 to 6":   {unit: 1, relay: 7},
	} {
		if err := run(t.Context(), io.Discard, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
