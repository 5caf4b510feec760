package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Retune changes the tuning of this host and of the remote at remoteUnit, and
// returns the path through them. d's other paths follow, but any other remote of
// this host is left behind: see [Device.RetuneAll]. edit gets the tuning in force,
// and must not change settings through d itself. An end that alone has
// [BroadcastAddress] keeps it.
//
// Once every change is checked, Retune writes to the remote, reboots it, writes
// to the host, and reads the remote again. The reboot also applies whatever
// else the remote has stored, and sets its DO to the power-on state.
//
// If a packet is lost, Retune looks for the remote under each tuning that it can
// be running on, and goes on from there. If it cannot finish, it undoes what it
// can, and the error is a [*RetuneError]. After any other error nothing has been
// written.
//
// Stopping half way would strand the remote, so the undoing and all steps after
// the reboot go on when ctx ends. A search gives up after ten timeouts on each
// tuning. Meanwhile an urgent request on one of d's paths takes the host to its
// remote's tuning, and other requests may time out.
//
// With an edit that changes nothing, Retune only makes the remote store the
// tuning in force, and does not reboot it. If nothing reads back as different it
// writes all seven settings, since a remote may hide what it has stored.
func (d *Device) Retune(ctx context.Context, remoteUnit uint8, edit func(*Tuning) error, opts ...PathOption) (*Path, error) {
	var path *Path
	err := d.base.Exclusive(ctx, fmt.Sprintf("retune with unit %d", remoteUnit), func(ctx context.Context) error {
		r, err := d.newRetune(ctx, []uint8{remoteUnit}, opts)
		if err != nil {
			return err
		}
		defer r.shareHost(ctx)()
		if err := r.planPair(ctx, edit); err != nil {
			return err
		}
		if err := r.run(ctx); err != nil {
			return err
		}
		path = r.members[0].path
		if locked(d.site, func() bool { return path.target() != nil && r.hostListens && !path.far.settled() }) {
			_ = path.locate(ctx, regmap.Image{}) // it has moved, or else the path's first request finds out
		}
		return nil
	})
	return path, err
}

// RetuneAll is [Device.Retune] for this host and all the listed remotes. edit gets
// the host's tuning. Each remote keeps its own LoRa address, unless it shares the
// host's and has to move with it. A host address that a remote could not hear is
// refused.
//
// It moves all or none. If a remote is silent before its reboot is certain, the
// others and the host go back to the old tuning. The error is then a
// [*RetuneError], which names every remote that is astray. The same call again
// finishes the job, also from a new process: it looks for each remote on the old
// tuning, on the new, and on each mix that a restart half way can have left.
// After any other error, nothing has been changed.
func (d *Device) RetuneAll(ctx context.Context, remoteUnits []uint8, edit func(*Tuning) error, opts ...PathOption) error {
	return d.base.Exclusive(ctx, "retune", func(ctx context.Context) error {
		r, err := d.newRetune(ctx, remoteUnits, opts)
		if err != nil {
			return err
		}
		defer r.shareHost(ctx)()
		r.all = true
		if err := r.choose(edit); err != nil {
			return err
		}
		err = r.planAll(ctx)
		switch {
		case err == nil:
			return r.run(ctx)
		case slices.ContainsFunc(r.members, func(m *member) bool { return m.lost }):
			return r.retreat(ctx, err)
		case r.leaveHost(context.WithoutCancel(ctx), r.old) != nil: // a search may have moved it
			return r.failure(err, nil)
		}
		return err
	})
}

// A retune is one call of Retune or RetuneAll. Its tunings are the site's; hostOn
// and member.on give each radio's.
type retune struct {
	host    *Device
	tuner   *tuner
	members []*member
	all     bool // it is RetuneAll

	old, wanted Tuning
	steps       []Tuning           // from wanted back to old, one write apart
	unknown     modbus.UnknownKeys // in old
	hostListens bool               // it keeps the broadcast address, and the tunings have the remote's

	patience int  // how often a step is tried
	wrote    bool // a write has left
	answers  int  // from any remote so far
}

func (d *Device) newRetune(ctx context.Context, units []uint8, opts []PathOption) (*retune, error) {
	if len(units) == 0 {
		return nil, errs.Invalidf("no remote is listed")
	}
	r := &retune{host: d, patience: firstPatience}
	for i, unit := range units {
		p := d.newPath(unit, opts)
		if p.invalid != nil {
			return nil, p.invalid
		}
		if slices.Contains(units[:i], unit) {
			return nil, errs.Invalidf("unit %d is listed twice", unit)
		}
		r.members = append(r.members, r.newMember(p))
	}
	if err := r.members[0].path.meetHost(ctx); err != nil {
		return nil, err
	}
	d.site.do(func() { r.old, r.unknown = d.site.host.tuning, d.site.host.unknown })
	for _, m := range r.members {
		m.at = r.old
	}
	return r, nil
}

// shareHost lets urgent requests move the host too, until stop is called.
func (r *retune) shareHost(ctx context.Context) (stop func()) {
	// With the retune's own context, their writes do not count as overtaking it.
	urgent, s := modbus.Urgent(context.WithoutCancel(ctx)), r.host.site
	r.tuner = &tuner{site: s, tuneUrgently: func(t Tuning) error {
		_, err := r.writeHost(urgent, t)
		return err
	}}
	r.tuner.expectAll(r.old)
	s.do(func() { s.tuner = r.tuner })
	return func() { s.do(func() { s.tuner = nil }) }
}

// choose lets edit make the wanted tuning.
func (r *retune) choose(edit func(*Tuning) error) (err error) {
	if r.wanted, err = regmap.Edit(r.old, edit); err != nil {
		return err
	}
	writes, err := r.old.writesTo(r.wanted)
	if err != nil {
		return err
	}
	r.steps = []Tuning{r.old}
	for _, w := range writes {
		r.steps = slices.Insert(r.steps, 0, r.steps[0].taking(w.Addr, r.wanted))
	}
	return nil
}

// planPair reads and checks all for Retune, whose edit may get the remote's address.
func (r *retune) planPair(ctx context.Context, edit func(*Tuning) error) error {
	m := r.members[0]
	p := m.path
	if err := r.read(ctx, m); err != nil {
		return p.explain(err)
	}
	if err := p.checkRemote(m.image); err != nil {
		return err
	}
	if locked(p.site, p.seeksAddress) {
		_ = p.locate(ctx, m.image) // a retune reaches the remote at any address
	}
	switch own := r.ownAddress(m); {
	case r.old.Address == BroadcastAddress:
		r.hostListens, r.old.Address = own != BroadcastAddress, own
	case own == BroadcastAddress:
		m.keptAddress = &own
	}
	m.at = r.old
	if err := r.choose(edit); err != nil {
		return err
	}
	if err := r.check(ctx, m); err != nil {
		return err
	}
	return cmp.Or(p.finishSurvey(ctx, m.device, m.image), ctx.Err())
}

// planAll looks for every remote, also after one is missed, so that the error can
// name all that are astray.
func (r *retune) planAll(ctx context.Context) error {
	r.patience = fullPatience
	var missed error
	for _, m := range r.members {
		err := r.meet(ctx, m)
		if err == nil {
			err = cmp.Or(m.path.checkRemote(m.image), r.check(ctx, m))
		}
		if err == nil {
			continue
		}
		if err = r.blame(m, err); !m.lost {
			return errors.Join(missed, err)
		}
		missed = cmp.Or(missed, err)
	}
	return cmp.Or(missed, ctx.Err())
}

// meet reads a remote of RetuneAll, and decides whether it keeps its address.
func (r *retune) meet(ctx context.Context, m *member) error {
	if m.image != nil {
		return nil
	}
	if err := r.read(ctx, m); err != nil {
		return err
	}
	switch own := r.ownAddress(m); {
	case r.old.Address == BroadcastAddress, own == BroadcastAddress:
		m.keptAddress = &own
	case r.wanted.Address == BroadcastAddress:
		m.keptAddress = &r.old.Address
	}
	return nil
}

// ownAddress returns the LoRa address that m runs on, as far as that is known.
func (r *retune) ownAddress(m *member) uint16 {
	return locked(r.host.site, func() uint16 {
		if far := m.path.far; far.located {
			return far.addresses[0]
		}
		return m.image[regAddress.Addr]
	})
}

// check refuses a retune after which m would not work.
func (r *retune) check(ctx context.Context, m *member) error {
	if own := m.on(r.wanted).Address; !hearEachOther(r.hostOn(r.wanted).Address, own) {
		return errs.Invalidf("the remote keeps its LoRa address %d, and would not hear a host at %d", own, r.wanted.Address)
	}
	shortens := r.wanted.PacketLength < r.old.PacketLength
	err := m.device.readMissing(ctx, m.image, regUnit.Span())
	if err == nil && shortens {
		err = m.device.readMissing(ctx, m.image, pollTableSpans...)
	}
	if err != nil {
		return fmt.Errorf("read the remote: %w", err)
	}
	stored := locked(r.host.site, m.path.far.stored)
	if unit := stored[regUnit.Addr]; unit != uint16(m.path.unit) {
		return fmt.Errorf("%w: the remote has stored unit %d, and would answer to that after the reboot; reboot it first", ErrMismatch, unit)
	}
	if shortens {
		if err := checkFit(r.wanted.PacketLength, entriesIn(stored)...); err != nil {
			return err
		}
	}
	before, err := alarmTable.OrUnknown(unknownKeys).Decode(stored)
	after := before
	before.Tuning, after.Tuning = r.old, r.wanted
	return cmp.Or(err, checkAlarmWakes(before, after))
}

// run has all remotes store the new tuning before any is rebooted, and moves the
// host last. So wherever it is cut off, the next call can tell both tunings.
func (r *retune) run(ctx context.Context) error {
	r.patience = fullPatience
	for _, m := range r.members {
		if err := r.store(ctx, m, r.wanted); err != nil {
			return r.retreat(ctx, r.blame(m, err))
		}
	}
	if err := ctx.Err(); err != nil && r.old != r.wanted {
		return r.retreat(ctx, err)
	}
	ctx = context.WithoutCancel(ctx)
	r.settle(ctx, r.wanted)

	var cause error
	for _, m := range r.members {
		if m.done {
			continue
		}
		err := r.blame(m, cmp.Or(m.err, errors.New("the remote has not taken on the new tuning")))
		if !m.lost || !m.restarted {
			return r.retreat(ctx, err)
		}
		cause = cmp.Or(cause, err) // it is on the new tuning if it is on any
	}
	return r.finish(ctx, r.wanted, cause)
}

// retreat takes all back to the old tuning, whether or not ctx has ended.
func (r *retune) retreat(ctx context.Context, cause error) error {
	ctx = context.WithoutCancel(ctx)
	first := r.members[0]
	if !r.all && first.lost && first.reboots > 0 {
		return r.finish(ctx, r.wanted, cause)
	}
	for _, m := range r.members {
		m.done = false
	}
	r.settle(ctx, r.old)
	if !r.all && !first.lost {
		return r.finish(ctx, first.at, cause)
	}
	return r.finish(ctx, r.old, cause)
}

// finish leaves the host on t, and returns the call's result.
func (r *retune) finish(ctx context.Context, t Tuning, cause error) error {
	switch err := r.leaveHost(ctx, t); {
	case err != nil:
		return r.failure(cmp.Or(cause, err), nil)
	case cause != nil:
		return r.failure(cause, &t)
	}
	return nil
}

// blame names m in err, where there may be several remotes.
func (r *retune) blame(m *member, err error) error {
	if r.all {
		return fmt.Errorf("unit %d: %w", m.path.unit, err)
	}
	return err
}

// hostOn returns the host's own settings when the site is on t.
func (r *retune) hostOn(t Tuning) Tuning {
	if r.hostListens {
		t.Address = BroadcastAddress
	}
	return t
}
