// E90dtu checks a pair of radios: it reads both, reads a conductivity probe
// behind the remote, and listens for alarms. It changes no setting.
//
// With no flags it runs on simulators, whose remote sleeps and has a low battery:
//
//	go run ./examples/e90dtu
//	go run ./examples/e90dtu -link rtu:///dev/ttyUSB0 -unit 1 -remote 2 -probe 5 -listen 10m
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
	host, remote, probe uint8
	listen              time.Duration
}

func run(ctx context.Context, args []string, out io.Writer) error {
	s := site{host: 1, remote: 2, probe: 5}
	flags := flag.NewFlagSet("e90dtu", flag.ContinueOnError)
	url := flags.String("link", "", "the host radio's link `URL` (default: simulators)")
	flags.Func("unit", "the host radio's Modbus `address` (default 1)", unitFlag(&s.host, 1))
	flags.Func("remote", "the remote radio's Modbus `address` (default 2)", unitFlag(&s.remote, 1))
	flags.Func("probe", "the Modbus `address` of an ECTDS10 behind the remote, or 0 for none (default 5)", unitFlag(&s.probe, 0))
	flags.DurationVar(&s.listen, "listen", 10*time.Second, "how long to wait for an alarm")
	switch err := flags.Parse(args); {
	case errors.Is(err, flag.ErrHelp):
		return nil
	case err != nil:
		return err
	case flags.NArg() > 0:
		return fmt.Errorf("%q is not a flag: see -help", flags.Arg(0))
	}

	if *url == "" {
		simulated, stop, err := simulate(s)
		if err != nil {
			return err
		}
		defer stop()
		*url = simulated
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

	path, err := host.PathTo(ctx, s.remote)
	if err != nil {
		return err
	}
	battery, err := path.Remote().ReadBatteryVoltage(ctx)
	if err != nil {
		return err
	}
	rssi, err := host.ReadRSSI(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "remote: battery at %v, heard at %v\n", battery, rssi)

	if s.probe != 0 {
		ec, err := ectds10.New(path, s.probe).ReadConductivity(ctx)
		if err != nil {
			return err
		}
		fmt.Fprintln(out, "probe:", ec)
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
