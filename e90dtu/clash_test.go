package e90dtu_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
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

func TestEachPathTargetsItsOwnRemote(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{remotes: 3, aimed: true, twins: true, linked: true})
		f.wantTanks(t, 4, 3, 2, 3)
		settings := f.path(t).Settings()
		expect.Value(t, e90dtu.Target{Address: 102, Channel: 23})(*settings.Target, second(e90dtu.NewPath(f.line, settings)))
	})
}

func TestTheTargetIsTheAddressThatTheRemoteRunsOn(t *testing.T) {
	setAddress := func(t *testing.T, f *farm, remote uint8, address int) {
		expect.OK(t, f.host.Path(remote).Remote().UpdateConfig(t.Context(), fromJSON(fmt.Sprintf(`{"tuning":{"address":%d}}`, address))))
	}
	for name, restart := range map[string]func(*testing.T, *farm, uint8){
		"reboot":      func(t *testing.T, f *farm, n uint8) { reboot(t, f.host.Path(n)) },
		"power cycle": func(_ *testing.T, f *farm, n uint8) { f.radios[n].PowerCycle() },
	} {
		t.Run("swapped by a "+name, func(t *testing.T) {
			underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
				f := newFarm(t, layout{all: reading, aimed: true, twins: true})
				setAddress(t, f, 2, 103)
				setAddress(t, f, 3, 102)
				f.wantTanks(t, 2, 3)
				restart(t, f, 2)
				restart(t, f, 3)
				f.wantTanks(t, 2, 3)
				f.trips()
				f.wantTanks(t, 2, 3)
				expect.Value(t, 2)(f.trips(), nil)
			})
		})
	}
	inBubble(t, "written without a confirmation", func(t *testing.T) {
		f := newFarm(t, layout{aimed: true, twins: true})
		f.faults.Once(modbustest.LoseReply(), modbustest.IsWrite)
		expect.Error(t, f.host.Path(3).Remote().UpdateConfig(t.Context(), fromJSON(`{"tuning":{"address":9}}`)), modbus.ErrOutcomeUnknown, "")
		reboot(t, f.host.Path(3))
		f.wantTanks(t, 3)
		f.trips()
		f.wantTanks(t, 3)
		expect.Value(t, 1)(f.trips(), nil)
	})
	inBubble(t, "stored by another process", func(t *testing.T) {
		f := newFarm(t, layout{aimed: true, twins: true})
		setAddress(t, f, 3, 102)
		f.restartProgram()
		expect.Error(t, second(f.read(t.Context(), 3)), modbus.ErrNotSent, "from unit 3 at LoRa address [102]")
		path, err := f.host.PathTo(t.Context(), 3)
		expect.OK(t, err)
		expect.Error(t, second(ectds10.New(path, 50).ReadConductivity(t.Context())), modbus.ErrNotSent, "reboot it, or name the address")
		expect.OK(t, second(path.Remote().ReadBatteryVoltage(t.Context())))
		expect.Error(t, second(e90dtu.NewPath(f.line, path.Settings())), modbus.ErrInvalid, "remote 3 had not answered at its target")
		setAddress(t, f, 3, 103)
		f.wantTanks(t, 3, 2)
	})
}

// Remote 3 has stored an address that hears the requests for remote 2, whose probe is dead.
func TestAPowerCycleBringsNoOtherTankToTheTarget(t *testing.T) {
	for name, c := range map[string]struct {
		address, lost int
		want          error
		text          string
	}{
		"its address":          {102, 0, modbus.ErrInvalid, "has answered through remote 3"},
		"all addresses":        {0xFFFF, 0, modbus.ErrInvalid, "has answered through remote 3"},
		"and packets are lost": {102, 2, modbus.ErrNotSent, "remote 3 may run on the LoRa address of remote 2"},
	} {
		t.Run(name, func(t *testing.T) {
			underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
				f := newFarm(t, layout{all: reading, aimed: true, twins: true})
				f.wantTanks(t, 2, 3)
				expect.OK(t, f.host.Path(3).Remote().UpdateConfig(t.Context(), fromJSON(fmt.Sprintf(`{"tuning":{"address":%d}}`, c.address))))
				f.radios[3].PowerCycle()
				f.radios[2].PowerOff()
				f.atPacket(func(n int) bool { return n < c.lost })
				expect.Error(t, second(f.read(t.Context(), 2)), c.want, c.text)
			})
		})
	}
}

// A path reads its radios again after some timeouts, which is no reason to skip the others.
func TestAPowerCycleBringsNoOtherTankToATargetThatHasBeenSilent(t *testing.T) {
	for timeouts := 1; timeouts <= 7; timeouts++ {
		inBubble(t, fmt.Sprint(timeouts), func(t *testing.T) {
			f, ctx := newFarm(t, layout{aimed: true, twins: true}), t.Context()
			f.wantTanks(t, 2, 3)
			f.probes[2].PowerOff()
			for range timeouts {
				expect.Error(t, second(f.read(ctx, 2)), modbus.ErrTimeout, "")
			}
			expect.OK(t, f.host.Path(3).Remote().UpdateConfig(ctx, fromJSON(`{"tuning":{"address":102}}`)))
			f.radios[3].PowerCycle()
			expect.Error(t, second(f.read(ctx, 2)), modbus.ErrInvalid, "has answered through remote 3")
		})
	}
}

func TestARemoteKeepsItsTankWhenAnotherTakesItsOldUnit(t *testing.T) {
	underEach(t, readBacks, func(t *testing.T, reading radioOptions) {
		f, ctx := newFarm(t, layout{all: reading, aimed: true, twins: true}), t.Context()
		f.wantTanks(t, 2)
		old := f.host.Path(2)
		for _, move := range []struct{ from, to uint8 }{{2, 9}, {3, 2}} {
			path := f.host.Path(move.from)
			expect.OK(t, path.Remote().SetUnit(ctx, move.to))
			reboot(t, path)
		}
		for range 4 { // enough for a path to read its radios again
			expect.Error(t, second(old.Remote().ReadBatteryVoltage(ctx)), modbus.ErrTimeout, "")
		}
		expect.Value(t, tank(2))(f.read(ctx, 9))
		expect.Value(t, tank(3))(f.read(ctx, 2))
	})
}

func TestTargetInDoubt(t *testing.T) {
	inBubble(t, "until the remote has answered there", func(t *testing.T) {
		f, ctx := newFarm(t, layout{aimed: true, twins: true}), t.Context()
		expect.OK(t, f.host.Path(3).Remote().UpdateConfig(ctx, fromJSON(`{"tuning":{"address":9}}`)))
		f.restartProgram()
		path, err := f.host.PathTo(ctx, 3)
		expect.OK(t, err)
		expect.Value(t, e90dtu.Target{Address: 9, Channel: 23})(*path.Settings().Target, nil)
		expect.Value(t, true)(path.Settings().TargetInDoubt, nil)

		var saved e90dtu.PathSettings
		text, err := json.Marshal(path.Settings())
		expect.OK(t, err)
		expect.Value(t, true)(strings.Contains(string(text), `"target_in_doubt":true`), json.Unmarshal(text, &saved))
		expect.Error(t, second(e90dtu.NewPath(f.line, saved)), modbus.ErrInvalid, "target_in_doubt: remote 3")

		reboot(t, path)
		f.wantTanks(t, 3)
		expect.Value(t, false)(path.Settings().TargetInDoubt, nil)
		again, err := e90dtu.NewPath(f.line, path.Settings())
		expect.OK(t, err)
		expect.Value(t, tank(3))(ectds10.New(again, f.probe(3)).ReadConductivity(ctx))
	})
	for name, c := range map[string]struct {
		layout
		opts []e90dtu.PathOption
	}{
		"not without a target":        {},
		"not if the caller names one": {layout{aimed: true}, []e90dtu.PathOption{e90dtu.WithTarget(e90dtu.Target{Address: 102, Channel: 23})}},
	} {
		inBubble(t, name, func(t *testing.T) {
			expect.Value(t, false)(newFarm(t, c.layout).path(t, c.opts...).Settings().TargetInDoubt, nil)
		})
	}
}

func TestAUnitBelongsToTheRemoteThatItAnsweredThrough(t *testing.T) {
	for name, l := range map[string]layout{
		"transparent":       {},
		"one address":       {all: radioOptions{loraAddress(0xFFFF)}},
		"on a link, asleep": {all: radioOptions{asleep}, linked: true},
	} {
		inBubble(t, name, func(t *testing.T) {
			f, ctx := newFarm(t, l), t.Context()
			f.wantTanks(t, 2, 3)
			f.trips()
			wrong := modbus.NewClient(f.host.Path(3), f.probe(2))
			expect.Error(t, second(wrong.ReadHoldingRegisters(ctx, 2, 1)), modbus.ErrInvalid, "unit 12 has answered through remote 2")
			expect.Error(t, wrong.WriteRegister(modbus.Urgent(ctx), 0x20, 1), modbus.ErrInvalid, "fixed-point mode at LoRa address 65535")
			expect.Value(t, 0)(f.trips(), nil)

			moved, err := f.host.PathTo(ctx, 3)
			expect.OK(t, err)
			expect.OK(t, second(ectds10.New(moved, f.probe(2)).ReadConductivity(ctx)))
			expect.OK(t, second(wrong.ReadHoldingRegisters(ctx, 2, 1)))
			expect.Error(t, second(f.read(ctx, 2)), modbus.ErrInvalid, "through remote 3")
		})
	}
}

func TestOnlyOnePathIsTheFirstToAsk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{})
		var calls sync.WaitGroup
		for _, n := range f.units() {
			calls.Go(func() { _ = modbus.NewClient(f.host.Path(n), f.probe(2)).WriteRegister(t.Context(), 0x20, 1) })
		}
		calls.Wait()
		expect.Value(t, 1)(len(f.line.Writes()), nil)
	})
}

func TestTwoRepliesAreAClash(t *testing.T) {
	for _, linked := range []bool{false, true} {
		inBubble(t, fmt.Sprint("from the start, linked ", linked), func(t *testing.T) {
			f, ctx := newFarm(t, layout{twins: true, linked: linked}), t.Context()
			for range 5 {
				expect.Error(t, second(f.read(ctx, 3)), modbus.ErrBadReply, "clash: one request to unit 50 got two replies")
			}
			expect.Error(t, modbus.NewClient(f.host.Path(3), 50).WriteRegister(ctx, 0x20, 1), modbus.ErrInvalid, "clash")
			f.wantWrites(t)

			f.radios[2].PowerOff()
			for range 2 {
				expect.Error(t, second(f.read(ctx, 3)), modbus.ErrBadReply, "clash")
			}
			f.wantTanks(t, 3)
			start := time.Now()
			f.wantTanks(t, 3)
			expect.Value(t, time.Duration(0))(time.Since(start).Truncate(time.Second/2), nil)
		})
		inBubble(t, fmt.Sprint("later, linked ", linked), func(t *testing.T) {
			f := newFarm(t, layout{linked: linked})
			f.wantTanks(t, 2)
			f.tanks[3].Attach(sim.NewECTDS10(f.probe(2)))
			_, _ = f.read(t.Context(), 2) // the second reply may come too late for this one
			time.Sleep(time.Hour)
			expect.Error(t, second(f.read(t.Context(), 2)), modbus.ErrBadReply, "clash")
		})
	}
	inBubble(t, "from remotes that were left at one address", func(t *testing.T) {
		f := newFarm(t, layout{twins: true, linked: true})
		expect.OK(t, f.host.UpdateConfig(t.Context(), fromJSON(`{"send_mode":"fixed-point","tuning":{"address":65535}}`)))
		expect.Error(t, second(f.read(t.Context(), 3)), modbus.ErrBadReply, "clash")
	})
	inBubble(t, "from a remote that wakes up later", func(t *testing.T) {
		f := newFarm(t, layout{all: radioOptions{sim.E90DTULowPower(time.Second, 0, time.Second)}, twins: true, linked: true})
		expect.OK(t, f.host.Path(3).Remote().UpdateConfig(t.Context(), fromJSON(`{"sensor":{"early_wake_up":"10s"}}`)))
		reboot(t, f.host.Path(3))
		for _, n := range []uint8{3, 2} {
			expect.Error(t, second(f.read(t.Context(), n)), modbus.ErrBadReply, "clash")
		}
	})
}

func TestALateReplyIsNoClash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{linked: true})
		f.wantTanks(t, 2)
		f.faults.Once(modbustest.LoseReply(), nil)
		expect.Error(t, second(f.read(t.Context(), 2)), modbus.ErrTimeout, "")
		f.atPacket(func(n int) bool { return n == 1 })
		f.wantTanks(t, 2, 2, 2)
	})
}

func TestAClashLeavesNoOutcomeUnknownForARequestThatOnlyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{twins: true})
		expect.Error(t, second(f.read(t.Context(), 3)), modbus.ErrBadReply, "clash")
		_, err := modbus.NewClient(f.host.Path(3), 50).ReadDeviceID(t.Context())
		expect.Error(t, err, modbus.ErrBadReply, "clash")
		expect.Value(t, false)(errors.Is(err, modbus.ErrOutcomeUnknown), nil)
	})
}
