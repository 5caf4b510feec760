package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

// The site.
const (
	hostUnit, remoteUnit, probeUnit = 1, 2, 5 // on the radio link
	relayUnit, supplyUnit           = 1, 1    // each on a link of its own
	valveRelay                      = 1       // the valve is open while this is on

	pumpVoltage units.Volts = 12
	pumpCurrent units.Amps  = 0.5

	doseTime = 400 * time.Millisecond
	maxDoses = 10          // in one run, whatever the probe says
	mixTime  = time.Minute // until the probe sees all of a dose

	// The devices keep these two by themselves, if the link or this program
	// dies. The pump must then bear a closed valve for the rest of its minute.
	valveLimit = doseTime + 3*time.Second // binds all six relays
	pumpLimit  = time.Minute              // the least that the supply takes
)

type greenhouse struct {
	radio  *e90dtu.Device
	relays *e831.Device
	supply *psu.Device
	out    io.Writer
}

func newGreenhouse(radio, relay, supply modbus.Transport, model psu.Model, out io.Writer) greenhouse {
	opts := []psu.Option{psu.WithVoltageCeiling(pumpVoltage), psu.WithCurrentCeiling(pumpCurrent)}
	if model != (psu.Model{}) {
		opts = append(opts, psu.WithModel(model))
	}
	return greenhouse{e90dtu.New(radio, hostUnit), e831.New(relay, relayUnit), psu.New(supply, supplyUnit, opts...), out}
}

// feed doses until the tank reaches target. However it ends, it switches off.
func (g greenhouse) feed(ctx context.Context, target units.MicrosiemensPerCm, mix time.Duration) (err error) {
	defer func() {
		if failure := g.switchOff(ctx); failure != nil {
			err = errors.Join(err, fmt.Errorf("PUMP OR VALVE MAY STILL BE ON: %w", failure))
			return
		}
		fmt.Fprintln(g.out, "pump off, valve closed")
	}()
	if err := g.arm(ctx); err != nil {
		return err
	}

	fmt.Fprintln(g.out, "waking the radio at the tank")
	path, err := g.radio.PathTo(ctx, remoteUnit)
	if err != nil {
		return err
	}
	probe := ectds10.New(path, probeUnit)

	// The pump is off during a reading, which takes as long as the radio likes.
	for doses := 0; ; doses++ {
		tank, err := probe.Read(ctx) // unlike ReadConductivity, it fails on a broken temperature sensor
		if err != nil {
			return err
		}
		fmt.Fprintf(g.out, "tank: %v at %v, target %v\n", tank.Conductivity, tank.Temperature, target)
		switch {
		case tank.Conductivity == 0:
			return errors.New("the probe reads 0 µS/cm, so it may be dry: check the tank's level")
		case tank.Conductivity >= target:
			fmt.Fprintln(g.out, "target reached")
			return nil
		case doses == maxDoses:
			return fmt.Errorf("still below target after the cap of %d doses: check the stock, the pump and the probe", maxDoses)
		}
		fmt.Fprintf(g.out, "dose %d of at most %d: valve open, pump at %v for %v\n", doses+1, maxDoses, pumpVoltage, doseTime)
		if err := g.dose(ctx); err != nil {
			return err
		}
		if err := sleep(ctx, mix); err != nil {
			return err
		}
	}
}

// arm sets up the pump, and the valve's timer. The pump's is set with each dose.
// Both stay set afterwards.
func (g greenhouse) arm(ctx context.Context) error {
	if err := g.switchOff(ctx); err != nil { // an earlier run may have been killed
		return err
	}
	if err := g.relays.SetPulseTime(ctx, valveLimit); err != nil {
		return err
	}
	err := g.supply.UpdateOperatingPoint(ctx, func(p *psu.OperatingPoint) error {
		p.Voltage, p.Current = pumpVoltage, pumpCurrent
		return nil
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(g.out, "armed: left alone, the valve closes after %v and the pump stops after %v\n", valveLimit, pumpLimit)
	return nil
}

// dose leaves switching off after an error to feed. A write that fails may
// still have been obeyed.
func (g greenhouse) dose(ctx context.Context) error {
	if err := g.relays.SetRelay(ctx, valveRelay, true); err != nil {
		return err
	}
	if err := g.supply.SwitchOnFor(ctx, pumpLimit); err != nil {
		return err
	}
	if err := sleep(ctx, doseTime); err != nil {
		return err
	}
	return g.switchOff(ctx)
}

// switchOff works after Ctrl-C too. Its calls are urgent, and so go ahead of
// whatever else waits for their links. The pump and the valve each get one write
// before either is insisted on, so that one dead link does not hold up the other.
func (g greenhouse) switchOff(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx)
	_ = g.supply.SetOutput(ctx, false) // SwitchOff has the verdict
	valve := g.relays.SetRelay(ctx, valveRelay, false)
	pump := g.supply.SwitchOff(ctx)
	for retries := 0; valve != nil && retries < 2; retries++ { // a link never repeats a write
		time.Sleep(200 * time.Millisecond)
		valve = g.relays.SetRelay(ctx, valveRelay, false)
	}
	return errors.Join(valve, pump)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
