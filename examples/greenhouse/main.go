// Greenhouse brings a tank of nutrient solution up to a target conductivity. It
// reads a probe through a sleeping LoRa radio, opens a valve with a relay, and
// runs a dosing pump from a power supply. dosing.go has the logic.
//
// With no flags it runs on simulators:
//
//	go run ./examples/greenhouse
//
// For hardware, fit the constants in dosing.go to your site, and give all three
// links:
//
//	go run ./examples/greenhouse -radio rtu:///dev/ttyUSB0 -relay tcp://192.168.4.101:8886 \
//		-supply 'rtu:///dev/ttyUSB1?baud=115200' -model SK120 -target 1400
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/transport"
	"github.com/modbuskit/modbuskit/units"
)

func main() {
	// Left alone, each of these would end the program with the pump running.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

type options struct {
	radio, relay, supply string // link URLs: all three, or none
	model                psu.Model
	target               units.MicrosiemensPerCm
}

func run(ctx context.Context, args []string, out io.Writer) error {
	o, err := parseFlags(args)
	if err != nil {
		return err
	}
	mix := mixTime
	var opts []transport.Option
	if o.radio == "" {
		site := newSimulation()
		defer site.close()
		o.radio, o.relay, o.supply = simulatedRadio, simulatedRelay, simulatedSupply
		opts = append(opts, transport.WithDialer(site.dial))
		mix = 0 // its tank mixes at once
		fmt.Fprintln(out, "no links given: running on simulators")
	}

	radio, err := transport.Open(o.radio, opts...)
	if err != nil {
		return fmt.Errorf("-radio: %w", err)
	}
	defer radio.Close()
	relay, err := transport.Open(o.relay, opts...)
	if err != nil {
		return fmt.Errorf("-relay: %w", err)
	}
	defer relay.Close()
	supply, err := transport.Open(o.supply, opts...)
	if err != nil {
		return fmt.Errorf("-supply: %w", err)
	}
	defer supply.Close()

	return newGreenhouse(radio, relay, supply, o.model, out).feed(ctx, o.target, mix)
}

func parseFlags(args []string) (options, error) {
	var o options
	flags := flag.NewFlagSet("greenhouse", flag.ExitOnError)
	flags.StringVar(&o.radio, "radio", "", "the host radio's link `URL`")
	flags.StringVar(&o.relay, "relay", "", "the relay module's link `URL`")
	flags.StringVar(&o.supply, "supply", "", "the power supply's link `URL`")
	flags.TextVar(&o.model, "model", o.model, "the supply's `model`, such as SK150 (default: ask the supply)")
	flags.Float64Var((*float64)(&o.target), "target", 1400, "the conductivity to reach, in `µS/cm`")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	hardware := false // also for an empty URL, as from a shell variable that is not set
	flags.Visit(func(f *flag.Flag) { hardware = hardware || f.Name != "target" })

	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	case !(o.target >= 1 && o.target <= 20000): // NaN too
		return o, fmt.Errorf("-target %v is outside 1 µS/cm to 20000 µS/cm", o.target)
	case hardware && (o.radio == "" || o.relay == "" || o.supply == ""):
		// A real pump must never follow a simulated probe.
		return o, errors.New("hardware needs all of -radio, -relay and -supply; the simulators need none, and no -model")
	case hardware && (o.radio == o.relay || o.radio == o.supply || o.relay == o.supply):
		return o, errors.New("-radio, -relay and -supply must be three different links")
	}
	return o, nil
}
