// Command ectds10 shows a conductivity probe, and calibrates it.
//
//	go run ./examples/ectds10
//	go run ./examples/ectds10 -link rtu:///dev/ttyUSB0 -unit 4 -calibrate 1413
//
// With no flags it runs on a simulator. On hardware it only reads, unless
// -calibrate names the standard solution that the probe is in.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

type options struct {
	link     string
	unit     uint
	standard ectds10.Standard // zero for no calibration
}

func main() {
	var o options
	flag.StringVar(&o.link, "link", "", "the `URL` of a link to hardware (default a simulator)")
	flag.UintVar(&o.unit, "unit", 1, "the probe's Modbus address")
	flag.Func("calibrate", "calibrate in the `standard` of 1413 or 12880 µS/cm", func(text string) error {
		return o.standard.UnmarshalText([]byte(text))
	})
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, o options) error {
	if o.unit < 1 || o.unit > 255 {
		return fmt.Errorf("-unit %d is outside 1 to 255", o.unit)
	}
	if o.link == "" {
		return simulate(ctx, out, o)
	}
	link, err := transport.Open(o.link)
	if err != nil {
		return err
	}
	defer link.Close()

	probe := ectds10.New(link, uint8(o.unit))
	if err := show(ctx, out, probe); err != nil || o.standard == 0 {
		return err
	}
	return calibrate(ctx, out, probe, o.standard, ectds10.CalibrationOptions{})
}

// simulate calibrates an aged electrode, which reads 10 % low.
func simulate(ctx context.Context, out io.Writer, o options) error {
	standard := cmp.Or(o.standard, ectds10.Standard1413)
	beaker := sim.NewECTDS10(uint8(o.unit))
	beaker.SetConductivity(standard.Conductivity())
	beaker.SetSensitivity(0.9)

	probe := ectds10.New(sim.NewBus(beaker), uint8(o.unit))
	if err := show(ctx, out, probe); err != nil {
		return err
	}
	hurried := ectds10.CalibrationOptions{Interval: 200 * time.Millisecond, SteadyFor: 400 * time.Millisecond}
	return calibrate(ctx, out, probe, standard, hurried)
}

func show(ctx context.Context, out io.Writer, probe *ectds10.Device) error {
	config, err := probe.ReadConfig(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "compensation %v at %v %% a degree, electrode constant %v\n",
		config.Compensation, config.TemperatureCoefficient, config.ElectrodeConstant)
	return measure(ctx, out, probe)
}

func measure(ctx context.Context, out io.Writer, probe *ectds10.Device) error {
	reading, err := probe.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, reading)
	if reading.Conductivity == 0 {
		fmt.Fprintln(out, "the probe may be dry")
	}
	return nil
}

func calibrate(ctx context.Context, out io.Writer, probe *ectds10.Device, standard ectds10.Standard, opts ectds10.CalibrationOptions) error {
	fmt.Fprintln(out, "calibrating at", standard.Conductivity())
	opts.Progress = func(p ectds10.CalibrationProgress) {
		fmt.Fprintf(out, "  %v, steady for %v of %v\n", p.Reading.Conductivity, p.Steady.Round(100*time.Millisecond), p.Needed)
	}
	result, err := probe.CalibrateGuided(ctx, standard, opts)
	if result.Standard == standard { // also after a failure that may have changed them
		fmt.Fprintf(out, "old points %+v\n", result.Old)
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "new points %+v\n", result.New)
	return measure(ctx, out, probe)
}
