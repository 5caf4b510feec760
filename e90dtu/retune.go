package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// Retune changes the tuning of this host and of the remote at remoteUnit, and
// returns the path through them. Paths made before are out of date, and any
// other remote of this host is left behind. edit gets the tuning in force, and
// must not change settings through d itself. An end that alone has
// [BroadcastAddress] keeps it.
//
// Once every change is checked, Retune writes to the remote, reboots it, writes
// to the host, and reads the remote again. The reboot also applies whatever
// else the remote has stored, and sets its DO to the power-on state.
//
// If a step fails, Retune looks for the remote under each tuning that it can be
// running on, leaves the host on that one, and undoes what the remote has
// stored but not applied. Unless that is the new tuning after all, the error is
// a [*RetuneError]. After any other error nothing has been written.
//
// Stopping half way would strand the remote, so this search and all steps after
// the reboot go on when ctx ends. They give up after about a dozen timeouts.
//
// With an edit that changes nothing, Retune only makes the remote store the
// tuning in force, and does not reboot it.
func (d *Device) Retune(ctx context.Context, remoteUnit uint8, edit func(*Tuning) error, opts ...PathOption) (*Path, error) {
	var path *Path
	err := d.base.Exclusive(ctx, fmt.Sprintf("retune with unit %d", remoteUnit), func(ctx context.Context) error {
		r, err := d.planRetune(ctx, remoteUnit, edit, opts)
		if err == nil {
			err = r.run(ctx)
		}
		if err == nil {
			path = r.path
			path.use(r.settingsFor(r.wanted))
		}
		return err
	})
	return path, err
}

// A RetuneError says where a failed [Device.Retune] has left the pair.
type RetuneError struct {
	Old, New Tuning

	// Current is the tuning that the host has been left on, or nil if the host
	// stopped answering. It is Old, New, or a mix of them if the remote lost
	// power between two writes.
	Current *Tuning

	// Found says that the remote answered on Current. If it did not, Current is
	// New once the reboot may have reached it, and otherwise Old.
	Found bool

	// Settled says that the remote has also stored Current, so the pair works
	// and survives a restart. If it is false, run Retune again as soon as the
	// remote can be reached, with the host on Old or on New.
	Settled bool

	Err error // what went wrong first
}

// Error gives the cause, and then the state of the pair.
func (e *RetuneError) Error() string {
	if e.Current == nil {
		return fmt.Sprintf("%v; the host does not answer, and each radio may be on the old tuning (%v), the new (%v) or a mix", e.Err, e.Old, e.New)
	}
	which := "a mix of the old and the new tuning"
	switch *e.Current {
	case e.Old:
		which = "the old tuning"
	case e.New:
		which = "the new tuning"
	}
	switch which = fmt.Sprintf("%s (%v)", which, *e.Current); {
	case e.Settled:
		return fmt.Sprintf("%v; the pair works on %s", e.Err, which)
	case e.Found:
		return fmt.Sprintf("%v; the remote answered on %s, and the host is on that; retune again before the remote restarts, or what it has stored may cut it off", e.Err, which)
	}
	return fmt.Sprintf("%v; the remote answers on neither tuning, and the host is on %s; retune again once it can be reached", e.Err, which)
}

// Unwrap returns the cause.
func (e *RetuneError) Unwrap() error { return e.Err }

// A retune is one call of Retune. Its tunings are the pair's; hostOn and
// remoteOn give each end's.
type retune struct {
	*pair
	device      *Device
	old, wanted Tuning
	margin      time.Duration

	hostListens, remoteListens bool // that end alone has the broadcast address

	likely []Tuning // what the remote is thought to run on, the likeliest first
	stored []Tuning // all that it may have stored, and so could restart with
}

func (d *Device) planRetune(ctx context.Context, remoteUnit uint8, edit func(*Tuning) error, opts []PathOption) (*retune, error) {
	p, err := d.findPair(ctx, remoteUnit, opts)
	if err != nil {
		return nil, err
	}
	r := &retune{pair: p, device: d, old: p.host.tuning, margin: p.settings.EarlyWakeUp}
	host, remote := r.old.Address, p.expected(p.remote.tuning.Address).Address
	r.hostListens = host == BroadcastAddress && remote != host
	r.remoteListens = remote == BroadcastAddress && remote != host
	if r.hostListens {
		r.old.Address = remote
	}
	if r.wanted, err = regmap.Edit(r.old, edit); err != nil {
		return nil, err
	}
	if err := r.check(ctx); err != nil {
		return nil, err
	}
	if err := p.readTimes(ctx); err != nil {
		return nil, err
	}
	r.likely = []Tuning{r.old}
	return r, ctx.Err()
}

func (r *retune) check(ctx context.Context) error {
	if _, err := r.old.writesTo(r.wanted); err != nil {
		return err
	}
	before, err := alarmTable.Decode(r.remote.image)
	if err != nil {
		return fmt.Errorf("read the remote: %w", err)
	}
	after := before
	before.Tuning, after.Tuning = r.old, r.wanted
	if err := checkAlarmWakes(before, after); err != nil {
		return err
	}
	switch unit, err := regUnit.Read(ctx, r.path.remote.base.Client); {
	case err != nil:
		return fmt.Errorf("read the remote: %w", err)
	case unit != r.settings.RemoteUnit:
		return fmt.Errorf("%w: the remote has stored unit %d, and would answer to that after the reboot; reboot it first", ErrMismatch, unit)
	}
	return nil
}

func (r *retune) run(ctx context.Context) error {
	cause := r.store(ctx, r.remote, r.wanted)
	unconfirmed := false
	switch {
	case cause != nil:
	case r.old == r.wanted:
		return nil
	case r.remoteOn(r.old) == r.remoteOn(r.wanted):
		r.likely = []Tuning{r.wanted}
	default:
		cause = r.reboot(ctx)
		unconfirmed = cause != nil
	}
	ctx = context.WithoutCancel(ctx)
	result := r.settle(ctx)
	if unconfirmed && r.succeeded(result) {
		// Some differences do not keep two radios from hearing each other, so
		// an answer is no proof that the remote has restarted.
		_ = r.reboot(ctx) // settle finds out what came of it
		result = r.settle(ctx)
	}
	if r.succeeded(result) {
		return nil
	}
	result.Err = cmp.Or(cause, result.Err, errors.New("the remote has not taken on the new tuning"))
	return result
}

func (r *retune) succeeded(result *RetuneError) bool {
	return result.Settled && *result.Current == r.wanted
}

// store makes the remote, which holds what the survey says, store t.
func (r *retune) store(ctx context.Context, holds survey, t Tuning) error {
	writes, err := holds.tuning.writesTo(r.remoteOn(t))
	if err != nil {
		return err
	}
	image := maps.Clone(holds.image)
	r.noteStored(image)
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
		r.noteStored(image)
		if err := w.Send(ctx, r.path.remote.base.Client); err != nil {
			return fmt.Errorf("write the remote's %s: %w", w.Name, err)
		}
	}
	return nil
}

func (r *retune) noteStored(image regmap.Image) {
	c, err := tuningTable.Decode(image)
	if r.remoteListens {
		c.Tuning.Address = r.old.Address
	}
	if err == nil && !slices.Contains(r.stored, c.Tuning) {
		r.stored = append(r.stored, c.Tuning)
	}
}

func (r *retune) reboot(ctx context.Context) error {
	err := r.path.remote.command(ctx, addrReboot)
	switch {
	case err == nil:
		r.likely = []Tuning{r.wanted}
	case errors.Is(err, modbus.ErrOutcomeUnknown):
		r.likely = []Tuning{r.wanted, r.old}
	}
	time.Sleep(restartPause)
	if err != nil {
		return fmt.Errorf("reboot the remote: %w", err)
	}
	return nil
}

func (r *retune) hostOn(t Tuning) Tuning {
	if r.hostListens {
		t.Address = BroadcastAddress
	}
	return t
}

func (r *retune) remoteOn(t Tuning) Tuning {
	if r.remoteListens {
		t.Address = BroadcastAddress
	}
	return t
}

// settingsFor returns the path to the remote once the pair is on t.
func (r *retune) settingsFor(t Tuning) PathSettings {
	s := r.settings.clone().tuned(t)
	if s.Target != nil {
		s.Target.Channel = t.Channel
		if t.Address != r.old.Address && s.Target.Address != BroadcastAddress {
			s.Target.Address = t.Address
		}
	}
	return s
}
