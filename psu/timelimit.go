package psu

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
)

// SwitchOnFor switches the output on as [Device.SetOutput] does, and has the
// supply itself switch it off after limit, give or take 30 s, even if the link or
// the program has died. limit is 1m to 99h59m. If the output is already on, the
// time counts from now.
//
// It overwrites Limits.Time, and clears a [TripTimeLimit]. Unlike
// [Device.SetTimeLimit], it allows for a clock that does not restart when the
// output comes on. Such a supply may trip once during the call.
func (d *Device) SwitchOnFor(ctx context.Context, limit time.Duration) error {
	mark := d.interlock.mark()
	return d.change(ctx, "switch on for a time", knownModel, func(ctx context.Context, s *supply) error {
		if _, err := timeLimit.Encode(limit); err != nil {
			return err
		}
		if err := s.admitSwitchOn(ctx); err != nil {
			return err
		}
		t := timedRun{supply: s, mark: mark, limit: limit}
		return t.start(ctx)
	})
}

// A timedRun is one call of SwitchOnFor.
type timedRun struct {
	*supply
	mark     uint64
	limit    time.Duration
	progress regmap.Progress
}

// start first assumes that the clock restarts, since the limit is then too short
// if anything. A trip shows that it does not.
func (t *timedRun) start(ctx context.Context) error {
	state, clock, err := t.readClock(ctx)
	switch {
	case err != nil:
		return err
	case state.outputOn:
		return t.try(ctx, clock)
	case state.trip != TripNone && state.trip != TripTimeLimit:
		return &TripError{Trip: state.trip}
	case state.trip == TripTimeLimit || clock >= time.Minute/2:
		if err := t.zeroClock(ctx); err != nil {
			return err
		}
	}
	err = t.try(ctx, 0)
	if tripped := (*TripError)(nil); !errors.As(err, &tripped) || tripped.Trip != TripTimeLimit {
		return err
	}
	if err := t.zeroClock(ctx); err != nil {
		return err
	}
	if _, clock, err = t.readClock(ctx); err != nil {
		return err
	}
	return t.try(ctx, clock)
}

// try switches on under a limit for a clock that is expected to stand at from.
func (t *timedRun) try(ctx context.Context, from time.Duration) error {
	if _, err := t.arm(ctx, from); err != nil {
		return err
	}
	if err := t.progress.Step(regOutputOn.Name, t.interlock.switchOn(ctx, t.mark)); err != nil {
		return err
	}
	state, clock, err := t.awaitClock(ctx, t.end(from))
	if err == nil && state.outputOn && t.end(clock) != t.end(from) {
		state, err = t.arm(ctx, clock)
	}
	if err != nil {
		return err
	}
	return t.progress.Check("read back", t.confirmOn(state, t.mark))
}

// awaitClock reads the clock after a switch-on. While the output is on with the
// clock past its limit, either the trip or the clock's restart has yet to show,
// and a limit that counted from that reading could be far too long.
func (t *timedRun) awaitClock(ctx context.Context, limit time.Duration) (switchState, time.Duration, error) {
	for polls := 0; ; polls++ {
		state, clock, err := t.readClock(ctx)
		if err != nil || !state.outputOn || clock < limit || polls == maxPolls {
			return state, clock, err
		}
		if err := driver.Sleep(ctx, pollInterval); err != nil {
			return state, clock, t.progress.Check("read the clock", err)
		}
	}
}

func (t *timedRun) end(clock time.Duration) time.Duration {
	return (min(clock, maxTimeLimit) + t.limit).Round(time.Minute)
}

func (t *timedRun) arm(ctx context.Context, clock time.Duration) (switchState, error) {
	if t.end(clock) > maxTimeLimit {
		return switchState{}, t.progress.Check("time", fmt.Errorf("the supply's clock stands at %v, and its limit ends at %v", clock, maxTimeLimit))
	}
	v, err := t.viewLimits(ctx)
	if err != nil {
		return switchState{}, t.progress.Check("read the limits", err)
	}
	want := v.held.Limits
	want.Time = t.end(clock)
	after, err := t.storeLimits(ctx, &t.progress, v, want)
	return after.switchState, err
}

// zeroClock clears the trip, which zeroes the clock of some supplies.
func (t *timedRun) zeroClock(ctx context.Context) error {
	return set(ctx, t.supply, &t.progress, regTrip, TripNone)
}

func (t *timedRun) readClock(ctx context.Context) (switchState, time.Duration, error) {
	var clock time.Duration
	live, err := t.readPanel(ctx, spanLive)
	if err == nil {
		clock, err = regOnTime.From(live.image)
	}
	return live.switchState, clock, t.progress.Check("read the clock", err)
}
