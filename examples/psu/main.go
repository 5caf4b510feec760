// Psu sweeps the voltage on a load, and writes the current that it draws as CSV.
// However the sweep ends, it switches the output off. A bad flag, or a failure
// to read the supply beforehand, leaves the supply as it was.
//
// With no flags it runs on a simulated supply with a 10 Ω load:
//
//	go run ./examples/psu > sweep.csv
//	go run ./examples/psu -link 'rtu:///dev/ttyUSB0?baud=115200' -to 3 -step 0.1 -current 0.02
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

func main() {
	// Left alone, each of these would end the program with the output on.
	// SIGPIPE comes when the CSV's reader has gone, as with "| head".
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	var s sweep
	var model psu.Model
	flags := flag.NewFlagSet("psu", flag.ExitOnError)
	url := flags.String("link", "", "the supply's link `URL` (default: a simulator)")
	unit := flags.Uint("unit", 1, "the supply's Modbus address")
	flags.TextVar(&model, "model", model, "the supply's `model`, such as SK150 (default: ask the supply)")
	flags.Float64Var((*float64)(&s.to), "to", 5, "the highest voltage, in `volts`")
	flags.Float64Var((*float64)(&s.step), "step", 0.5, "the step, in `volts`")
	flags.Float64Var((*float64)(&s.current), "current", 0.4, "the highest current, in `amps`")
	flags.DurationVar(&s.settle, "settle", 200*time.Millisecond, "the wait ahead of each reading")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	case *unit < 1 || *unit > 247:
		return fmt.Errorf("-unit %d is outside 1 to 247", *unit)
	}

	if *url == "" {
		if model != (psu.Model{}) {
			return fmt.Errorf("-model %v needs -link: the simulator is an SK120", model)
		}
		server, err := sim.Serve("rtu+tcp://127.0.0.1:0", sim.NewBus(sim.NewPSU(uint8(*unit))))
		if err != nil {
			return err
		}
		defer server.Close()
		*url = server.URL()
	}
	link, err := transport.Open(*url)
	if err != nil {
		return err
	}
	defer link.Close()

	opts := []psu.Option{psu.WithVoltageCeiling(s.to), psu.WithCurrentCeiling(s.current)}
	if model != (psu.Model{}) {
		opts = append(opts, psu.WithModel(model))
	}
	return s.run(ctx, psu.New(link, uint8(*unit), opts...), out)
}
