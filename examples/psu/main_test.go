package main

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

func TestSweepOnTheSimulator(t *testing.T) {
	const want = `voltage_set_point_v,voltage_v,current_a,power_w,regulation
0.00,0.00,0.000,0.00,constant-voltage
2.50,2.50,0.250,0.63,constant-voltage
5.00,4.00,0.400,1.60,constant-current
`
	var out strings.Builder
	if err := run(t.Context(), []string{"-step", "2.5", "-settle", "0"}, &out); err != nil || out.String() != want {
		t.Errorf("got %v and\n%swant\n%s", err, &out, want)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"-to 48":       "-to 48 V is outside 0.01 V to 36 V",
		"-step NaN":    "-step NaN V is outside",
		"-current 0":   "-current 0 A is outside",
		"-settle 1h":   "-settle 1h0m0s is outside",
		"-unit 257":    "-unit 257 is outside",
		"-model sk150": "-model SK150 needs -link",
		"12":           `"12" is not a flag`,
	} {
		if err := run(t.Context(), strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %q", args, err, want)
		}
	}
}

// A bench is a sweep in memory, which meets a mishap when it writes its 2 V row.
type bench struct {
	supply    *sim.PSU
	link      *modbustest.Faulty
	interrupt context.CancelFunc
	mishap    func(*bench) error
}

func (b *bench) Write(row []byte) (int, error) {
	if strings.HasPrefix(string(row), "2.00,") {
		return len(row), b.mishap(b)
	}
	return len(row), nil
}

func (b *bench) sweep(ctx context.Context) error {
	if b.supply == nil {
		b.supply = sim.NewPSU(1)
	}
	b.link = modbustest.NewFaulty(sim.NewBus(b.supply))
	ctx, b.interrupt = context.WithCancel(ctx)
	defer b.interrupt()
	return sweep{to: 5, step: 1, current: 1, settle: time.Second}.run(ctx, psu.New(b.link, 1), b)
}

func TestOutputEndsOff(t *testing.T) {
	for want, mishap := range map[string]func(*bench) error{
		"":          func(*bench) error { return nil },
		"disk full": func(*bench) error { return errors.New("disk full") },
		"canceled":  func(b *bench) error { b.interrupt(); return nil },
		"low-input": func(b *bench) error { b.supply.SetInputVoltage(5); return nil },
		"no reply": func(b *bench) error {
			for range 3 {
				b.link.Once(modbustest.LoseRequest(), nil)
			}
			return nil
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := &bench{mishap: mishap}
			if err := b.sweep(t.Context()); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("got %v; want %q", err, want)
			}
			b.supply.SetInputVoltage(24)
			limits, err := psu.New(b.link, 1).ReadLimits(t.Context())
			if out := b.supply.Output(); out.On || err != nil || limits.Time != 0 {
				t.Errorf("%q: left %+v, with a time limit of %v, %v", want, out, limits.Time, err)
			}
		})
	}
}

func TestSupplySwitchesItselfOffWhenTheLinkDies(t *testing.T) {
	const clock = 27*time.Minute + 47*time.Second
	for _, habits := range [][]sim.PSUOption{nil, {sim.PSUKeepsCounters()}, {sim.PSUKeepsCounters(), sim.PSUKeepsClock()}} {
		synctest.Test(t, func(t *testing.T) {
			b := &bench{
				supply: sim.NewPSU(1, habits...),
				mishap: func(b *bench) error { b.link.Always(modbustest.LoseRequest(), nil); return nil },
			}
			if err := psu.New(sim.NewBus(b.supply), 1).SetOutput(t.Context(), true); err != nil {
				t.Fatal(err)
			}
			time.Sleep(clock)
			if err := b.sweep(t.Context()); !errors.Is(err, modbus.ErrTimeout) || !strings.Contains(err.Error(), "MAY STILL BE ON") {
				t.Errorf("got %v; want a warning", err)
			}
			time.Sleep(time.Hour)
			if out := b.supply.Output(); out.On || (out.TotalOnTime-clock-2*time.Minute).Abs() > 30*time.Second {
				t.Errorf("got %+v; want off about 2m after %v", out, clock)
			}
		})
	}
}
