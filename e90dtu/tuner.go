package e90dtu

import (
	"context"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/queue"
)

// A tuner shares the host between a retune and the urgent requests on its paths.
// Half way through, the remotes are on different tunings, and a switch-off that
// went out on the wrong one would be lost.
type tuner struct {
	site         *site
	tuneUrgently func(Tuning) error

	turn  queue.Queue // to take a hold, or to move the host
	holds []hold      // guarded by turn

	// These need the site's lock.
	home      Tuning // for a remote that has no sighting
	sightings map[*remote]sighting
}

// A sighting is the tuning on which the host should reach a remote, and from when.
type sighting struct {
	tuning Tuning
	from   time.Time
}

// A hold keeps the host on its tuning until released is done.
type hold struct {
	released context.Context
	cut      func() // asks for that early; it may be nil
}

// expect notes that r will be on t once pause has passed.
func (u *tuner) expect(r *remote, t Tuning, pause time.Duration) {
	u.site.do(func() { u.sightings[r] = sighting{tuning: t, from: time.Now().Add(pause)} })
}

// expectAll notes that the host is to stay on t, wherever the remotes are.
func (u *tuner) expectAll(t Tuning) {
	u.site.do(func() { u.home, u.sightings = t, map[*remote]sighting{} })
}

func (u *tuner) sightingOf(r *remote) sighting {
	return locked(u.site, func() sighting {
		if at, ok := u.sightings[r]; ok {
			return at
		}
		return sighting{tuning: u.home}
	})
}

// reach keeps the host where r hears it, until release is called.
func (u *tuner) reach(ctx context.Context, r *remote) (release func(), err error) {
	if release, err = u.hold(ctx, func() Tuning { return u.sightingOf(r).tuning }, u.tuneUrgently, nil); err != nil {
		return nil, err
	}
	if err := driver.Sleep(ctx, time.Until(u.sightingOf(r).from)); err != nil {
		release()
		return nil, err
	}
	return release, nil
}

// hold keeps the host on the wanted tuning, until release is called. If it is on
// another, the holds on that one end first, and may change what is wanted.
func (u *tuner) hold(ctx context.Context, wanted func() Tuning, tune func(Tuning) error, cut func()) (release func(), err error) {
	if err := u.turn.Take(ctx); err != nil {
		return nil, err
	}
	defer u.turn.Release()
	if t := wanted(); !locked(u.site, func() bool { return u.site.hostKnown && u.site.host.tuning == t }) {
		if err := u.endHolds(ctx); err != nil {
			return nil, err
		}
		if err := tune(wanted()); err != nil {
			return nil, err
		}
	}
	released, release := context.WithCancel(context.WithoutCancel(ctx))
	u.holds = slices.DeleteFunc(u.holds, func(h hold) bool { return h.released.Err() != nil })
	u.holds = append(u.holds, hold{released: released, cut: cut})
	return release, nil
}

func (u *tuner) endHolds(ctx context.Context) error {
	for _, h := range u.holds {
		if h.cut != nil {
			h.cut()
		}
		select {
		case <-h.released.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
