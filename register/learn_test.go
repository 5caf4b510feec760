package register_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/register"
)

func TestRefusalsAreLearntInOneCall(t *testing.T) {
	for name, tt := range map[string]struct {
		meter    *meter
		values   []run
		learning int // requests in the first call, at most
		want     string
	}{
		"length":       {&meter{longest: 31, exception: 3}, floats(0, 40), 12, "[0-29 30-59 60-79]"},
		"edge":         {&meter{edges: []int{26}}, floats(0, 40), 14, "[0-25 26-79]"},
		"hole":         {&meter{illegal: []int{21}}, slices.Concat(floats(0, 4), floats(10, 5), floats(22, 9)), 10, "[0-19 22-39]"},
		"every hole":   {&meter{illegal: []int{8, 20}}, slices.Concat(floats(0, 4), floats(10, 5), floats(22, 9)), 6, "[0-7 10-19 22-39]"},
		"two together": {&meter{longest: 2}, floats(0, 2), 3, "[0-1 2-3]"},
		"overlapping":  {&meter{longest: 3}, []run{{0, 2}, {1, 3}, {2, 4}, {3, 5}}, 5, "[0-2 2-4]"},
	} {
		t.Run(name, func(t *testing.T) {
			r := readerOn(tt.meter, register.WithMaxHole(10))
			expect.OK(t, readRuns(t.Context(), r, tt.values))
			if asked, _ := tt.meter.take(); len(asked) > tt.learning {
				t.Errorf("learning took %d requests: %v", len(asked), asked)
			}
			expect.OK(t, readRuns(t.Context(), r, tt.values))
			wantAsked(t, tt.meter, tt.want)
		})
	}
}

func TestOtherFailuresTeachNothing(t *testing.T) {
	faults := []modbustest.Fault{modbustest.LoseRequest(), modbustest.CorruptReply(), modbustest.NotSent(modbus.ExceptionIllegalAddress)}
	for _, e := range []modbus.Exception{1, 4, 5, 6, 10, 11} {
		faults = append(faults, modbustest.Refuse(e))
	}
	for i, fault := range faults {
		m := &meter{}
		link := modbustest.NewFaulty(m)
		link.Once(fault, nil)
		r := readerOn(link)
		if readRuns(t.Context(), r, floats(0, 8)) == nil {
			t.Errorf("fault %d: no error", i)
		}
		m.take()
		expect.OK(t, readRuns(t.Context(), r, floats(0, 8)))
		wantAsked(t, m, "[0-15]")
	}
}

func TestRefusedFieldIsNamedAndTeachesNothing(t *testing.T) {
	for bad, name := range map[int]string{100: "0x0064 (100)", 127: "0x007E (126)", 139: "0x008A (138)"} {
		m := &meter{longest: 20}
		r := readerOn(m)
		expect.OK(t, readRuns(t.Context(), r, floats(100, 20)))

		m.illegal = []int{bad}
		expect.Error(t, readRuns(t.Context(), r, floats(100, 20)), modbus.ExceptionIllegalAddress, "read input register "+name)

		m.illegal = nil
		m.take()
		expect.OK(t, readRuns(t.Context(), r, floats(100, 20)))
		wantAsked(t, m, "[100-119 120-139]")
	}
}

func TestStrayRefusalOfAProvenRequestTeachesNothing(t *testing.T) {
	m := &meter{}
	link := modbustest.NewFaulty(m)
	r := readerOn(link)
	expect.OK(t, readRuns(t.Context(), r, floats(0, 8)))
	link.Once(modbustest.Refuse(modbus.ExceptionIllegalValue), nil)
	expect.OK(t, errors.Join(readRuns(t.Context(), r, floats(0, 8)), readRuns(t.Context(), r, floats(0, 8))))
	wantAsked(t, m, "[0-15 0-15 0-15]")
}

func TestStricterReplacementIsLearntToo(t *testing.T) {
	m := &meter{}
	r := readerOn(m)
	for _, m.longest = range []int{0, 20, 14} {
		expect.OK(t, readRuns(t.Context(), r, floats(0, 14)))
	}
	m.take()
	expect.OK(t, readRuns(t.Context(), r, floats(0, 14)))
	wantAsked(t, m, "[0-13 14-27]")
}

func TestCallsThatAreCutShortStillLearn(t *testing.T) {
	m, left := &meter{longest: 20}, 0
	r := readerOn(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		if left--; left < 0 {
			return modbus.Response{}, context.DeadlineExceeded
		}
		return m.RoundTrip(ctx, req)
	}))
	for range 10 {
		left = 4 // just enough, once all is known
		if readRuns(t.Context(), r, floats(0, 40)) == nil {
			return
		}
	}
	t.Errorf("no call got there: %v", m.asked)
}

func TestConcurrentCallsLearnTogether(t *testing.T) {
	m := &meter{longest: 20}
	r := readerOn(m)
	var calls sync.WaitGroup
	for i := range 8 {
		calls.Go(func() {
			if err := readRuns(t.Context(), r, floats(2*i, 30-i)); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	m.take()
	expect.OK(t, readRuns(t.Context(), r, floats(0, 30)))
	wantAsked(t, m, "[0-19 20-39 40-59]")
}

func TestNoValueIsTornByARadioPath(t *testing.T) {
	m := &meter{}
	path, err := e90dtu.NewPath(m, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2, PacketLength: 32})
	expect.OK(t, err)
	r := readerOn(modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		return path.RoundTrip(t.Context(), req) // hides the path, and the caller's context
	}))
	values := append(floats(1, 10), run{0, 1}, run{21, 25})
	for range 2 {
		expect.OK(t, readRuns(t.Context(), r, values))
		wantAsked(t, m, "[0-12 13-24]")
	}

	var name string
	err = r.Read(t.Context(), register.Input(40, &name, register.Text(14)))
	expect.Error(t, err, modbus.ErrInvalid, "input register 0x0028 (40): a read of 14 in one piece is too long for the radio's packet")
	wantAsked(t, m, "[]")
}

func TestNoValueIsTornUnderAWrapperThatBuildsItsOwnRequest(t *testing.T) {
	m := &meter{}
	path, err := e90dtu.NewPath(m, e90dtu.PathSettings{HostUnit: 1, RemoteUnit: 2, PacketLength: 32})
	expect.OK(t, err)
	r := readerOn(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		return path.RoundTrip(ctx, modbus.Request{Unit: req.Unit, Function: req.Function, Data: req.Data})
	}))
	expect.OK(t, readRuns(t.Context(), r, append(floats(1, 10), run{0, 1}, run{21, 25})))
	wantAsked(t, m, "[0-12 13-24]")
}

func TestAnyTransportMayRefuseToSplit(t *testing.T) {
	m := &meter{}
	r := readerOn(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		if req.Whole && req.Data[3] > 9 {
			return modbus.Response{}, modbus.ErrInvalid
		}
		return m.RoundTrip(ctx, req)
	}))
	expect.OK(t, readRuns(t.Context(), r, floats(0, 12)))
	m.take()
	expect.OK(t, readRuns(t.Context(), r, floats(0, 12)))
	wantAsked(t, m, "[0-7 8-15 16-23]")
}
