package e90dtu_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

var (
	factoryTuning = e90dtu.Tuning{Channel: 23, Airspeed: e90dtu.Airspeed2400, PacketLength: 240, WORPeriod: 2 * time.Second}
	otherTuning   = e90dtu.Tuning{
		Address: 0x0102, Network: 7, Channel: 40, Airspeed: e90dtu.Airspeed19200,
		PacketLength: 32, LowPower: true, WORPeriod: 500 * time.Millisecond,
	}

	toOtherTuning = edit(func(t *e90dtu.Tuning) { *t = otherTuning })
	toChannel40   = edit(func(t *e90dtu.Tuning) { t.Channel = 40 })
	unchanged     = edit(func(*e90dtu.Tuning) {})
)

func isReboot(req modbus.Request) bool { return bytes.HasPrefix(req.Data, []byte{0x07, 0xEA}) }

// wantWorking checks that the pair works on want, also after both restart.
func (s *site) wantWorking(t *testing.T, want e90dtu.Tuning) {
	t.Helper()
	for range 2 {
		path := s.path(t)
		wantProbe(t, path)
		expect.Value(t, want)(s.host.ReadTuning(t.Context()))
		expect.Value(t, want)(path.Remote().ReadTuning(t.Context()))
		s.remoteRadio.PowerCycle()
		s.hostRadio.PowerCycle()
	}
}

func retuneError(t *testing.T, err error) *e90dtu.RetuneError {
	t.Helper()
	var failure *e90dtu.RetuneError
	if !errors.As(err, &failure) {
		t.Fatalf("got %v, want a RetuneError", err)
	}
	return failure
}

func TestRetuneOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		path, err := s.host.Retune(t.Context(), remoteUnit, edit(func(t *e90dtu.Tuning) { t.Channel, t.Airspeed = 40, e90dtu.Airspeed9600 }))
		expect.OK(t, err)
		s.wantWrites(t, "02 06 0B 74 00 04", "02 06 0B 75 00 28", "02 06 07 EA 00 01", "01 06 0B 74 00 04", "01 06 0B 75 00 28")
		expect.Value(t, 9)(s.requests(remoteUnit), nil)
		all := s.line.Exchanges()
		if last := all[len(all)-1]; last.Request.Unit != remoteUnit || last.Err != nil {
			t.Errorf("the last exchange is %v, not an answer from the remote", last)
		}
		expect.Value(t, e90dtu.Airspeed9600)(path.Settings().Airspeed, nil)
		wantProbe(t, path)
	})
}

// A cut spoils a retune at one request. cancel ends the retune's context.
type cut func(s *site, cancel func()) modbustest.Fault

var cuts = map[string]cut{
	"request lost": func(*site, func()) modbustest.Fault { return modbustest.LoseRequest() },
	"reply lost":   func(*site, func()) modbustest.Fault { return modbustest.LoseReply() },
	"refused":      func(*site, func()) modbustest.Fault { return modbustest.Refuse(modbus.ExceptionBusy) },
	"not sent":     func(*site, func()) modbustest.Fault { return modbustest.NotSent(io.ErrClosedPipe) },
	"cancelled before": func(_ *site, cancel func()) modbustest.Fault {
		return ahead(cancel)
	},
	"cancelled on the air": func(_ *site, cancel func()) modbustest.Fault {
		return ahead(func() { time.AfterFunc(time.Millisecond, cancel) })
	},
	"remote loses power": func(s *site, _ func()) modbustest.Fault {
		return ahead(func() {
			s.remoteRadio.PowerOff()
			time.AfterFunc(2*time.Second, s.remoteRadio.PowerCycle)
		})
	},
	"air fades": func(s *site, _ func()) modbustest.Fault {
		return ahead(func() {
			s.air.SetBlocked(true)
			time.AfterFunc(4*time.Second, func() { s.air.SetBlocked(false) })
		})
	},
}

// ahead is the fault that runs f, and then lets the request through.
func ahead(f func()) modbustest.Fault {
	return func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		f()
		return device.RoundTrip(ctx, req)
	}
}

// atEveryStep runs f with a fault rule for each request of a retune in turn.
func atEveryStep(t *testing.T, build func(*testing.T) *site, f func(t *testing.T, s *site, atStep func(modbus.Request) bool)) {
	steps := 0
	synctest.Test(t, func(t *testing.T) {
		s := build(t)
		expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, toOtherTuning)))
		steps = len(s.line.Exchanges())
		s.wantWorking(t, otherTuning)
	})
	for step := range steps {
		inBubble(t, strconv.Itoa(step), func(t *testing.T) {
			seen := 0
			f(t, build(t), func(modbus.Request) bool {
				seen++
				return seen == step+1
			})
		})
	}
}

func TestRetuneCutAtEveryStep(t *testing.T) {
	t.Parallel()
	sites := map[string]func(*testing.T) *site{
		"factory":        func(t *testing.T) *site { return newSite(t) },
		"asleep":         func(t *testing.T) *site { return newSite(t, asleep) },
		"silent restart": func(t *testing.T) *site { return newSite(t, sim.E90DTUSilentRestart()) },
		"fixed point":    func(t *testing.T) *site { return newUnevenSite(t, radioOptions{fixedPoint}, nil) },
	}
	for siteName, build := range sites {
		for cutName, cut := range cuts {
			t.Run(siteName+"/"+cutName, func(t *testing.T) {
				atEveryStep(t, build, cutAndCheck(cut))
			})
		}
	}
}

// cutAndCheck cuts a retune, after which the pair must work as its result says.
func cutAndCheck(cut cut) func(*testing.T, *site, func(modbus.Request) bool) {
	return func(t *testing.T, s *site, atStep func(modbus.Request) bool) {
		want, err := s.host.ReadTuning(t.Context())
		expect.OK(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		s.faults.Once(cut(s, cancel), atStep)

		_, err = s.host.Retune(ctx, remoteUnit, toOtherTuning)
		var failure *e90dtu.RetuneError
		switch {
		case err == nil:
			want = otherTuning
		case !errors.As(err, &failure):
			s.wantWrites(t)
		case !failure.Settled || !failure.Found:
			t.Fatal(err)
		default:
			want = *failure.Current
		}
		time.Sleep(time.Minute)
		s.wantWorking(t, want)
	}
}

// With the air gone for good nothing can be undone. The error must then be
// enough to finish the job later.
func TestRetuneResumedAfterAnOutageAtEveryStep(t *testing.T) {
	atEveryStep(t, func(t *testing.T) *site { return newSite(t) }, func(t *testing.T, s *site, atStep func(modbus.Request) bool) {
		s.faults.Once(ahead(func() { s.air.SetBlocked(true) }), atStep)
		_, err := s.host.Retune(t.Context(), remoteUnit, toOtherTuning)
		s.air.SetBlocked(false)
		var failure *e90dtu.RetuneError
		if errors.As(err, &failure) {
			expect.Error(t, err, modbus.ErrTimeout, "the remote answers on neither tuning")
			expect.Value(t, false)(failure.Found || failure.Settled, nil)
			expect.Value(t, *failure.Current)(s.host.ReadTuning(t.Context()))
		}
		if _, err = s.host.Retune(t.Context(), remoteUnit, toOtherTuning); err != nil {
			expect.OK(t, s.host.UpdateConfig(t.Context(), edit(func(c *e90dtu.Config) { c.Tuning = failure.Old })))
			expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, toOtherTuning)))
		}
		s.wantWorking(t, otherTuning)
	})
}

func TestRetuneSaysWhereThePairIs(t *testing.T) {
	inBubble(t, "old", func(t *testing.T) {
		s := newSite(t)
		s.faults.Always(modbustest.LoseRequest(), isReboot)
		_, err := s.host.Retune(t.Context(), remoteUnit, toChannel40)
		expect.Error(t, err, modbus.ErrTimeout, "the pair works on the old tuning (channel 23,")
		s.wantWorking(t, factoryTuning)
	})
	inBubble(t, "undo fails", func(t *testing.T) {
		s := newSite(t)
		s.faults.Always(modbustest.LoseRequest(), isReboot)
		s.faults.Always(modbustest.LoseRequest(), func(req modbus.Request) bool {
			return req.Unit == remoteUnit && bytes.Equal(req.Data, []byte{0x0B, 0x75, 0, 23})
		})
		_, err := s.host.Retune(t.Context(), remoteUnit, toChannel40)
		expect.Error(t, err, modbus.ErrTimeout, "retune again before the remote restarts")
		if e := retuneError(t, err); !e.Found || e.Settled || *e.Current != factoryTuning {
			t.Errorf("got %#v", e)
		}
		s.faults.Reset()
		s.line.Reset()
		expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, unchanged)))
		s.wantWrites(t, "02 06 0B 75 00 17")
		s.wantWorking(t, factoryTuning)
	})
	inBubble(t, "mix", func(t *testing.T) {
		s := newSite(t)
		s.faults.Once(ahead(s.remoteRadio.PowerCycle), func(req modbus.Request) bool { return bytes.HasPrefix(req.Data, []byte{0x0B, 0x74}) })
		s.faults.Always(modbustest.LoseRequest(), isReboot)
		_, err := s.host.Retune(t.Context(), remoteUnit, toOtherTuning)
		expect.Error(t, err, modbus.ErrTimeout, "the remote answered on a mix of the old and the new tuning")
		s.faults.Reset()
		expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, toOtherTuning)))
		s.wantWorking(t, otherTuning)
	})
	inBubble(t, "host gone", func(t *testing.T) {
		s := newSite(t)
		s.faults.Once(ahead(s.hostRadio.PowerOff), isReboot)
		_, err := s.host.Retune(t.Context(), remoteUnit, toChannel40)
		expect.Error(t, err, modbus.ErrTimeout, "the host does not answer")
		expect.Value(t, true)(retuneError(t, err).Current == nil, nil)
	})
}

// With low power off, a remote that missed its reboot still answers a host with
// another WOR period.
func TestRetuneRepeatsARebootThatItCannotConfirm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		expect.OK(t, s.path(t).Remote().SetOutput(t.Context(), true))
		s.faults.Once(modbustest.LoseRequest(), isReboot)
		expect.OK(t, second(s.host.Retune(t.Context(), remoteUnit, edit(func(t *e90dtu.Tuning) { t.WORPeriod = time.Second }))))
		if s.remoteRadio.Output() {
			t.Error("the remote has not restarted")
		}
	})
}

func TestRetuneKeepsALoneBroadcastAddress(t *testing.T) {
	toAddress9 := edit(func(t *e90dtu.Tuning) { t.Address += 4 })
	inBubble(t, "host", func(t *testing.T) {
		s := newUnevenSite(t, radioOptions{fixedPoint, loraAddress(0xFFFF)}, radioOptions{loraAddress(5)})
		path, err := s.host.Retune(t.Context(), remoteUnit, toAddress9, e90dtu.WithTarget(e90dtu.Target{Address: 5, Channel: 23}))
		expect.OK(t, err)
		s.wantWrites(t, "02 06 0B 6F 00 09", "02 06 07 EA 00 01")
		expect.Value(t, e90dtu.Target{Address: 9, Channel: 23})(*path.Settings().Target, nil)
		wantProbe(t, path)
	})
	inBubble(t, "remote", func(t *testing.T) {
		s := newUnevenSite(t, radioOptions{loraAddress(5)}, radioOptions{loraAddress(0xFFFF)})
		path, err := s.host.Retune(t.Context(), remoteUnit, toAddress9)
		expect.OK(t, err)
		s.wantWrites(t, "01 06 0B 6F 00 09")
		wantProbe(t, path)
	})
}

func TestRetuneRefusalsWriteNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newUnevenSite(t, nil, radioOptions{sim.E90DTURegisters(0x1B62, 1, 0)})
		for want, change := range map[string]func(*e90dtu.Tuning) error{
			"tuning.channel: 84 is outside 0 to 83":   edit(func(t *e90dtu.Tuning) { t.Network, t.Channel = 1, 84 }),
			"100 is not one of 240, 128, 64, 32":      edit(func(t *e90dtu.Tuning) { t.PacketLength = 100 }),
			"on open does not work in low-power mode": edit(func(t *e90dtu.Tuning) { t.LowPower = true }),
			"is nil": nil,
		} {
			expect.Error(t, second(s.host.Retune(t.Context(), remoteUnit, change)), modbus.ErrInvalid, want)
		}
		expect.Error(t, second(s.host.Retune(t.Context(), remoteUnit, func(*e90dtu.Tuning) error { return io.EOF })), io.EOF, "retune with unit 2")

		expect.OK(t, modbus.NewClient(s.near, remoteUnit).WriteRegister(t.Context(), 0x07E8, 9))
		expect.Error(t, second(s.host.Retune(t.Context(), remoteUnit, toChannel40)), e90dtu.ErrMismatch, "has stored unit 9")
		s.wantWrites(t)
	})
}
