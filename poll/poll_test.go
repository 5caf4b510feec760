package poll_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/poll"
)

const sec = time.Second

var errUnsent = fmt.Errorf("%w: %w", modbus.ErrNotSent, context.DeadlineExceeded)

// A unit gives its reads the errors and durations that are listed, and then
// succeeds at once. Its value is the number of the read.
type unit struct {
	errs  []error
	takes []time.Duration

	born  time.Time
	began []float64 // seconds
}

func (u *unit) add(p *poll.Poller, period time.Duration, opts ...poll.Option) *poll.Point[int] {
	u.born = time.Now()
	return poll.Add(p, fmt.Sprintf("%p", u), period, func(ctx context.Context) (int, error) {
		n := len(u.began)
		u.began = append(u.began, time.Since(u.born).Seconds())
		if n < len(u.takes) {
			select {
			case <-time.After(u.takes[n]):
			case <-ctx.Done():
				return -1, ctx.Err()
			}
		}
		if n < len(u.errs) && u.errs[n] != nil {
			return -1, fmt.Errorf("read %d: %w", n+1, u.errs[n])
		}
		return n + 1, nil
	}, opts...)
}

func runFor(t *testing.T, p *poll.Poller, d time.Duration) {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	p.Run(ctx)
}

// start runs p until the test ends.
func start(t *testing.T, p *poll.Poller) {
	var running sync.WaitGroup
	running.Go(func() { p.Run(t.Context()) })
	t.Cleanup(running.Wait)
}

func TestSchedule(t *testing.T) {
	const ms = time.Millisecond
	timeout, noReply := modbus.ErrTimeout, modbus.ExceptionGatewayNoReply
	unsentTimeout := errors.Join(modbus.ErrNotSent, timeout)
	for name, tt := range map[string]struct {
		unit   unit
		period time.Duration
		opts   []poll.Option
		want   []float64
	}{
		"no drift":               {unit{takes: []time.Duration{300 * ms, 4999 * ms, sec}}, 5 * sec, nil, []float64{0, 5, 10, 15}},
		"no burst after a stall": {unit{takes: []time.Duration{0, 23 * sec}}, 5 * sec, nil, []float64{0, 5, 30, 35}},
		"each kind of silence": {unit{errs: []error{timeout, noReply, context.DeadlineExceeded, timeout, timeout}}, 5 * sec, nil,
			[]float64{0, 10, 30, 70, 130, 190, 195}},
		"back to its own phase": {unit{errs: []error{timeout, timeout}}, 45 * sec, nil, []float64{0, 60, 120, 180, 225}},
		"never below its period": {unit{errs: []error{timeout, timeout}, takes: []time.Duration{sec, sec}}, 300 * sec, nil,
			[]float64{0, 300, 600, 900}},
		"other errors": {unit{errs: []error{modbus.ExceptionBusy, modbus.ExceptionGatewayNoPath, modbus.ErrBadReply, io.EOF}}, 5 * sec, nil,
			[]float64{0, 5, 10, 15, 20}},
		"an exception ends it": {unit{errs: []error{timeout, timeout, modbus.ExceptionIllegalAddress}}, 5 * sec, nil, []float64{0, 10, 30, 35}},
		"not sent": {unit{errs: []error{errUnsent, errUnsent, timeout, errUnsent, errUnsent, timeout}}, 5 * sec, nil,
			[]float64{0, 5, 10, 20, 30, 40, 60, 65}},
		"not sent, whatever the cause": {unit{errs: []error{unsentTimeout, timeout, unsentTimeout, unsentTimeout}, takes: []time.Duration{2 * sec, 0, 2 * sec}},
			5 * sec, nil, []float64{0, 5, 15, 25, 35, 40}},
		"slow silence": {unit{errs: []error{timeout, timeout}, takes: []time.Duration{40 * sec, 40 * sec}}, 30 * sec, nil,
			[]float64{0, 100, 200, 240}},
		"a deadline": {unit{takes: []time.Duration{time.Hour}}, 5 * sec, []poll.Option{poll.WithTimeout(2 * sec)}, []float64{0, 12, 20}},
		"a shorter back-off": {unit{errs: []error{timeout, timeout, timeout}}, 5 * sec, []poll.Option{poll.WithMaxBackoff(15 * sec)},
			[]float64{0, 10, 25, 40, 45}},
		"no back-off": {unit{errs: []error{timeout, timeout}}, 5 * sec, []poll.Option{poll.WithMaxBackoff(0)}, []float64{0, 5, 10}},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := poll.New(tt.opts...)
			tt.unit.add(p, tt.period)
			runFor(t, p, time.Duration(tt.want[len(tt.want)-1]+1)*sec)
			if fmt.Sprint(tt.unit.began) != fmt.Sprint(tt.want) {
				t.Errorf("%s: reads began at %v, want %v", name, tt.unit.began, tt.want)
			}
		})
	}
}

func TestLatestKeepsTheLastGoodValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, u := poll.New(), &unit{errs: []error{nil, errUnsent, modbus.ErrBadReply, modbus.ErrTimeout}, takes: []time.Duration{11 * sec, 0, 0, sec}}
		point := u.add(p, 5*sec)
		start(t, p)
		time.Sleep(10 * sec)
		expect.Value(t, poll.Sample[int]{})(point.Latest(), nil)

		time.Sleep(20 * sec)
		got := point.Latest()
		if got.Value != 1 || got.Time.Sub(u.born) != 11*sec || !errors.Is(got.Err, modbus.ErrTimeout) {
			t.Errorf("got %+v", got)
		}
		expect.Value(t, poll.Stats{Reads: 4, Failures: 3, Silences: 1, NotSent: 1, Skipped: 2, Took: sec, Backoff: 10 * sec})(point.Stats(), nil)

		time.Sleep(10 * sec)
		expect.Value(t, 5)(point.Latest().Value, point.Latest().Err)
	})
}

func TestPointsComeWhileItRunsAndDoNotWaitForEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, late := poll.New(), &unit{}
		poll.Add(p, "stuck", sec, func(ctx context.Context) (int, error) {
			time.Sleep(1500 * time.Millisecond)
			late.add(p, 2*sec)
			<-ctx.Done()
			return 0, ctx.Err()
		})
		runFor(t, p, 6*sec)
		expect.Value(t, "[0 2 4]")(fmt.Sprint(late.began), nil)
	})
}

func TestRunWaitsForItsReadsAndCanRunAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, u, began := poll.New(), &unit{}, time.Now()
		u.add(p, 4*sec)
		slow := poll.Add(p, "slow", sec, func(ctx context.Context) (int, error) {
			<-ctx.Done()
			time.Sleep(3 * sec)
			return 0, ctx.Err()
		})
		time.Sleep(sec)
		var runs sync.WaitGroup
		runs.Go(func() { runFor(t, p, 5*sec) })
		time.Sleep(sec)
		runFor(t, p, 12*sec) // gets its turn at 9 s
		expect.Value(t, 17*sec)(time.Since(began), slow.Latest().Err)
		runs.Wait()
		time.Sleep(time.Hour)
		expect.Value(t, "[1 5 9 13]")(fmt.Sprint(u.began), nil)
	})
}

func TestBadPointsAreNeverRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := poll.New()
		never := func(context.Context) (int, error) { t.Error("a bad point was read"); return 0, nil }
		good := poll.Add(p, "a", sec, func(context.Context) (int, error) { return 7, nil })
		bad := map[string]*poll.Point[int]{
			`poll "a": another point has this name`: poll.Add(p, "a", sec, never),
			"period 0s is not above zero":           poll.Add(p, "b", 0, never),
			"period -1s is not above zero":          poll.Add(p, "b", -sec, never),
			"the read function is nil":              poll.Add[int](p, "b", sec, nil),
			"timeout -1s is negative":               poll.Add(p, "b", sec, never, poll.WithTimeout(-sec)),
			"back-off -1s is negative":              poll.Add(p, "b", sec, never, poll.WithMaxBackoff(-sec)),
		}
		runFor(t, p, 3*sec)
		expect.Value(t, 7)(good.Latest().Value, good.Latest().Err)
		for want, point := range bad {
			expect.Error(t, point.Latest().Err, modbus.ErrInvalid, want)
			var last error
			for _, err := range point.Samples(t.Context()) {
				last = err
			}
			expect.Error(t, last, modbus.ErrInvalid, want)
		}
	})
}

func TestSamples(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, u := poll.New(), &unit{errs: []error{nil, nil, io.EOF}}
		point := u.add(p, sec)
		start(t, p)
		time.Sleep(1500 * time.Millisecond)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var got []string
		for s, err := range point.Samples(ctx) {
			switch got = append(got, fmt.Sprint(s.Value, s.Err, errors.Is(err, modbus.ErrEventsMissed))); len(got) {
			case 3:
				time.Sleep(100500 * time.Millisecond) // reads 5 to 104 pass
			case 6:
				cancel()
			}
		}
		expect.Value(t, "[2 <nil> false 2 read 3: EOF false 4 <nil> false 0 <nil> true 41 <nil> false 42 <nil> false]")(fmt.Sprint(got), nil)
	})
}

func TestAPanicFailsOnlyItsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, reads := poll.New(), 0
		point := poll.Add(p, "a", sec, func(context.Context) (int, error) {
			if reads++; reads == 2 {
				panic("oops")
			}
			return reads, nil
		})
		start(t, p)
		time.Sleep(1500 * time.Millisecond)
		if s := point.Latest(); s.Value != 1 || !strings.Contains(fmt.Sprint(s.Err), "panicked: oops") {
			t.Errorf("got %+v", s)
		}
		time.Sleep(sec)
		expect.Value(t, 3)(point.Latest().Value, point.Latest().Err)
	})
}

// The living unit gets the line just before its deadline, and so backs off too.
func TestAUnitDoesNotStayInStepWithADeadOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, line := poll.New(poll.WithTimeout(sec)), make(chan struct{}, 1)
		answerAfter := func(d time.Duration) func(context.Context) (int, error) {
			return func(ctx context.Context) (int, error) {
				line <- struct{}{}
				defer func() { <-line }()
				select {
				case <-time.After(d):
					return 1, nil
				case <-ctx.Done():
					return 0, ctx.Err()
				}
			}
		}
		start(t, p)
		poll.Add(p, "dead", period, answerAfter(time.Hour))
		time.Sleep(10 * time.Millisecond)
		living := poll.Add(p, "living", period, answerAfter(30*time.Millisecond))
		time.Sleep(3 * period)
		if s := living.Stats(); s.Silences == 0 || living.Latest().Time.IsZero() {
			t.Errorf("want a silence and then a value, got %+v", s)
		}
	})
}
