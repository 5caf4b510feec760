package e90dtu_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

var moveOn = edit(func(t *e90dtu.Tuning) { t.Network, t.Channel, t.WORPeriod = 7, 40, time.Second })

// wantTruth checks a retune's result on clear air: the remotes that it does not
// call astray are in step. It returns those that it does.
func (f *farm) wantTruth(t *testing.T, err error, remotes ...uint8) (astray []uint8) {
	t.Helper()
	f.air.SetLoss(nil)
	time.Sleep(time.Minute)
	var failure *e90dtu.RetuneError
	if errors.As(err, &failure) {
		astray = failure.Astray()
		expect.Value(t, len(astray) == 0)(failure.Settled, nil)
	}
	if tuning, _ := e90dtu.New(f.near, hostUnit).ReadTuning(t.Context()); err == nil && tuning.Channel != 40 {
		t.Errorf("success, with the host on %v", tuning)
	}
	for _, n := range remotes {
		if !slices.Contains(astray, n) && !f.inStep(t, n) {
			t.Errorf("remote %d is stranded, and the result is %v", n, err)
		}
	}
	return astray
}

// wantFinished makes the same call again from a new process, with all remotes alive.
func (f *farm) wantFinished(t *testing.T) {
	t.Helper()
	f.restartProgram()
	expect.OK(t, f.host.RetuneAll(t.Context(), f.units(), moveOn))
	f.wantTruth(t, nil, f.units()...)
}

// atEveryPacket runs f for each packet that a healthy call puts on the air.
func atEveryPacket(t *testing.T, l layout, call func(context.Context, *farm) error, f func(t *testing.T, f *farm, packet int)) {
	var packets int
	synctest.Test(t, func(t *testing.T) {
		farm := newFarm(t, l)
		count := farm.atPacket(func(int) bool { return false })
		expect.OK(t, call(t.Context(), farm))
		packets = *count
	})
	for packet := range packets {
		inBubble(t, fmt.Sprint(packet), func(t *testing.T) { f(t, newFarm(t, l), packet) })
	}
}

func retuneOne(ctx context.Context, f *farm) error { return second(f.host.Retune(ctx, 2, moveOn)) }
func retuneAll(ctx context.Context, f *farm) error { return f.host.RetuneAll(ctx, f.units(), moveOn) }

func TestRetuneThroughBurstsOfLoss(t *testing.T) {
	t.Parallel()
	for name, reading := range readBacks {
		for burst := 1; burst <= 8; burst++ {
			t.Run(fmt.Sprint(name, "/", burst), func(t *testing.T) {
				atEveryPacket(t, layout{all: reading}, retuneOne, func(t *testing.T, f *farm, packet int) {
					f.atPacket(func(n int) bool { return n >= packet && n < packet+burst })
					err := retuneOne(t.Context(), f)
					if err != nil && (burst == 1 || len(f.line.Writes()) > 0) {
						t.Error(err)
					}
					f.wantTruth(t, err, 2)
				})
			})
		}
	}
}

// What the remote has stored cannot be read then, by this process or the next.
func TestAnUnchangedEditRepairsARemoteThatReadsBackWhatItRunsOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{all: readBacks["reads running"]})
		expect.OK(t, modbus.NewClient(f.near, 2).WriteRegister(t.Context(), 0x0B75, 3))
		expect.OK(t, second(f.host.Retune(t.Context(), 2, unchanged)))
		expect.Value(t, true)(f.inStep(t, 2), nil)
	})
}

func TestRetuneAllWhenARemoteDiesOrRestartsAtEveryPacket(t *testing.T) {
	t.Parallel()
	for name, l := range map[string]layout{
		"reads stored":  {},
		"reads running": {all: readBacks["reads running"], aimed: true},
		"silent":        {all: radioOptions{sim.E90DTUSilentRestart(), sim.E90DTUReadsRunning()}},
	} {
		for _, victim := range []uint8{2, 3} {
			t.Run(fmt.Sprint(name, "/restart of ", victim), func(t *testing.T) {
				atEveryPacket(t, l, retuneAll, func(t *testing.T, f *farm, packet int) {
					f.atPacket(func(n int) bool {
						if n == packet {
							f.radios[victim].PowerCycle()
						}
						return false
					})
					expect.OK(t, retuneAll(t.Context(), f))
					f.wantTruth(t, nil, 2, 3)
				})
			})
			t.Run(fmt.Sprint(name, "/death of ", victim), func(t *testing.T) {
				atEveryPacket(t, l, retuneAll, func(t *testing.T, f *farm, packet int) {
					f.atPacket(func(n int) bool {
						if n == packet {
							f.radios[victim].PowerOff()
						}
						return false
					})
					err := retuneAll(t.Context(), f)
					f.radios[victim].PowerCycle()
					if astray := f.wantTruth(t, err, 2, 3); err != nil {
						expect.Value(t, true)(slices.Equal(astray, []uint8{victim}), nil)
						expect.Error(t, err, modbus.ErrTimeout, fmt.Sprintf("unit %d is astray: it does not answer", victim))
					}
					f.wantFinished(t)
				})
			})
		}
	}
}

func TestRetuneAllIsFinishedAfterAnOutageAtEveryPacket(t *testing.T) {
	t.Parallel()
	for name, reading := range readBacks {
		t.Run(name, func(t *testing.T) {
			atEveryPacket(t, layout{all: reading}, retuneAll, func(t *testing.T, f *farm, packet int) {
				f.atPacket(func(n int) bool { return n >= packet })
				f.wantTruth(t, retuneAll(t.Context(), f), 2, 3)
				f.radios[3].PowerCycle()
				f.wantFinished(t)
			})
		})
	}
}

func TestRetuneAllIsFinishedAfterItsProcessEndsAtEveryRequest(t *testing.T) {
	for requests, cut := 0, true; cut; requests++ {
		synctest.Test(t, func(t *testing.T) {
			f := newFarm(t, layout{all: readBacks["reads running"]})
			f.faults.Always(modbustest.NotSent(modbus.ErrClosed), func(modbus.Request) bool { return len(f.line.Exchanges()) >= requests })
			cut = retuneAll(t.Context(), f) != nil
			f.faults.Reset()
			f.radios[2].PowerCycle()
			f.wantFinished(t)
		})
	}
}

func TestRetuneAllCancelledAtEveryPacket(t *testing.T) {
	atEveryPacket(t, layout{}, retuneAll, func(t *testing.T, f *farm, packet int) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		f.atPacket(func(n int) bool {
			if n == packet {
				cancel()
			}
			return false
		})
		err := retuneAll(ctx, f)
		if astray := f.wantTruth(t, err, 2, 3); len(astray) > 0 || err != nil && !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	})
}

func TestRetuneAllAndAddresses(t *testing.T) {
	toAddress := func(a uint16) func(*e90dtu.Tuning) error { return edit(func(t *e90dtu.Tuning) { t.Address = a }) }
	inBubble(t, "their own are kept", func(t *testing.T) {
		f := newFarm(t, layout{aimed: true, twins: true})
		f.wantTanks(t, 2, 3)
		expect.Error(t, f.host.RetuneAll(t.Context(), f.units(), toAddress(102)), modbus.ErrInvalid, "unit 3: the remote keeps its LoRa address 103")
		f.wantWrites(t)
		expect.OK(t, f.host.RetuneAll(t.Context(), f.units(), toChannel40))
		f.trips()
		f.wantTanks(t, 2, 3)
		expect.Value(t, 2)(f.trips(), nil)
	})
	inBubble(t, "a shared one moves", func(t *testing.T) {
		f := newFarm(t, layout{})
		expect.OK(t, f.host.RetuneAll(t.Context(), f.units(), toAddress(9)))
		f.line.Reset()
		expect.OK(t, f.host.RetuneAll(t.Context(), f.units(), toAddress(0xFFFF)))
		f.wantWrites(t, "01 06 0B 6F FF FF")
		expect.Value(t, true)(f.inStep(t, 2) && f.inStep(t, 3), nil)
	})
}

func TestRetuneAllRefusals(t *testing.T) {
	d := scripted(t)
	for want, units := range map[string][]uint8{"no remote": nil, "listed twice": {2, 3, 2}, "both unit 1": {2, 1}, "0 is outside": {0}} {
		expect.Error(t, d.RetuneAll(t.Context(), units, unchanged), modbus.ErrInvalid, want)
	}
}

func TestRetuneAllWritesToNoRemoteWhileOneIsDead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, layout{remotes: 4})
		f.radios[2].PowerOff()
		f.radios[4].PowerOff()
		err := retuneAll(t.Context(), f)
		expect.Value(t, "[2 4]")(fmt.Sprintf("%d", f.wantTruth(t, err, 3, 5)), nil)
		expect.Value(t, 2)(strings.Count(err.Error(), "is astray"), nil)
		for _, w := range f.line.Writes() {
			expect.Value(t, hostUnit)(int(w.Request.Unit), nil)
		}
	})
}
