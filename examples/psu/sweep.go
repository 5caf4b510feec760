package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/units"
)

// A sweep raises the voltage from zero, under a current limit.
type sweep struct {
	to, step units.Volts
	current  units.Amps
	settle   time.Duration
}

func (s sweep) steps() int { return int(s.to/s.step + 1e-9) }

// check is written so that NaN fails it.
func (s sweep) check(m psu.Model) error {
	switch {
	case !(s.to >= 0.01 && s.to <= m.MaxVoltage):
		return fmt.Errorf("-to %v is outside 0.01 V to %v", s.to, m.MaxVoltage)
	case !(s.step >= 0.01 && s.step <= s.to):
		return fmt.Errorf("-step %v is outside 0.01 V to %v", s.step, s.to)
	case !(s.current >= m.CurrentStep && s.current <= m.MaxCurrent):
		return fmt.Errorf("-current %v is outside %v to %v", s.current, m.CurrentStep, m.MaxCurrent)
	case s.settle < 0 || s.settle > 30*time.Second:
		return fmt.Errorf("-settle %v is outside 0s to 30s", s.settle)
	}
	return nil
}

func (s sweep) run(ctx context.Context, supply *psu.Device, out io.Writer) (err error) {
	model, err := supply.ReadModel(ctx)
	if err != nil {
		return err
	}
	if err := s.check(model); err != nil {
		return err
	}
	before, err := supply.ReadLimits(ctx)
	if err != nil {
		return err
	}
	defer func() {
		if failure := supply.SwitchOff(ctx); failure != nil {
			err = errors.Join(err, fmt.Errorf("THE OUTPUT MAY STILL BE ON: %w", failure))
			return // and the time limit stays armed
		}
		err = errors.Join(err, supply.SetTimeLimit(context.WithoutCancel(ctx), before.Time))
	}()
	if err := s.start(ctx, supply, before); err != nil {
		return err
	}
	return s.measure(ctx, supply, out)
}

// start switches on at 0 V, with a time limit for the day that this program is
// killed or the link dies.
func (s sweep) start(ctx context.Context, supply *psu.Device, before psu.Limits) error {
	if err := supply.SetOutput(ctx, false); err != nil {
		return err
	}
	err := supply.UpdateOperatingPoint(ctx, func(p *psu.OperatingPoint) error {
		p.Voltage, p.Current = 0, s.current
		return nil
	})
	if err != nil {
		return err
	}
	limit := 2*time.Minute + time.Duration(s.steps())*(s.settle+time.Second)
	if before.Time != 0 {
		limit = min(limit, before.Time)
	}
	return supply.SwitchOnFor(ctx, limit)
}

func (s sweep) measure(ctx context.Context, supply *psu.Device, out io.Writer) error {
	if _, err := fmt.Fprintln(out, "voltage_set_point_v,voltage_v,current_a,power_w,regulation"); err != nil {
		return err
	}
	for n := range s.steps() + 1 {
		// Down to the supply's 0.01 V, since rounding up could pass the ceiling.
		v := units.Volts(math.Floor(float64(n)*float64(s.step)*100+1e-6) / 100)
		if err := supply.SetVoltage(ctx, v); err != nil {
			return err
		}
		select {
		case <-time.After(s.settle):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		status, err := supply.ReadStatus(ctx)
		switch {
		case err != nil:
			return err
		case !status.OutputOn:
			return fmt.Errorf("the output went off at %v (trip: %v)", v, status.Trip)
		}
		_, err = fmt.Fprintf(out, "%.2f,%.2f,%.3f,%.2f,%v\n", v, status.Voltage, status.Current, status.Power, status.Regulation)
		if err != nil {
			return err
		}
	}
	return nil
}
