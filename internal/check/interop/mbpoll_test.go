package interop

import (
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/sim"
)

func TestMbpollAgainstTheSimulators(t *testing.T) {
	if _, err := exec.LookPath("mbpoll"); err != nil {
		missing(t, "mbpoll", err)
	}
	t.Run("tcp", func(t *testing.T) {
		pollBench(t, func(bus *sim.Bus, _ string) (*sim.Server, []string, error) {
			server, err := sim.Serve("tcp://127.0.0.1:0", bus)
			if err != nil {
				return nil, nil, err
			}
			host, port, err := net.SplitHostPort(server.Addr())
			return server, []string{"-m", "tcp", "-p", port, host}, err
		})
	})
	t.Run("rtu", func(t *testing.T) {
		pollBench(t, func(bus *sim.Bus, baud string) (*sim.Server, []string, error) {
			server, err := sim.ServePTY("rtu", bus)
			if err != nil {
				return nil, nil, err
			}
			return server, []string{"-m", "rtu", "-P", "none", "-b", baud, server.Addr()}, nil
		})
	})
}

var polledValue = regexp.MustCompile(`(?m)^\[\d+\]:\s+(\d+)`)

// pollBench has mbpoll read and write each of the four devices.
func pollBench(t *testing.T, serve func(bus *sim.Bus, baud string) (*sim.Server, []string, error)) {
	// A poll's values are written if write is set, and expected if not.
	type poll struct {
		where, values string
		write         bool
	}
	run := func(device sim.Device, baud string, polls ...poll) {
		t.Helper()
		server, line, err := serve(sim.NewBus(device), baud)
		if err != nil {
			t.Fatal(err)
		}
		defer server.Close()
		for _, p := range polls {
			values := strings.Fields(p.values)
			args := slices.Concat(strings.Fields("-1 -0 -o 10 -a 5 "+p.where), line)
			if p.write {
				args, values = append(args, values...), nil
			}
			out, err := exec.CommandContext(t.Context(), "mbpoll", args...).CombinedOutput()
			var got []string
			for _, m := range polledValue.FindAllSubmatch(out, -1) {
				got = append(got, string(m[1]))
			}
			if err != nil || !slices.Equal(got, values) {
				t.Errorf("mbpoll %q: %v, want values %q:\n%s", args, err, values, out)
			}
		}
	}

	relays := sim.NewE831(5)
	relays.SetInput(2, true)
	run(relays, "9600",
		poll{"-t 1 -r 16 -c 6", "0 1 0 0 0 0", false},
		poll{"-t 0 -r 16", "1 0 1", true},
		poll{"-t 0 -r 21", "1", true},
		poll{"-t 0 -r 16 -c 6", "1 0 1 0 0 1", false})
	if !relays.Relay(3) || relays.Relay(2) {
		t.Error("the relays have not followed")
	}

	supply := sim.NewPSU(5)
	run(supply, "115200",
		poll{"-t 4 -r 0", "435 1000", true},
		poll{"-t 4 -r 18", "1", true},
		poll{"-t 4 -r 0 -c 4", "435 1000 435 435", false})
	if out := supply.Output(); out.Voltage != 4.35 {
		t.Errorf("the load gets %v, want 4.35 V", out.Voltage)
	}

	run(sim.NewECTDS10(5), "9600",
		poll{"-t 3 -r 0", "2500", false},
		poll{"-t 3 -r 2", "1413", false},
		poll{"-t 4 -r 34", "25", true},
		poll{"-t 4 -r 34", "25", false})

	radio := sim.NewE90DTU(5)
	run(radio, "9600",
		poll{"-t 0 -r 0", "1", true},
		poll{"-t 0 -r 0", "1", false})
	if !radio.Output() {
		t.Error("the radio's output has not followed")
	}
}
