package e90dtu

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A member is one remote in a retune.
type member struct {
	path        *Path
	device      *Device      // its requests are repeated, wherever the remote is found
	image       regmap.Image // as first read; nil until then
	keptAddress *uint16      // its LoRa address, unless that changes with the tuning

	at            Tuning   // where it was last heard, or should be after a reboot
	mayBeOn       []Tuning // besides that, by now
	mayHaveStored []Tuning

	touched     bool    // it has been written to
	confirmed   *Tuning // it has stored all of this
	reboots     int     // that may have reached it since
	restarted   bool    // one of them has
	needsReboot bool    // to run on what it has confirmed
	done        bool    // it does run on that

	lost     bool
	lostAt   int // the retune's count of answers then
	searches int // that have failed
	err      error
}

func (r *retune) newMember(p *Path) *member {
	m := &member{path: p}
	m.device = p.remoteOn(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		return r.insist(ctx, m, req)
	}))
	return m
}

// on returns the remote's own settings when the site is on t.
func (m *member) on(t Tuning) Tuning {
	if m.keptAddress != nil {
		t.Address = *m.keptAddress
	}
	return t
}

func (r *retune) read(ctx context.Context, m *member) error {
	image := regmap.Image{}
	if err := m.device.readBlocks(ctx, image, radioBlock, featureBlock); err != nil {
		return err
	}
	m.image = image
	r.host.site.do(func() { m.path.far.via = cmp.Or(m.path.far.via, m.path) })
	return nil
}

// settle makes every remote that can be reached store goal, and run on it.
func (r *retune) settle(ctx context.Context, goal Tuning) {
	const passes, mostSearches = 2, 3
	for range passes {
		for _, m := range r.members {
			// If another has answered since, it may have been the air that was out.
			if m.lost && m.lostAt != r.answers && m.searches < mostSearches {
				m.lost = false
				r.find(ctx, m)
			}
			if m.lost || m.done {
				continue
			}
			if m.err = r.meet(ctx, m); m.err == nil {
				m.err = r.store(ctx, m, goal)
			}
		}
		r.restart(ctx, goal)
	}
}

// store makes m store goal. A remote may read back what it runs on, so a setting
// that this or an earlier call may have changed is written whatever it reads.
//
// The way back is the way there in reverse. So a restart at any moment leaves the
// remote on one of the retune's steps, where a later call can find it.
func (r *retune) store(ctx context.Context, m *member, goal Tuning) error {
	if m.confirmed != nil && *m.confirmed == goal {
		return nil
	}
	far, want := m.path.far, m.on(goal)
	stored := surveyOf(locked(r.host.site, far.stored))
	differs := func(w regmap.Write) bool {
		return stored.differs(w, want) || locked(r.host.site, func() bool { return far.unsure[w.Addr] })
	}
	writes := r.writable(want)
	if goal != r.wanted {
		slices.Reverse(writes)
	}
	blind := goal == r.wanted || m.touched || m.at != r.old
	everything := r.old == r.wanted && !slices.ContainsFunc(writes, differs)
	if m.mayHaveStored == nil {
		m.mayHaveStored = []Tuning{stored.tuning}
		if m.keptAddress != nil {
			m.mayHaveStored[0].Address = m.at.Address
		}
	}
	m.confirmed, m.reboots, m.restarted = nil, 0, false
	for _, w := range writes {
		changes := m.on(r.old).taking(w.Addr, m.on(r.wanted)) != m.on(r.old)
		if !differs(w) && !everything && (!blind || !changes) {
			continue
		}
		// A write that is refused has never changed anything, if the read agrees.
		if err := r.write(ctx, m, w, goal); err != nil && (differs(w) || !isRefusal(err)) {
			return fmt.Errorf("write the remote's %s: %w", w.Name, err)
		}
	}
	m.confirmed = &goal
	m.needsReboot = m.on(m.at) != want || goal == r.wanted && m.on(r.old) != want
	m.done = !m.needsReboot && m.at == goal
	return nil
}

func (r *retune) write(ctx context.Context, m *member, w regmap.Write, goal Tuning) error {
	var after []Tuning
	for _, t := range m.mayHaveStored {
		after = union(after, t.taking(w.Addr, goal))
	}
	m.mayHaveStored, m.mayBeOn = union(m.mayHaveStored, after...), union(m.mayBeOn, after...)
	err := w.Send(ctx, m.device.base.Client)
	if err == nil {
		m.mayHaveStored, m.mayBeOn = after, after
	}
	return err
}

// writable returns the writes for t, without the stand-ins for what is unknown.
func (r *retune) writable(t Tuning) []regmap.Write {
	return slices.DeleteFunc(t.writes(), func(w regmap.Write) bool {
		return r.unknown.Has(w.Name) && r.old.taking(w.Addr, t) == r.old
	})
}

// restart reboots those that have confirmed goal, until they answer on it.
func (r *retune) restart(ctx context.Context, goal Tuning) {
	for range r.patience {
		open := slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool {
			return m.lost || m.done || m.confirmed == nil || *m.confirmed != goal
		})
		if len(open) == 0 {
			return
		}
		for _, m := range open {
			if m.needsReboot {
				r.reboot(ctx, m)
			}
		}
		time.Sleep(restartPause)
		for _, m := range open {
			r.verify(ctx, m, goal)
		}
	}
}

// reboot is sent once, since silence may mean that it has worked.
func (r *retune) reboot(ctx context.Context, m *member) {
	req := modbus.Request{Unit: m.path.unit, Function: modbus.FuncWriteRegister, Data: pdu.ReadData(addrReboot, 1)}
	resp, err := r.ask(ctx, m, m.at, req)
	a, left := accessOf(req, resp, err)
	if left {
		m.reboots++
	}
	m.restarted = left && !a.unsure
	if code := driver.ExceptionIn(resp); code != 0 {
		err = code
	}
	if err != nil {
		m.err = fmt.Errorf("reboot the remote: %w", err)
	}
}

// verify finds out whether m runs on goal.
func (r *retune) verify(ctx context.Context, m *member, goal Tuning) {
	before := m.at
	m.at, m.mayBeOn = goal, union(m.mayBeOn, before)
	if err := m.device.readBlocks(ctx, regmap.Image{}, radioBlock, featureBlock); err != nil && !isRefusal(err) {
		m.err = fmt.Errorf("read the remote: %w", err)
		r.lose(m)
		return
	}
	if m.at == goal && !m.restarted && before.apartFrom(goal) {
		m.restarted = true
		r.host.site.do(m.path.far.restarted)
	}
	r.host.site.do(m.path.far.resetTimes) // the reboot has applied all that it had stored
	// Where an answer is no proof of a restart, a second reboot has to do.
	m.done = m.at == goal && (m.restarted || !m.needsReboot || m.reboots > 1)
	m.needsReboot, m.restarted = !m.done, m.restarted && m.done
}
