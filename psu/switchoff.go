package psu

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	leastPatience  = 10 * time.Second
	switchOffTries = 8
	firstPause     = 25 * time.Millisecond // it doubles, so all the pauses add up to about 3 s
)

// SwitchOff switches the output off and makes sure of it. It is the call for a
// defer: it is urgent, and works on any model and after ctx has ended.
//
// It reads the output back, and repeats a write that was lost or ignored. It
// clears a trip that could switch the output back on: low input, either
// temperature, or one whose code is unknown. Any other trip is left to be seen.
//
// It returns nil only if the output is off and will stay off until it is switched
// on, or powers up under [Group.OutputAtPowerOn]. Some supplies cannot clear a
// trip while its cause lasts: the error is then a [*TripError]. It gives up after
// eight tries or 10 s, or four times the time of [WithTimeout] if that is longer.
func (d *Device) SwitchOff(ctx context.Context) error {
	return d.base.Wrap("switch off", d.interlock.keepOff(ctx))
}

func (l *interlock) keepOff(ctx context.Context) error {
	ctx, cancel := l.detach(ctx)
	defer cancel()
	var failure error
	for try := range switchOffTries {
		if try > 0 && driver.Sleep(ctx, firstPause<<(try-1)) != nil {
			break
		}
		err := l.tryKeepOff(ctx)
		if err == nil {
			return nil
		}
		// An earlier try says more than one that never left, or that was cut short.
		if failure == nil || errors.Is(failure, modbus.ErrNotSent) || !errors.Is(err, modbus.ErrNotSent) && ctx.Err() == nil {
			failure = err
		}
		if errors.Is(err, modbus.ErrClosed) || errors.Is(err, modbus.ErrInvalid) {
			break
		}
	}
	return failure
}

func (l *interlock) tryKeepOff(ctx context.Context) error {
	var progress regmap.Progress
	err := progress.Step(regOutputOn.Name, l.switchOff(ctx))
	if err == nil {
		return l.confirmOff(ctx, &progress)
	}
	// The write may have arrived, or not have been needed.
	if l.confirmOff(ctx, &progress) == nil {
		return nil
	}
	return err
}

// confirmOff checks that the output is off, and clears a trip that could undo that.
func (l *interlock) confirmOff(ctx context.Context, progress *regmap.Progress) error {
	state, err := readSwitch(ctx, l.client)
	if err == nil && !state.outputOn && !state.staysOff() {
		if err := regTrip.Write(ctx, l.client, TripNone); err != nil {
			return progress.Check("clear the "+state.trip.String()+" trip, which may switch the output back on", err)
		}
		state, err = readSwitch(ctx, l.client)
	}
	switch {
	case err != nil:
		return progress.Check("read back", err)
	case state.outputOn:
		return fmt.Errorf("%w: the output is still on", ErrNotHeld)
	case !state.staysOff():
		return fmt.Errorf("%w: the output is off, but may come back on: %w", ErrNotHeld, &TripError{Trip: state.trip})
	}
	return nil
}
