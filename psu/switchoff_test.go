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

func TestSwitchOffIsUrgentOnAnEndedContextAndAnyModel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	script := modbustest.NewScript(t,
		echoed("01 06 00 12 00 00 29 CF"),
		modbustest.RTU("01 03 00 10 00 03 04 0E", "01 03 06 00 00 00 00 00 00 21 75"),
		echoed("01 06 00 12 00 00 29 CF"),
	)
	d := psu.New(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		if !modbus.IsUrgent(ctx) {
			t.Errorf("[% X] is not urgent", req.Data)
		}
		return script.RoundTrip(ctx, req)
	}), 1)
	expect.OK(t, d.SwitchOff(ctx))
	expect.OK(t, d.SetOutput(t.Context(), false))
}

func TestSwitchOffInsists(t *testing.T) {
	for name, fault := range map[string]modbustest.Fault{
		"request lost": modbustest.LoseRequest(), "reply lost": modbustest.LoseReply(), "ignored": ignored,
		"busy": modbustest.Refuse(modbus.ExceptionDeviceFailure), "unplugged": modbustest.NotSent(errors.New("no port")),
	} {
		for _, addr := range []uint16{0x12, 0x10} {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, sk120)
				if r.poke(0x12, 1); addr == 0x10 {
					r.tripOnLowInput()
				}
				for range 5 {
					r.faults.Once(fault, writeTo(addr))
				}
				err := r.SwitchOff(t.Context())
				if r.supply.SetInputVoltage(24); err != nil || r.supply.Output().On {
					t.Errorf("%s at 0x%02X: got %v and %+v", name, addr, err, r.supply.Output())
				}
			})
		}
	}
}

func TestSwitchOffClearsOnlyTheTripsThatMayEnd(t *testing.T) {
	for code := range uint16(13) {
		memory, want := memoryOf(0x1234), code
		if code == 4 || code == 7 || code >= 11 {
			want = 0
		}
		memory.SetHoldingRegisters(0x10, code)
		err := psu.New(memory, 1).SwitchOff(t.Context())
		expect.Value(t, want)(memory.HoldingRegister(0x10), err)
	}
}

func TestSwitchOffIsAnErrorWhileATripCannotBeCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := rigOn(t, sim.NewPSU(1, sim.PSUKeepsTrips()))
		r.tripOnLowInput()
		err := r.SwitchOff(t.Context())
		wantTrip(t, err, psu.TripLowInput)
		expect.Error(t, err, psu.ErrNotHeld, "may come back on")

		time.AfterFunc(time.Second, func() { r.supply.SetInputVoltage(24) })
		expect.OK(t, r.SwitchOff(t.Context()))
		r.wantRegisters(0x10, 0, 0, 0)
	})
}

func TestSwitchOffSeesATripEndUnderIt(t *testing.T) {
	for n := range 4 {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, sk120)
			r.tripOnLowInput()
			r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
				r.supply.SetInputVoltage(24)
				return device.RoundTrip(ctx, req)
			}, nth(n))
			expect.OK(t, r.SwitchOff(t.Context()))
			r.wantRegisters(0x10, 0, 0, 0)
		})
	}
}

func TestSwitchOffFailsInBoundedTime(t *testing.T) {
	silent := func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		select {
		case <-time.After(3 * time.Second):
			return modbustest.LoseRequest()(ctx, req, device)
		case <-ctx.Done():
			return modbus.Response{}, ctx.Err()
		}
	}
	isRead := func(req modbus.Request) bool { return req.Function.IsRead() }
	for _, c := range []struct {
		fault modbustest.Fault
		when  func(modbus.Request) bool
		want  error
		text  string
	}{
		{hang, nil, modbus.ErrOutcomeUnknown, "output_on"},
		{modbustest.LoseRequest(), nil, modbus.ErrOutcomeUnknown, "no reply"},
		{silent, nil, modbus.ErrTimeout, "no reply"},
		{modbustest.LoseRequest(), isRead, modbus.ErrTimeout, "already applied: output_on"},
		{ignored, writeTo(0x12), psu.ErrNotHeld, "the output is still on"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r, start := newRig(t, sk120), time.Now()
			r.poke(0x12, 1)
			r.faults.Always(c.fault, c.when)
			expect.Error(t, r.SwitchOff(t.Context()), c.want, c.text)
			if took := time.Since(start); took > 10*time.Second {
				t.Errorf("%s: took %v", c.text, took)
			}
		})
	}
}

func TestSwitchingOffOvertakesWaitingCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, r := t.Context(), newRig(t, sk120)
		expect.OK(t, r.SetOutput(ctx, true))
		on := make(chan error)
		expect.OK(t, r.UpdateLimits(ctx, func(*psu.Limits) error {
			go func() { on <- r.SetOutput(ctx, true) }()
			synctest.Wait()
			return r.SetOutput(ctx, false)
		}))
		err := <-on
		expect.Error(t, err, psu.ErrSwitchedOff, "switch output on")
		expect.Error(t, err, modbus.ErrNotSent, "not sent")
		r.wantWrites("12=1 12=0")
	})
}

func TestSwitchingOffOutlastsAWriteThatSwitchesOn(t *testing.T) {
	for patience, want := range map[time.Duration]error{time.Minute: nil, time.Millisecond: context.DeadlineExceeded} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, sk120)
			r.faults.Once(func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
				time.Sleep(time.Second) // on its way, and past recall
				expect.OK(t, ctx.Err())
				return device.RoundTrip(ctx, req)
			}, writeTo(0x12))
			on := make(chan error)
			go func() { on <- r.SetOutput(t.Context(), true) }()
			synctest.Wait()
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			if err := r.SetOutput(ctx, false); !errors.Is(err, want) {
				t.Errorf("got %v; want %v", err, want)
			}
			expect.Error(t, <-on, psu.ErrSwitchedOff, "switch output on")
			r.wantWrites("12=0 12=1 12=0")
		})
	}
}

func TestAnUrgentSetPointHasTheLastWord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, r := t.Context(), newRig(t, sk120)
		earlier, later := make(chan error), make(chan error)
		expect.OK(t, r.UpdateLimits(ctx, func(*psu.Limits) error {
			go func() { earlier <- r.SetVoltage(ctx, 24) }()
			synctest.Wait()
			go func() { later <- r.SetVoltage(modbus.Urgent(ctx), 0) }()
			synctest.Wait()
			return nil
		}))
		expect.OK(t, <-later)
		expect.Error(t, <-earlier, modbus.ErrNotSent, "set voltage")
		r.wantWrites("00=0")
	})
}
