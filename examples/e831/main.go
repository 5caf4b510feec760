// Command e831 shows a relay module, clicks a relay, and follows the inputs.
//
//	go run ./examples/e831
//	go run ./examples/e831 -link rtu+tcp://192.168.4.101:8886 -relay 2 -watch 1m
//
// With no flags it runs on a simulator. On hardware it changes no setting, and
// switches a relay only if -relay names one.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

const clickTime = 300 * time.Millisecond

type options struct {
	link  string
	unit  uint
	relay int
	watch time.Duration
}

func main() {
	var o options
	flag.StringVar(&o.link, "link", "", "the `URL` of a link to hardware (default a simulator)")
	flag.UintVar(&o.unit, "unit", 1, "the module's Modbus address")
	flag.IntVar(&o.relay, "relay", 0, "the `channel` to switch on for a moment, and then off")
	flag.DurationVar(&o.watch, "watch", time.Second, "how long to follow the inputs")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, o options) error {
	if o.unit < 1 || o.unit > 247 {
		return fmt.Errorf("-unit %d is outside 1 to 247", o.unit)
	}
	if o.link == "" {
		return simulate(ctx, out, o)
	}
	link, err := transport.Open(o.link)
	if err != nil {
		return err
	}
	defer link.Close()
	return tour(ctx, out, e831.New(link, uint8(o.unit)), o)
}

// simulate runs the tour on a module whose float switch closes during the watch.
func simulate(ctx context.Context, out io.Writer, o options) error {
	hardware := sim.NewE831(uint8(o.unit))
	module := e831.New(hardware.Network(), uint8(o.unit))
	if err := module.SetInputReports(ctx, e831.ReportsNetwork); err != nil {
		return err
	}
	hardware.Pulse(2)
	floatSwitch := time.AfterFunc(clickTime+o.watch/2, func() { hardware.SetInput(3, true) })
	defer floatSwitch.Stop()

	o.relay = cmp.Or(o.relay, 1)
	return tour(ctx, out, module, o)
}

func tour(ctx context.Context, out io.Writer, module *e831.Device, o options) error {
	info, err := module.ReadInfo(ctx)
	if err != nil {
		return err
	}
	status, err := module.ReadStatus(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "module %v, serial number %s\n", info.MAC, info.SerialNumber)
	fmt.Fprintf(out, "relays on %v, inputs closed %v, pulses %v\n", status.Relays, status.Inputs, status.Counters)

	if o.relay != 0 {
		if err := click(ctx, out, module, o.relay); err != nil {
			return err
		}
	}
	return watch(ctx, out, module, o.watch)
}

func click(ctx context.Context, out io.Writer, module *e831.Device, relay int) error {
	err := module.SetRelay(ctx, relay, true)
	if err == nil {
		fmt.Fprintf(out, "relay %d on\n", relay)
		select {
		case <-time.After(clickTime):
		case <-ctx.Done():
		}
	} else if !errors.Is(err, modbus.ErrOutcomeUnknown) {
		return err
	}

	// Off goes out after Ctrl-C too, and after an on that was never confirmed.
	if offErr := module.SetRelay(context.WithoutCancel(ctx), relay, false); offErr != nil {
		return errors.Join(err, fmt.Errorf("relay %d may still be on: %w", relay, offErr))
	}
	fmt.Fprintf(out, "relay %d off\n", relay)
	return err
}

func watch(ctx context.Context, out io.Writer, module *e831.Device, d time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	for change, err := range module.WatchInputs(ctx) {
		switch {
		case errors.Is(err, modbus.ErrEventsMissed), errors.Is(err, e831.ErrReportsOff):
			fmt.Fprintln(out, err)
		case err != nil:
			return err
		default:
			fmt.Fprintln(out, change)
		}
	}
	return nil
}
