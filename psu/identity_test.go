package psu_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
)

func hang(ctx context.Context, _ modbus.Request, _ modbus.Transport) (modbus.Response, error) {
	<-ctx.Done()
	return modbus.Response{}, ctx.Err()
}

func TestASwapAfterAnySilenceIsNoticed(t *testing.T) {
	for name, silence := range map[string]modbustest.Fault{
		"timeout": modbustest.LoseRequest(), "noise": modbustest.CorruptReply(), "short context": hang,
		"gateway": modbustest.Refuse(modbus.ExceptionGatewayNoReply), "unplugged": modbustest.NotSent(errors.New("no port")),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, r := t.Context(), rigOn(t, sim.NewPSU(1), psu.WithCurrentCeiling(2))
				named := psu.New(r.wire, 1, psu.WithModel(psu.SK120))
				r.faults.Always(silence, writeTo(0x12))
				for _, d := range []*psu.Device{r.Device, named} {
					expect.OK(t, d.SetCurrent(ctx, 1.5))
					short, cancel := context.WithTimeout(ctx, time.Second)
					defer cancel()
					_ = d.SetOutput(short, false)
				}
				r.swap(xy6020l)
				r.wire.Reset()
				expect.Error(t, named.SetCurrent(ctx, 1.5), psu.ErrWrongModel, "XY6020L")
				expect.OK(t, r.SetCurrent(ctx, 1.5))
				r.wantWrites("01=150")

				r.swap(sk120)
				expect.OK(t, named.SetCurrent(ctx, 1.5))
				r.wire.Reset()
				expect.OK(t, named.SetCurrent(ctx, 1.5))
				expect.Value(t, 1)(len(r.wire.Exchanges()), nil)
			})
		})
	}
}

func TestASilenceUntilTheDeadlineCountsAtAnyRequest(t *testing.T) {
	for n := range 4 {
		synctest.Test(t, func(t *testing.T) {
			r := rigOn(t, sim.NewPSU(1))
			r.faults.Once(hang, nth(n))
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			expect.Error(t, errors.Join(r.SetCurrent(ctx, 1), r.SetCurrent(ctx, 1), r.SetCurrent(ctx, 1)), context.DeadlineExceeded, "set current")
			r.swap(xy6020l)
			expect.OK(t, r.SetCurrent(t.Context(), 1.5))
			r.wantRegisters(0x01, 150)
		})
	}
}

func TestASwapBetweenCallsIsNoticedByEveryBlockRead(t *testing.T) {
	ctx := t.Context()
	for _, name := range []string{
		"CheckConfig", "ReadConfig", "ReadGroup", "ReadGroupInForce", "ReadLimits", "ReadOperatingPoint", "ReadOutputAtPowerOn",
		"RecallGroup", "SetConstantPower", "SetOutputAtPowerOn", "SetOverCurrentLimit", "SetTimeLimit", "SwitchOnFor", "SetOutput",
		"UpdateConfig", "UpdateGroup", "UpdateLimits", "UpdateOperatingPoint",
	} {
		for _, way := range [][2]product{{sk120, xy6020l}, {xy6020l, sk120}} {
			t.Run(name+"/"+way[0].model.Name, func(t *testing.T) {
				r := rigOn(t, sim.NewPSU(1, sim.PSUOfModel(way[0].sim)))
				named := psu.New(r.wire, 1, psu.WithModel(way[0].model))
				expect.OK(t, r.SetVoltage(ctx, 1))
				expect.OK(t, named.SetVoltage(ctx, 1))
				r.swap(way[1])
				r.wire.Reset()
				expect.Error(t, everyCall(ctx, named)[name](), psu.ErrWrongModel, way[1].model.Name)
				r.wantWrites("")
				expect.OK(t, everyCall(ctx, r.Device)[name]())
				expect.Value(t, way[1].model)(r.ReadModel(ctx))
			})
		}
	}
}

func TestACurrentForAnotherModelIsNotSwitchedOn(t *testing.T) {
	ctx, r := t.Context(), rigOn(t, sim.NewPSU(1))
	expect.OK(t, r.SetVoltage(ctx, 12))
	r.swap(xy6020l)
	expect.OK(t, r.SetCurrent(ctx, 1.5))
	expect.Error(t, r.SetOutput(ctx, true), modbus.ErrInvalid, "is 15 A on this XY6020L: set it again")
	expect.OK(t, r.SetCurrent(ctx, 1.5))
	expect.OK(t, r.SetOutput(ctx, true))
	r.wantRegisters(0x01, 150)
}

func TestASwapDuringAnEditStopsIt(t *testing.T) {
	r := rigOn(t, sim.NewPSU(1))
	wantTryAgain(t, r.UpdateOperatingPoint(t.Context(), edit(func(p *psu.OperatingPoint) { p.Current = 1.5; r.swap(xy6020l) })))
	r.wantWrites("")
}

func TestWhatContradictsANamedModel(t *testing.T) {
	derated, rescaled := psu.SK120, psu.SK120
	derated.Name, derated.MaxVoltage, rescaled.CurrentStep = "bench", 30, 0.01
	copying, selecting, finer := psu.SK120, psu.XY6015, psu.XY6020L
	copying.RecallCopies, selecting.RecallCopies = true, false
	finer.Name, finer.CurrentStep = "clone", 0.001
	for _, c := range []struct {
		named psu.Model
		code  uint16
		want  error
	}{
		{psu.SK150, 0x5960, nil}, {psu.XY6015, 0x1234, nil}, {derated, 0x5959, nil}, {rescaled, 0x5959, nil}, {rescaled, 0x6502, nil},
		{psu.SK120, 0x6500, psu.ErrWrongModel}, {psu.XY6020L, 0x5959, psu.ErrWrongModel}, {derated, 0x6502, psu.ErrWrongModel},
		{copying, 0x5959, nil}, {selecting, 0x6101, nil}, {finer, 0x6502, nil},
		{copying, 0x6502, psu.ErrWrongModel}, {selecting, 0x5959, psu.ErrWrongModel},
	} {
		ctx, d := t.Context(), psu.New(memoryOf(c.code), 1, psu.WithModel(c.named))
		info, err := d.ReadInfo(ctx)
		expect.Value(t, c.want == nil)(info.Model == c.named.Name, err)
		for _, err := range []error{second(d.ReadModel(ctx)), second(d.ReadStatus(ctx)), d.SetCurrent(ctx, 1)} {
			if !errors.Is(err, c.want) {
				t.Errorf("%+v on 0x%04X: got %v; want %v", c.named, c.code, err, c.want)
			}
		}
		expect.OK(t, errors.Join(d.SwitchOff(ctx), d.SetOutput(ctx, false), d.ClearTrip(ctx), d.SetLocked(ctx, true)))
	}
}

func TestAnUnknownModelIsAskedAgain(t *testing.T) {
	memory := memoryOf(0x1234)
	d := psu.New(memory, 1)
	expect.Error(t, d.SetCurrent(t.Context(), 1), psu.ErrUnknownModel, "0x1234")
	memory.SetHoldingRegisters(0x16, 0x5959)
	expect.OK(t, d.SetCurrent(t.Context(), 1))
}

func TestCallsWithTimeForOneRequestRecover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, sk120)
		r.faults.Once(modbustest.LoseRequest(), nil)
		r.faults.Always(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
			time.Sleep(70 * time.Millisecond)
			return device.RoundTrip(ctx, req)
		}, nil)
		for n := range 6 {
			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			if err := r.SetVoltage(ctx, 1); (err == nil) != (n >= 3) {
				t.Errorf("call %d: got %v", n, err)
			}
		}
	})
}
