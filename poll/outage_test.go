package poll_test

import (
	"context"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/poll"
)

// addSilenced adds n points, each at a phase of its own, that are silent while down holds.
func addSilenced(p *poll.Poller, n int, down *atomic.Bool) (points []*poll.Point[int]) {
	for i := range n {
		points = append(points, poll.Add(p, strconv.Itoa(i), period, func(context.Context) (int, error) {
			if down.Load() {
				time.Sleep(2 * sec)
				return 0, modbus.ExceptionGatewayNoReply
			}
			return i, nil
		}))
		time.Sleep(700 * time.Millisecond)
	}
	return points
}

func TestPointsThatFellSilentTogetherComeBackTogether(t *testing.T) {
	for _, tt := range []struct {
		points               int
		fromStart, otherLink bool
	}{{points: 2}, {points: 3}, {points: 14}, {points: 4, fromStart: true}, {points: 4, otherLink: true}, {30, true, true}} {
		for length := sec; length < 10*time.Minute; length = length*5/4 + sec {
			synctest.Test(t, func(t *testing.T) {
				p, down := poll.New(), new(atomic.Bool)
				down.Store(tt.fromStart)
				start(t, p)
				if tt.otherLink {
					new(unit).add(p, sec)
				}
				points := addSilenced(p, tt.points, down)
				down.Store(true)
				time.Sleep(length)
				down.Store(false)
				time.Sleep(4 * period)
				for _, point := range points {
					if point.Latest().Err != nil {
						t.Errorf("%+v for %v: point %s has %+v", tt, length, point.Name(), point.Stats())
					}
				}
			})
		}
	}
}

func TestPointsThatFellSilentTogetherStillBackOff(t *testing.T) {
	for _, tt := range []struct {
		points    int
		otherLink bool
	}{{1, false}, {2, true}, {4, true}, {4, false}, {14, false}} {
		synctest.Test(t, func(t *testing.T) {
			p, down := poll.New(), new(atomic.Bool)
			start(t, p)
			if tt.otherLink {
				new(unit).add(p, sec)
			}
			points := addSilenced(p, tt.points, down)
			down.Store(true)
			time.Sleep(time.Hour)
			for _, point := range points {
				if s := point.Stats(); s.Silences < 58 || s.Silences > 63 || s.Backoff != time.Minute {
					t.Errorf("%+v: want a try each minute for an hour, got %+v", tt, s)
				}
			}
		})
	}
}

func TestDeadUnitsBackOffBesideARarePoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, down := poll.New(), new(atomic.Bool)
		start(t, p)
		new(unit).add(p, 5*time.Minute)
		dead := addSilenced(p, 2, down)[0]
		down.Store(true)
		time.Sleep(time.Hour)
		if s := dead.Stats(); s.Silences > 66 {
			t.Errorf("want a try each minute once the rare point has answered, got %+v", s)
		}
	})
}

func TestAFlakyUnitDoesNotWakeADeadOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, down := poll.New(), new(atomic.Bool)
		down.Store(true)
		flaky := &unit{}
		for range 300 {
			flaky.errs = append(flaky.errs, modbus.ErrTimeout, nil)
		}
		flaky.add(p, period)
		dead := addSilenced(p, 1, down)[0]
		runFor(t, p, time.Hour)
		if s := dead.Stats(); s.Reads > 63 {
			t.Errorf("want a try each minute for an hour, got %+v", s)
		}
	})
}
