package e90dtu

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// restartPause is the wait after a reboot, and between two tries. How long
	// a radio takes to start is not published; the tries cover a slower one.
	restartPause = time.Second

	// fullPatience is how often a step is tried. With a fifth of all packets lost,
	// ten tries fail once in 27,000 times.
	fullPatience = 10

	// firstPatience is enough while giving up leaves nothing behind.
	firstPatience = 2

	// mostCuts is how often one read makes way, so that a retune ends also under
	// steady urgent traffic.
	mostCuts = 3
)

// errHost marks the failure to put the host on a tuning.
var errHost = errors.New("tune the host")

// insist sends req until m answers it, and looks for m after each failure. All of a
// retune's writes but the reboot are safe to repeat.
func (r *retune) insist(ctx context.Context, m *member, req modbus.Request) (modbus.Response, error) {
	for try := 1; ; try++ {
		resp, err := r.ask(ctx, m, m.at, req)
		again := !driver.Answered(resp, err) || driver.ExceptionIn(resp) == modbus.ExceptionBusy
		if !again || try == r.patience || r.isFinal(ctx, err) || mayBeIgnored(req, m.device.holes) || !r.find(ctx, m) {
			return resp, err
		}
	}
}

// mayBeIgnored reports whether req is a read across holes, to a radio that has yet
// to answer one.
func mayBeIgnored(req modbus.Request, h *holes) bool {
	op, _ := pdu.Parse(req.Function, req.Data)
	return !h.answers.Load() && slices.ContainsFunc([]block{radioBlock, featureBlock}, func(b block) bool {
		return b.whole().Addr == op.Addr && b.whole().Len == op.Count
	})
}

// isFinal reports whether another try would be of no use, or no longer wanted.
func (r *retune) isFinal(ctx context.Context, err error) bool {
	return ctx.Err() != nil || errors.Is(err, errHost) || errors.Is(err, modbus.ErrClosed) || wasWithheld(err) && !r.wrote
}

// ask sends req with the host on t. A read makes way for an urgent request that
// needs another tuning, and is then sent again.
func (r *retune) ask(ctx context.Context, m *member, t Tuning, req modbus.Request) (modbus.Response, error) {
	for cuts := 0; req.Function.IsRead() && cuts < mostCuts; cuts++ {
		trip, cut := context.WithCancel(ctx)
		resp, err := r.askOnce(trip, m, t, req, cut)
		wasCut := err != nil && trip.Err() != nil && ctx.Err() == nil
		cut()
		if !wasCut {
			return resp, err
		}
	}
	return r.askOnce(ctx, m, t, req, nil)
}

func (r *retune) askOnce(ctx context.Context, m *member, t Tuning, req modbus.Request, cut func()) (modbus.Response, error) {
	release, err := r.holdHost(ctx, t, cut)
	if err != nil {
		return modbus.Response{}, unprepared(err)
	}
	defer release()
	p := m.path
	s := p.patientSettings()
	if r.hostOn(t).Address == BroadcastAddress && (m.touched || p.options.target == nil) {
		s.Target = s.Target.at(BroadcastAddress) // its address may be changing
	}
	op, _ := pdu.Parse(req.Function, req.Data)
	reboots := op.Addr == addrReboot
	if reboots { // a request that comes meanwhile would go out after it
		r.tuner.expect(p.far, r.hostOn(*m.confirmed), 0)
	}
	resp, err := p.askRadio(ctx, s, req)
	if !req.Function.IsRead() && !wasWithheld(err) {
		r.wrote, m.touched = true, true
	}
	if driver.Answered(resp, err) {
		m.at, m.mayBeOn = t, m.mayHaveStored
		r.answers++
	}
	switch {
	case reboots && !wasWithheld(err) && !wasRefused(resp):
		r.tuner.expect(p.far, r.hostOn(*m.confirmed), restartPause)
	case reboots, driver.Answered(resp, err):
		r.tuner.expect(p.far, r.hostOn(t), 0)
	}
	return resp, err
}

// find reports whether m answers anywhere. Each round tries where it can have got
// to in this call, and every third also where an earlier call can have left it.
func (r *retune) find(ctx context.Context, m *member) bool {
	ping := modbus.Request{Unit: m.path.unit, Function: modbus.FuncReadHoldingRegisters, Data: pdu.ReadData(regBaud.Addr, 1)}
	for round := range r.patience {
		places := union([]Tuning{m.at}, m.mayBeOn...)
		if round%3 == 1 && (r.all || r.wrote) { // Retune writes nothing, to the host either, until all is checked
			places = union(places, r.steps...)
		}
		for _, t := range places {
			switch resp, err := r.ask(ctx, m, t, ping); {
			case driver.Answered(resp, err):
				return true
			case ctx.Err() != nil:
				return false
			case errors.Is(err, modbus.ErrClosed), errors.Is(err, errHost):
				r.lose(m)
				return false
			}
		}
		if driver.Sleep(ctx, restartPause) != nil {
			return false
		}
	}
	r.lose(m)
	return false
}

func (r *retune) lose(m *member) {
	if !m.lost {
		m.lost, m.lostAt = true, r.answers
		m.searches++
	}
}

// holdHost keeps the host on t, until release is called.
func (r *retune) holdHost(ctx context.Context, t Tuning, cut func()) (release func(), err error) {
	return r.tuner.hold(ctx, func() Tuning { return r.hostOn(t) }, func(t Tuning) error { return r.tuneHost(ctx, t) }, cut)
}

// leaveHost puts the host on t for good.
func (r *retune) leaveHost(ctx context.Context, t Tuning) error {
	r.tuner.expectAll(r.hostOn(t))
	release, err := r.holdHost(ctx, t, nil)
	if err == nil {
		release()
	}
	return err
}

// tuneHost writes what the host lacks of t. After a write that may or may not have
// been applied, the site has it read again.
func (r *retune) tuneHost(ctx context.Context, t Tuning) (err error) {
	for range r.patience {
		var wrote bool
		wrote, err = r.writeHost(ctx, t)
		r.wrote = r.wrote || wrote
		if err == nil {
			return nil
		}
		if r.isFinal(ctx, err) || driver.Sleep(ctx, restartPause) != nil {
			break
		}
	}
	return fmt.Errorf("%w: %w", errHost, errs.Cause(err))
}

func (r *retune) writeHost(ctx context.Context, t Tuning) (wrote bool, err error) {
	d := r.host
	if err := d.readAsHost(ctx, d.site.hostImage()); err != nil {
		return false, err
	}
	host := surveyOf(d.site.hostImage())
	for _, w := range r.writable(t) {
		if !host.differs(w, t) {
			continue
		}
		err := w.Send(ctx, d.base.Client)
		wrote = wrote || !wasWithheld(err)
		if err != nil {
			return wrote, err
		}
	}
	return wrote, nil
}
