package main

import (
	"io"
	"strings"
	"testing"
)

func TestOnTheSimulators(t *testing.T) {
	const want = `host: 433.125 MHz, channel 23, airspeed 62.5kbps, network 0, LoRa address 65535, packet length 240, WOR period 500ms, low power on
remote 2: battery at 3.4 V, heard at -70 dBm
  probe: 1413 µS/cm
remote 3: battery at 3.9 V, heard at -70 dBm
  probe: 1613 µS/cm
alarm from unit 2: battery at 3.4 V
`
	var out strings.Builder
	if err := run(t.Context(), nil, &out); err != nil || out.String() != want {
		t.Errorf("got %v and\n%swant\n%s", err, &out, want)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"-unit 257": "not a number from 1 to 247",
		"-remote 1": "address clash",
		"12":        `"12" is not a flag`,
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %q", args, err, want)
		}
	}
}
