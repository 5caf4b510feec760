package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// A rig is the greenhouse on the simulators, in memory and on a fake clock.
type rig struct {
	*simulation
	radioLink, relayLink, supplyLink *modbustest.Faulty

	model     psu.Model
	out       strings.Builder
	interrupt context.CancelFunc

	requests  int         // so far, on all links
	onRequest func(n int) // called ahead of each request
	t         *testing.T
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		s := newSimulation()
		defer time.Sleep(time.Second) // for packets that are still on the air
		defer s.close()
		test(t, &rig{
			simulation: s, t: t, onRequest: func(int) {},
			radioLink:  modbustest.NewFaulty(s.radioBus),
			relayLink:  modbustest.NewFaulty(s.relayBus),
			supplyLink: modbustest.NewFaulty(s.supplyBus),
		})
	})
}

func (r *rig) feed(target units.MicrosiemensPerCm) error {
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	r.interrupt = cancel
	counted := func(link modbus.Transport) modbus.Transport {
		return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
			r.requests++
			r.onRequest(r.requests)
			return link.RoundTrip(ctx, req)
		})
	}
	g := newGreenhouse(counted(r.radioLink), counted(r.relayLink), counted(r.supplyLink), r.model, &r.out)
	return g.feed(ctx, target, time.Second)
}

func (r *rig) links() []*modbustest.Faulty {
	return []*modbustest.Faulty{r.radioLink, r.relayLink, r.supplyLink}
}

func (r *rig) wantOff(t *testing.T, when string) {
	t.Helper()
	if pump, valve := r.supply.Output().On, r.relays.Relay(valveRelay); pump || valve {
		t.Errorf("%s: pump on is %v and valve open is %v, after\n%s", when, pump, valve, &r.out)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v; want %q", err, text)
	}
}

// atEveryRequest runs test once for each request of a run that goes well.
func atEveryRequest(t *testing.T, test func(t *testing.T, r *rig, n int)) {
	var requests int
	withRig(t, func(t *testing.T, r *rig) {
		if err := r.feed(1400); err != nil {
			t.Fatal(err)
		}
		requests = r.requests
	})
	for n := 1; n <= requests; n++ {
		withRig(t, func(t *testing.T, r *rig) { test(t, r, n) })
	}
}

func (r *rig) at(n int, mishap func()) {
	r.onRequest = func(request int) {
		if request == n {
			mishap()
		}
	}
}

func TestReachesTheTarget(t *testing.T) {
	const want = `armed: left alone, the valve closes after 3.4s and the pump stops after 1m0s
waking the radio at the tank
tank: 1100 µS/cm at 25 °C, target 1400 µS/cm
dose 1 of at most 10: valve open, pump at 12 V for 400ms
tank: 1260 µS/cm at 25 °C, target 1400 µS/cm
dose 2 of at most 10: valve open, pump at 12 V for 400ms
tank: 1420 µS/cm at 25 °C, target 1400 µS/cm
target reached
pump off, valve closed
`
	withRig(t, func(t *testing.T, r *rig) {
		r.onRequest = func(int) {
			if out := r.supply.Output(); out.On && (out.Voltage != 12 || out.Current != 0.3 || !r.relays.Relay(valveRelay)) {
				t.Errorf("the pump gets %+v, and valve open is %v", out, r.relays.Relay(valveRelay))
			}
		}
		if err := r.feed(1400); err != nil || r.out.String() != want {
			t.Errorf("got %v and\n%swant\n%s", err, &r.out, want)
		}
		r.wantOff(t, "at the end")
	})
}

func TestNoDoseAtTheTarget(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		if err := r.feed(1100); err != nil || r.supply.Output().TotalOnTime != 0 {
			t.Errorf("got %v, and the pump ran for %v", err, r.supply.Output().TotalOnTime)
		}
	})
}

func TestDryProbeAborts(t *testing.T) {
	for name, dryAfter := range map[string]time.Duration{"from the start": 0, "after a dose": doseTime} {
		withRig(t, func(t *testing.T, r *rig) {
			r.onRequest = func(int) { r.probe.SetDry(r.supply.Output().TotalOnTime >= dryAfter) }
			wantError(t, r.feed(1400), "may be dry")
			r.wantOff(t, name)
			if ran := r.supply.Output().TotalOnTime; ran != dryAfter {
				t.Errorf("%s: the pump ran for %v; want %v", name, ran, dryAfter)
			}
		})
	}
}

func TestBrokenTemperatureSensorAborts(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.probe.SetTemperatureFault(-32768)
		if err := r.feed(1400); !errors.Is(err, ectds10.ErrTemperatureFault) || r.supply.Output().TotalOnTime != 0 {
			t.Errorf("got %v, and the pump ran for %v", err, r.supply.Output().TotalOnTime)
		}
	})
}

func TestDoseIsCapped(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		wantError(t, r.feed(20000), "after the cap of 10 doses")
		r.wantOff(t, "at the cap")
		if ran := r.supply.Output().TotalOnTime; ran != 4*time.Second {
			t.Errorf("the pump ran for %v; want 4s", ran)
		}
	})
}

func TestModelReachesTheDriver(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.model = psu.SK120
		r.model.MaxVoltage = 5
		wantError(t, r.feed(1400), "12 V is outside 0 V to 5 V")
	})
}

func TestInterruptAtEveryRequest(t *testing.T) {
	atEveryRequest(t, func(t *testing.T, r *rig, n int) {
		r.at(n, func() { r.interrupt() })
		err := r.feed(1400)
		if !errors.Is(err, context.Canceled) && (err != nil || !strings.Contains(r.out.String(), "target reached")) {
			t.Errorf("request %d: got %v", n, err)
		}
		r.wantOff(t, fmt.Sprint("request ", n))
	})
}

func TestInterruptCutsADoseShort(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.onRequest = func(int) {
			if r.supply.Output().On {
				time.AfterFunc(100*time.Millisecond, r.interrupt)
			}
		}
		err := r.feed(1400)
		if ran := r.supply.Output().TotalOnTime; !errors.Is(err, context.Canceled) || ran != 100*time.Millisecond {
			t.Errorf("got %v, and the pump ran for %v; want 100ms", err, ran)
		}
		r.wantOff(t, "at the end")
	})
}

func TestFailureAtEveryRequest(t *testing.T) {
	for name, fault := range map[string]modbustest.Fault{
		"request lost": modbustest.LoseRequest(),
		"reply lost":   modbustest.LoseReply(),
		"refused":      modbustest.Refuse(modbus.ExceptionDeviceFailure),
	} {
		atEveryRequest(t, func(t *testing.T, r *rig, n int) {
			for _, link := range r.links() {
				link.Always(fault, func(modbus.Request) bool { return r.requests == n })
			}
			err := r.feed(1400)
			if !strings.HasSuffix(r.out.String(), "pump off, valve closed\n") || err == nil && !strings.Contains(r.out.String(), "target reached") {
				t.Errorf("%s at request %d: got %v and\n%s", name, n, err, &r.out)
			}
			r.wantOff(t, fmt.Sprint(name, " at request ", n))
		})
	}
}

func TestPumpStaysOffWhenItsInputComesBack(t *testing.T) {
	atEveryRequest(t, func(t *testing.T, r *rig, n int) {
		r.at(n, func() { r.supply.SetInputVoltage(5) })
		_ = r.feed(1400) // it succeeds if the input fails after the last dose
		r.supply.SetInputVoltage(24)
		r.wantOff(t, fmt.Sprint("request ", n))
	})
}

func TestDevicesSwitchThemselvesOffWhenTheLinksDie(t *testing.T) {
	var leftRunning int
	atEveryRequest(t, func(t *testing.T, r *rig, n int) {
		r.at(n, func() {
			for _, link := range r.links() {
				link.Always(modbustest.LoseRequest(), nil)
			}
		})
		wantError(t, r.feed(1400), "MAY STILL BE ON")
		if r.supply.Output().On {
			leftRunning++
		}
		time.Sleep(valveLimit)
		if r.relays.Relay(valveRelay) {
			t.Errorf("request %d: the valve is still open", n)
		}
		time.Sleep(pumpLimit - valveLimit)
		r.wantOff(t, fmt.Sprint("request ", n))
	})
	if leftRunning == 0 {
		t.Error("no link died with the pump running")
	}
}

func TestAClockThatHasRunNeitherStopsThePumpNorProlongsIt(t *testing.T) {
	const clock = 27*time.Minute + 47*time.Second
	for _, habits := range [][]sim.PSUOption{nil, {sim.PSUKeepsCounters()}, {sim.PSUKeepsCounters(), sim.PSUKeepsClock()}} {
		withRig(t, func(t *testing.T, r *rig) {
			r.close() // the tank's ticks would make these hours slow
			supply := sim.NewPSU(supplyUnit, habits...)
			bus := sim.NewBus(supply)
			if err := psu.New(bus, supplyUnit).SetOutput(t.Context(), true); err != nil {
				t.Fatal(err)
			}
			time.Sleep(clock)
			g := newGreenhouse(r.radioLink, r.relayLink, bus, r.model, &r.out)
			if err := errors.Join(g.arm(t.Context()), g.dose(t.Context())); err != nil {
				t.Fatal(err)
			}
			killed, cancel := context.WithTimeout(t.Context(), doseTime/2)
			defer cancel()
			wantError(t, g.dose(killed), "deadline")
			time.Sleep(time.Hour)
			if ran := supply.Output().TotalOnTime - clock; (ran - pumpLimit).Abs() > 30*time.Second {
				t.Errorf("the pump ran for %v; want about %v", ran, pumpLimit)
			}
		})
	}
}

func TestSwitchingOffIsUrgent(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for _, link := range r.links() {
			link.Always(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
				if !modbus.IsUrgent(ctx) {
					t.Errorf("%v [% X] is not urgent", req.Function, req.Data)
				}
				return device.RoundTrip(ctx, req)
			}, nil)
		}
		if err := newGreenhouse(r.radioLink, r.relayLink, r.supplyLink, r.model, &r.out).switchOff(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestOneDeadLinkDoesNotHoldUpTheOther(t *testing.T) {
	for _, supplyDies := range []bool{true, false} {
		withRig(t, func(t *testing.T, r *rig) {
			dead := r.relayLink
			if supplyDies {
				dead = r.supplyLink
			}
			r.onRequest = func(int) {
				if r.supply.Output().On {
					dead.Always(modbustest.LoseRequest(), nil)
				}
			}
			wantError(t, r.feed(1400), "MAY STILL BE ON")
			if pump, valve := r.supply.Output().On, r.relays.Relay(valveRelay); pump != supplyDies || valve == supplyDies {
				t.Errorf("supply dies is %v: pump on is %v and valve open is %v", supplyDies, pump, valve)
			}
		})
	}
}

func TestALostSwitchOffIsRepeatedAheadOfADeadValve(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		g := newGreenhouse(r.radioLink, r.relayLink, r.supplyLink, r.model, &r.out)
		if err := errors.Join(g.arm(t.Context()), g.supply.SetOutput(t.Context(), true)); err != nil {
			t.Fatal(err)
		}
		r.supplyLink.Once(modbustest.LoseRequest(), nil)
		r.relayLink.Always(modbustest.LoseRequest(), nil)
		wantError(t, g.switchOff(t.Context()), "e831")
		if ran := r.supply.Output().TotalOnTime; ran != 0 {
			t.Errorf("the pump ran for %v while the valve was retried", ran)
		}
	})
}
