package main

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/sim"
)

func TestOnTheSimulators(t *testing.T) {
	const want = `host: 433.125 MHz, channel 23, airspeed 62.5kbps, network 0, LoRa address 65535, packet length 240, WOR period 500ms, low power on
remote 2: battery at 3.4 V, heard at -70 dBm
  probe: 1413 µS/cm
remote 3: battery at 3.9 V, heard at -70 dBm
  probe: 1613 µS/cm
alarm from unit 2: battery at 3.4 V
`
	synctest.Test(t, func(t *testing.T) {
		defer time.Sleep(time.Minute) // for packets that are still on the air
		var out strings.Builder
		if err := run(t.Context(), nil, &out); err != nil || out.String() != want {
			t.Errorf("got %v and\n%swant\n%s", err, &out, want)
		}
	})
}

func TestOnALink(t *testing.T) {
	fast := sim.E90DTUAirspeed(62500)
	host, remote := sim.NewE90DTU(1, fast), sim.NewE90DTU(2, fast, sim.E90DTUInMode(sim.E90DTURemote))
	sim.NewAir(host, remote)
	server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(host))
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	var out strings.Builder
	err = run(t.Context(), []string{"-link", server.URL() + "?timeout=10s", "-probe", "0", "-listen", "1ms"}, &out)
	if want := "remote 2: battery at 3.9 V, heard at -70 dBm\nno alarm\n"; err != nil || !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %v and\n%swant at the end\n%s", err, &out, want)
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
