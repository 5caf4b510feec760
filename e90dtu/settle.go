package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// restartPause is the wait after a reboot, and between two tries. How long
	// a radio takes to start is not published; the tries cover a slower one.
	restartPause = time.Second

	// settleTries is how often each step of a search is tried, since any one
	// packet can be lost.
	settleTries = 3
)

// settle finds the remote, and makes both radios store the tuning that it runs
// on. The result says how far that got, and its Err is the first failure.
func (r *retune) settle(ctx context.Context) *RetuneError {
	result := &RetuneError{Old: r.old, New: r.wanted}
	for range settleTries {
		t, holds, err := r.find(ctx)
		if err != nil {
			result.Err = cmp.Or(result.Err, err)
			break
		}
		r.likely, result.Found = []Tuning{t}, true
		if err = r.store(ctx, holds, t); err == nil {
			result.Current, result.Settled = &t, true
			return result
		}
		result.Err = cmp.Or(result.Err, err)
	}
	for range settleTries {
		if r.tuneHost(ctx, r.likely[0]) == nil {
			result.Current = &r.likely[0]
			break
		}
	}
	return result
}

// find returns the tuning on which the remote answers, with the host on it, and
// what the remote holds.
func (r *retune) find(ctx context.Context) (Tuning, survey, error) {
	var first error
	for _, t := range slices.Concat(slices.Repeat(r.likely, settleTries), r.stored) {
		holds, err := r.try(ctx, t)
		if err == nil {
			return t, holds, nil
		}
		if first = cmp.Or(first, err); errors.Is(err, modbus.ErrClosed) {
			break
		}
		time.Sleep(restartPause)
	}
	return Tuning{}, survey{}, first
}

func (r *retune) try(ctx context.Context, t Tuning) (survey, error) {
	if err := r.tuneHost(ctx, t); err != nil {
		return survey{}, fmt.Errorf("tune the host: %w", err)
	}
	s := r.settingsFor(t)
	s.EarlyWakeUp = max(s.EarlyWakeUp, r.margin) // it may not be running on what it has stored
	r.path.use(s)
	holds, err := r.path.remote.survey(ctx)
	if err != nil {
		return survey{}, fmt.Errorf("read the remote: %w", err)
	}
	return holds, nil
}

// tuneHost reads the host each time, because a write that failed may have been
// applied.
func (r *retune) tuneHost(ctx context.Context, t Tuning) error {
	host, err := r.device.survey(ctx)
	if err != nil {
		return err
	}
	writes, err := host.tuning.writesTo(r.hostOn(t))
	if err != nil {
		return err
	}
	return regmap.Apply(ctx, r.device.base.Client, writes...)
}
