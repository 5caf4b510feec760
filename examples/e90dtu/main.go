// E90dtu checks a site: it reads the host radio, each remote and a conductivity
// probe behind each, and listens for alarms. It changes no setting.
//
// With no flags it runs on simulators, with two remotes that sleep. The first has
// a low battery:
//
//	go run ./examples/e90dtu
//	go run ./examples/e90dtu -link rtu:///dev/ttyUSB0 -unit 1 -remote 2,3 -probe 5 -listen 10m
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// A site says where the devices are.
type site struct {
	host, probe uint8
	remotes     []uint8
	listen      time.Duration
}

func run(ctx context.Context, args []string, out io.Writer) error {
	s := site{host: 1, probe: 5}
	flags := flag.NewFlagSet("e90dtu", flag.ContinueOnError)
	url := flags.String("link", "", "the host radio's link `URL` (default: simulators)")
	flags.Func("unit", "the host radio's Modbus `address` (default 1)", unitFlag(&s.host, 1))
	flags.Func("remote", "the remote radios' Modbus `addresses`, with commas (default 2,3, or 2 with -link)", unitsFlag(&s.remotes))
	flags.Func("probe", "the Modbus `address` of an ECTDS10 behind each remote, or 0 for none (default 5)", unitFlag(&s.probe, 0))
	flags.DurationVar(&s.listen, "listen", 10*time.Second, "how long to wait for an alarm")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return nil
	case err != nil:
		return err
	case flags.NArg() > 0:
		return fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	}

	if s.remotes == nil {
		if s.remotes = []uint8{2}; *url == "" {
			s.remotes = []uint8{2, 3}
		}
	}
	if *url == "" {
		line, stop := simulate(s)
		defer stop()
		return s.check(ctx, e90dtu.New(line, s.host), out)
	}
	link, err := transport.Open(*url)
	if err != nil {
		return err
	}
	defer link.Close()
	return s.check(ctx, e90dtu.New(link, s.host), out)
}

func (s site) check(ctx context.Context, host *e90dtu.Device, out io.Writer) error {
	tuning, err := host.ReadTuning(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "host: %v, %v\n", tuning.Channel.Frequency(), tuning)

	var failures []error // one dead remote says nothing of the others
	for _, unit := range s.remotes {
		failures = append(failures, s.checkRemote(ctx, host, unit, out))
	}
	if err := errors.Join(failures...); err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, s.listen)
	defer cancel()
	for alarm, err := range host.Alarms(ctx) {
		if errors.Is(err, modbus.ErrEventsMissed) {
			fmt.Fprintln(out, err)
			continue
		}
		if err == nil {
			fmt.Fprintln(out, "alarm from", alarm)
		}
		return err
	}
	fmt.Fprintln(out, "no alarm")
	return nil
}

func (s site) checkRemote(ctx context.Context, host *e90dtu.Device, unit uint8, out io.Writer) error {
	path := host.Path(unit)
	battery, err := path.Remote().ReadBatteryVoltage(ctx)
	if err != nil {
		return err
	}
	rssi, err := host.ReadRSSI(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "remote %d: battery at %v, heard at %v\n", unit, battery, rssi)
	if s.probe == 0 {
		return nil
	}
	ec, err := ectds10.New(path, s.probe).ReadConductivity(ctx)
	if err == nil {
		fmt.Fprintln(out, "  probe:", ec)
	}
	return err
}

func unitsFlag(units *[]uint8) func(string) error {
	return func(text string) error {
		for item := range strings.SplitSeq(text, ",") {
			var unit uint8
			if err := unitFlag(&unit, 1)(item); err != nil {
				return err
			}
			*units = append(*units, unit)
		}
		return nil
	}
}

func unitFlag(unit *uint8, lowest int) func(string) error {
	return func(text string) error {
		n, err := strconv.Atoi(text)
		if err != nil || n < lowest || n > 247 {
			return fmt.Errorf("not a number from %d to 247", lowest)
		}
		*unit = uint8(n)
		return nil
	}
}
