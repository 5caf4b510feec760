package e90dtu

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// prepare reads what p must know before req can go. Each call goes on from where
// the last one has stopped.
func (p *Path) prepare(ctx context.Context, req modbus.Request) error {
	toRemote, isRead := req.Unit == p.unit, onlyReads(req)
	op, _ := pdu.Parse(req.Function, req.Data)

	// An urgent write needs only the way: a generous timeout does for the rest.
	// But what the remote runs on can be read only before it is overwritten.
	if modbus.IsUrgent(ctx) && !isRead {
		switch {
		case !toRemote:
			return unprepared(p.findWay(ctx))
		case op.Addr < addrPollTable:
			return unprepared(p.knowHost(ctx))
		}
	}
	if isRead && !modbus.IsUrgent(ctx) && locked(p.site, p.takeRecheck) {
		if err := p.readAfresh(ctx, p.checkRole); err != nil {
			return unprepared(err)
		}
	}
	if err := p.knowHost(ctx); err != nil {
		return unprepared(err)
	}
	if err := p.knowRemote(ctx, toRemote); err != nil || toRemote {
		return unprepared(err)
	}
	p.knowOthersPolling(ctx)
	return unprepared(p.locateOthers(ctx))
}

// unprepared returns the error of a request that err has kept from being sent.
func unprepared(err error) error {
	if err == nil {
		return nil
	}
	silent := errs.MetSilence(err)
	if errors.As(err, new(modbus.Exception)) { // it would pass for the device's
		err = errors.New(err.Error())
	}
	if silent {
		err = errs.SilenceOnTheWayError{Err: err}
	}
	if errors.Is(err, modbus.ErrNotSent) {
		return err
	}
	return errs.NotSent(err)
}

// countMiss takes note of how a caller's request has ended.
func (p *Path) countMiss(err error) {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	if err == nil {
		p.far.misses, p.far.recheckAt = 0, 0
	} else if isSilence(err) || errors.Is(err, modbus.ErrTimeout) {
		p.far.misses++
	}
}

// takeRecheck reports whether silence has lasted long enough to read the radios
// again. The device alone may be dead, so that happens ever more rarely, and never
// once the remote has left p's unit. It needs the site's lock.
func (p *Path) takeRecheck() bool {
	const first, rarest = 3, 24
	n := p.far.misses
	due := p.lazy && p.far.surveyed && p.site.remotes[p.unit] == p.far && n >= p.far.recheckAt+min(max(first, p.far.recheckAt), rarest)
	if due {
		p.far.recheckAt = n
	}
	return due
}

// inTurn runs read if needed holds, and still does once earlier calls have read.
// An urgent call does not wait for them.
func (p *Path) inTurn(ctx context.Context, turn *queue.Queue, needed func() bool, read func() error) error {
	if !locked(p.site, needed) {
		return nil
	}
	if !modbus.IsUrgent(ctx) {
		if err := turn.Take(ctx); err != nil {
			return errs.NotSent(err)
		}
		defer turn.Release()
	}
	if !locked(p.site, needed) {
		return nil
	}
	return read()
}

// findWay reads what it takes to address the remote's serial port.
func (p *Path) findWay(ctx context.Context) error {
	if err := p.knowHost(ctx); err != nil {
		return err
	}
	return p.inTurn(ctx, &p.far.turn, p.mustLocate, func() error { return p.locate(ctx, regmap.Image{}) })
}

func (p *Path) knowHost(ctx context.Context) error {
	if p.host == nil {
		return nil
	}
	unknown := func() bool { return !p.site.hostKnown }
	for locked(p.site, unknown) { // a write may spoil a read
		if err := p.inTurn(ctx, &p.site.hostTurn, unknown, func() error { return p.host.readAsHost(ctx, p.site.hostImage()) }); err != nil {
			return err
		}
	}
	return locked(p.site, func() error {
		if p.retunes != p.site.retunes {
			return p.site.host.checkHost(nil) // the target was named for another tuning
		}
		return p.site.host.checkHost(p.options.target)
	})
}

// readAsHost reads what image lacks. The site takes note of it.
func (d *Device) readAsHost(ctx context.Context, image regmap.Image) error {
	var err error
	if !modbus.IsUrgent(ctx) { // a read across holes may cost timeouts
		err = d.readBlocks(ctx, image, radioBlock, featureBlock)
	}
	if err == nil {
		err = d.readMissing(ctx, image, pathSpans...)
	}
	if err != nil {
		return fmt.Errorf("read the host: %w", err)
	}
	return nil
}

// knowRemote reads what is missing for a request to the remote or to a device.
func (p *Path) knowRemote(ctx context.Context, toRemote bool) error {
	r := p.far
	needed := func() bool { return !r.surveyed || !toRemote && (!r.pollingKnown() || p.mustLocate()) }
	return p.inTurn(ctx, &r.turn, needed, func() error {
		image := locked(p.site, func() regmap.Image { return maps.Clone(r.read) })
		if !locked(p.site, func() bool { return r.surveyed }) {
			return p.survey(ctx, image, !toRemote, p.checkRole)
		}
		if locked(p.site, p.mustLocate) {
			if err := p.locate(ctx, image); err != nil {
				return err
			}
		}
		if err := p.readPolling(ctx, p.scout(), image); err != nil {
			return fmt.Errorf("read the remote's changed polling: %w", err)
		}
		return nil
	})
}

// neighbours returns a path to each other remote that has been read.
func (p *Path) neighbours() (paths []*Path) {
	p.site.do(func() {
		for _, r := range p.site.others(p.far) {
			if r.via != nil {
				paths = append(paths, r.via)
			}
		}
	})
	return paths
}

// knowOthersPolling reads the entries that other remotes have begun to poll. A dead
// one must not stop this one, so after a failure what is known has to do.
func (p *Path) knowOthersPolling(ctx context.Context) {
	for _, other := range p.neighbours() {
		r := other.far
		needed := func() bool { return !r.pollingKnown() && !r.pollSought }
		_ = p.inTurn(ctx, &r.turn, needed, func() error {
			defer p.site.do(func() { r.pollSought = true })
			return other.readPolling(ctx, other.scout(), locked(p.site, func() regmap.Image { return maps.Clone(r.read) }))
		})
	}
}

// locateOthers finds the remotes that a power cycle may have moved to p's target,
// or away from it.
func (p *Path) locateOthers(ctx context.Context) error {
	for _, other := range p.neighbours() {
		r := other.far
		needed := func() bool {
			return p.seeksAddress() && len(r.addresses) > 1 && slices.Contains(r.addresses, p.target().Address)
		}
		if err := p.inTurn(ctx, &r.turn, needed, func() error { return other.locate(ctx, regmap.Image{}) }); err != nil {
			return fmt.Errorf("remote %d may run on the LoRa address of remote %d: %w", other.unit, p.unit, err)
		}
	}
	return nil
}

// readAfresh reads both radios, whatever is known of them.
func (p *Path) readAfresh(ctx context.Context, check func(regmap.Image) error) error {
	if err := p.meetHost(ctx); err != nil {
		return err
	}
	p.site.do(func() { p.far.quickest.outdated = true })
	return p.survey(ctx, regmap.Image{}, true, check)
}

// meetHost reads the host afresh, and checks it.
func (p *Path) meetHost(ctx context.Context) error {
	if err := p.host.readAsHost(ctx, regmap.Image{}); err != nil {
		return err
	}
	if !p.lazy { // its target is meant for the radios as they are now
		p.site.do(func() {
			p.retunes = p.site.retunes
			if t := p.options.target; t != nil {
				p.far.left = slices.DeleteFunc(p.far.left, func(a uint16) bool { return a == t.Address })
			}
		})
	}
	return p.knowHost(ctx)
}

// survey reads what image lacks of all that a path needs to know of the remote.
func (p *Path) survey(ctx context.Context, image regmap.Image, locate bool, check func(regmap.Image) error) error {
	scout := p.scout()
	if err := scout.readBlocks(ctx, image, radioBlock, featureBlock); err != nil {
		return p.explain(err)
	}
	if err := check(image); err != nil {
		return err
	}
	if locate && locked(p.site, p.seeksAddress) {
		// PathTo must return a path on which the remote can be rebooted.
		if err := p.locate(ctx, image); err != nil && (p.lazy || !errors.Is(err, modbus.ErrTimeout)) {
			return err
		}
	}
	return p.finishSurvey(ctx, scout, image)
}

// finishSurvey goes on from an image that holds the two blocks.
func (p *Path) finishSurvey(ctx context.Context, scout *Device, image regmap.Image) error {
	err := scout.readMissing(ctx, image, regBaud.Span())
	if err == nil {
		err = p.readPolling(ctx, scout, image)
	}
	if err != nil {
		return fmt.Errorf("read the remote: %w", err)
	}
	p.site.do(func() {
		p.far.surveyed, p.far.via = true, p
		p.far.resetTimes()
	})
	return nil
}

// readPolling reads the switch, and the entries if they matter, where image lacks them.
func (p *Path) readPolling(ctx context.Context, scout *Device, image regmap.Image) error {
	if err := scout.readMissing(ctx, image, pollSwitchSpan); err != nil || !locked(p.site, func() bool { return p.far.mayPoll }) {
		return err
	}
	return scout.readMissing(ctx, image, pollTableSpans...)
}
