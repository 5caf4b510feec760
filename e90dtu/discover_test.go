package e90dtu_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestPathPicksUpARemoteThatWasDead(t *testing.T) {
	underEach(t, holeKinds, func(t *testing.T, holes radioOptions) {
		f := newFarm(t, layout{all: append(holes, asleep)})
		f.radios[2].PowerOff()
		probe := ectds10.New(f.host.Path(2), f.probe(2))
		expect.Value(t, 0)(len(f.line.Exchanges()), nil)

		err := second(probe.ReadConductivity(t.Context()))
		expect.Error(t, err, modbus.ErrTimeout, "the remote must be powered")
		expect.Error(t, err, modbus.ErrNotSent, "unit 12")
		f.trips()
		expect.Error(t, second(probe.ReadConductivity(t.Context())), modbus.ErrTimeout, "")
		expect.Value(t, 1)(f.trips(), nil)
		f.wantTanks(t, 3)

		f.radios[2].PowerCycle()
		expect.Value(t, tank(2))(probe.ReadConductivity(t.Context()))
		f.line.Reset()
		start := time.Now()
		f.wantTanks(t, 2)
		expect.Value(t, 1)(len(f.line.Exchanges()), nil)
		expect.Value(t, 7*time.Second)(time.Since(start).Truncate(time.Second), nil)
	})
}

func TestPathWithBadArguments(t *testing.T) {
	d := scripted(t)
	for want, path := range map[string]*e90dtu.Path{
		"both unit 1": d.Path(1), "248 is outside": d.Path(248), "is negative": d.Path(2, e90dtu.WithWakeUpMargin(-1)),
	} {
		expect.Error(t, second(ectds10.New(path, probeUnit).Read(t.Context())), modbus.ErrInvalid, want)
		expect.Error(t, path.WriteRaw(t.Context(), []byte("x")), modbus.ErrInvalid, want)
	}
	expect.Error(t, second(ectds10.New(d.Path(2), hostUnit).Read(t.Context())), modbus.ErrInvalid, "unit 1 is the host radio")
	expect.Error(t, second(e90dtu.New(nil, 1).Path(2).Remote().ReadUnit(t.Context())), modbus.ErrInvalid, "transport is nil")
}

func TestOneCallReadsTheRadiosForAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{aimed: true})
		var calls sync.WaitGroup
		for range 5 {
			calls.Go(func() { f.wantTanks(t, 2) })
		}
		calls.Wait()
		expect.Value(t, 3)(f.requests(hostUnit), nil)
		expect.Value(t, 3+5)(f.trips(), nil)
	})
}

func TestShortContextsGetThere(t *testing.T) {
	underEach(t, holeKinds, func(t *testing.T, holes radioOptions) {
		f := newFarm(t, layout{all: append(holes, asleep), aimed: true})
		for range 15 {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second) // one trip, and not two
			got, _ := f.read(ctx, 2)
			if cancel(); got == tank(2) {
				return
			}
		}
		t.Error("never a value")
	})
}

func TestPathFollowsItsHost(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: reading, aimed: true, twins: true}), t.Context()
		paths := []*e90dtu.Path{f.host.Path(2), f.path(t), f.host.Path(2, e90dtu.WithTarget(e90dtu.Target{Address: 102, Channel: 23}))}
		expect.OK(t, second(f.host.Retune(ctx, 2, toOtherTuning)))
		f.trips()
		for _, path := range paths {
			expect.Value(t, tank(2))(ectds10.New(path, f.probe(2)).ReadConductivity(ctx))
			expect.Value(t, e90dtu.Target{Address: 0x0102, Channel: 40})(*path.Settings().Target, nil)
			expect.Value(t, 1)(f.trips(), nil)
		}

		f.faults.Once(modbustest.LoseReply(), modbustest.IsWrite)
		expect.Error(t, f.host.UpdateConfig(ctx, fromJSON(`{"send_mode":"transparent"}`)), modbus.ErrOutcomeUnknown, "")
		expect.Value(t, tank(2))(ectds10.New(paths[0], f.probe(2)).ReadConductivity(ctx))
	})
}

func TestPathNoticesWhatOthersHaveChanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, ctx := newFarm(t, layout{all: radioOptions{sim.E90DTULowPower(time.Second, 0, time.Second)}, aimed: true}), t.Context()
		f.wantTanks(t, 2)
		other := e90dtu.New(f.near, hostUnit)
		expect.OK(t, other.Path(2).Remote().UpdateConfig(ctx, fromJSON(`{"sensor":{"early_wake_up":"12s"}}`)))
		expect.OK(t, second(other.Retune(ctx, 2, edit(func(t *e90dtu.Tuning) { t.Address, t.Channel = 7, 9 }))))
		for range 3 {
			expect.Error(t, second(f.read(ctx, 2)), modbus.ErrTimeout, "")
		}
		f.wantTanks(t, 2)
		f.trips()
		f.wantTanks(t, 2)
		expect.Value(t, 1)(f.trips(), nil)

		const reads = 100 // of a dead unit
		for range reads {
			expect.Error(t, second(ectds10.New(f.host.Path(2), 99).ReadConductivity(ctx)), modbus.ErrTimeout, "")
		}
		if trips := f.trips(); trips > reads+reads/4 {
			t.Errorf("%d reads took %d trips", reads, trips)
		}
	})
}

func TestAShorterWakeUpThatIsOnlyStored(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: append(reading, sim.E90DTULowPower(time.Second, 12*time.Second, time.Second))}), t.Context()
		expect.OK(t, f.host.Path(2).Remote().UpdateConfig(ctx, fromJSON(`{"sensor":{"early_wake_up":"0s"}}`)))
		f.wantTanks(t, 2)
		f.restartProgram()
		f.wantTanks(t, 2)
		f.restartProgram()
		saved, err := e90dtu.NewPath(f.line, f.path(t).Settings())
		expect.OK(t, err)
		expect.Value(t, tank(2))(ectds10.New(saved, f.probe(2)).ReadConductivity(ctx))
		expect.OK(t, second(f.host.Retune(ctx, 2, toChannel40)))
		expect.Value(t, time.Duration(0))(f.host.Path(2).Settings().EarlyWakeUp, nil)
	})
}

func TestOneRemoteTeachesTheOthersAboutHoles(t *testing.T) {
	want := map[string][2]int{"holes answered": {3, 3}, "holes refused": {10, 9}, "holes ignored": {11, 9}}
	for name, holes := range holeKinds {
		inBubble(t, name, func(t *testing.T) {
			f := newFarm(t, layout{all: holes})
			for i, remote := range f.units() {
				expect.OK(t, second(f.host.PathTo(t.Context(), remote)))
				expect.Value(t, want[name][i])(f.trips(), nil)
			}
		})
	}
	inBubble(t, "a lost packet teaches nothing", func(t *testing.T) {
		f := newFarm(t, layout{})
		f.atPacket(func(n int) bool { return n == 0 })
		f.path(t)
		expect.OK(t, second(f.host.PathTo(t.Context(), 3)))
		expect.Value(t, 3)(f.trips(), nil)
	})
}

func TestAChangeOverTheAirTakesNineTrips(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: reading}), t.Context()
		path, err := f.host.PathTo(ctx, 2)
		expect.OK(t, err)
		expect.OK(t, path.Remote().UpdateConfig(ctx, fromJSON(`{"power":"low"}`)))
		expect.Value(t, 9)(f.trips(), nil)

		f.restartProgram()
		expect.OK(t, second(f.host.Retune(ctx, 2, edit(func(t *e90dtu.Tuning) { t.Network, t.Channel = 7, 24 }))))
		expect.Value(t, 9)(f.trips(), nil)
	})
}

func TestAnUpdateCanTakeBackWhatIsOnlyStored(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f := newFarm(t, layout{all: reading})
		for _, change := range []string{`{"tuning":{"channel":3}}`, `{"tuning":{"channel":23}}`} {
			expect.OK(t, f.host.Path(2).Remote().UpdateConfig(t.Context(), fromJSON(change)))
		}
		expect.Value(t, true)(f.inStep(t, 2), nil)
	})
}

func TestFixedPointIsRefusedOverTheAir(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, toFixedPoint := newSite(t), fromJSON(`{"power":"low","send_mode":"fixed-point"}`)
		for _, remote := range []*e90dtu.Device{s.path(t).Remote(), e90dtu.New(s.line, remoteUnit, e90dtu.WithTimeout(time.Minute))} {
			expect.Error(t, remote.UpdateConfig(t.Context(), toFixedPoint), modbus.ErrInvalid, "would strand the remote")
		}
		s.wantWrites(t)
		s.remoteRadio.SetMode(sim.E90DTUConfiguration)
		expect.OK(t, e90dtu.New(s.far, 1).UpdateConfig(t.Context(), toFixedPoint))
	})
}

func TestAnUrgentWritePassesTheReadingOfTheRadios(t *testing.T) {
	for name, c := range map[string]struct {
		aimed, linked bool
		trips         time.Duration // with those that find the remote's address
	}{"transparent": {false, false, 1}, "aimed": {true, false, 3}, "on a link": {false, true, 1}} {
		inBubble(t, name, func(t *testing.T) {
			f, relays := newFarm(t, layout{all: radioOptions{asleep, sim.E90DTUStrictReads()}, aimed: c.aimed, linked: c.linked}), sim.NewE831(6)
			f.tanks[2].Attach(relays)
			const first, second = 0x0010, 0x0011
			results := make([]error, 2)
			var earlier sync.WaitGroup
			for i, coil := range []uint16{first, second} {
				earlier.Go(func() { results[i] = modbus.NewClient(f.host.Path(2), 6).WriteCoil(t.Context(), coil, true) })
			}
			time.Sleep(time.Second) // the host has been read, and the remote is being
			start := time.Now()
			expect.OK(t, modbus.NewClient(f.host.Path(2), 6).WriteCoil(modbus.Urgent(t.Context()), first, false))
			expect.Value(t, c.trips)(time.Since(start)/(7*time.Second), nil)

			earlier.Wait()
			expect.Error(t, results[0], modbus.ErrNotSent, "has gone ahead")
			if errors.Is(results[0], modbus.ErrOutcomeUnknown) || results[1] != nil || !slices.Equal([]bool{relays.Relay(1), relays.Relay(2)}, []bool{false, true}) {
				t.Errorf("got %v, and relays %v and %v", results, relays.Relay(1), relays.Relay(2))
			}
		})
	}
}
