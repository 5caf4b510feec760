package e90dtu

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// clashReads is how many reads in a row must get a single reply to end a clash.
	// One is not enough, since the other device's reply can be lost.
	clashReads = 3

	// clashLife is how long writes are refused, for a unit that is never read.
	clashLife = 10 * time.Minute
)

// A place is a unit and all that hear the requests to it.
type place struct {
	unit    uint8
	address uint16 // of the target, or BroadcastAddress without one
}

func placeOf(unit uint8, t *Target) place {
	if t == nil {
		return place{unit, BroadcastAddress}
	}
	return place{unit, t.Address}
}

// A clash is the second replies that have come from one place.
type clash struct {
	count  int
	latest time.Time
	doubts int // reads that it still takes to end it
}

// askDevice sends a request to a device, and sees to it that the reply is from the
// one behind p's remote, as far as that can be known.
func (p *Path) askDevice(ctx context.Context, s PathSettings, req modbus.Request, send func() (modbus.Response, error)) (modbus.Response, error) {
	// Two paths must not both be the first to ask.
	if turn := locked(p.site, func() *queue.Queue { return p.firstTurn(req.Unit) }); turn != nil && !modbus.IsUrgent(ctx) {
		if err := turn.Take(ctx); err != nil {
			return modbus.Response{}, errs.NotSent(err)
		}
		defer turn.Release()
	}
	if err := locked(p.site, func() error { return p.checkTenant(ctx, req, s.Target) }); err != nil {
		return modbus.Response{}, err
	}

	clashes := locked(p.site, func() int { return p.site.clashes[placeOf(req.Unit, s.Target)].count })
	second, stop := p.listen(ctx, s, req)
	start := time.Now()
	resp, err := send()
	if !driver.Answered(resp, err) {
		stop()
		return resp, err
	}
	took := time.Since(start)
	wait := locked(p.site, func() time.Duration { return p.patience(req, s, took) })
	time.AfterFunc(max(s.route(req).Timeout-took, wait, s.travel(shortExchange)), stop) // one that comes after the wait fails the next request
	if !modbus.IsUrgent(ctx) {
		if deadline, ok := ctx.Deadline(); ok {
			wait = min(wait, time.Until(deadline)/2)
		}
		_ = driver.Sleep(second, wait)
	} else if !onlyReads(req) { // an urgent write goes first, and is checked afterwards
		if err := p.locateOthers(ctx); err != nil {
			// Only the text, or that request's fate would pass for this one's.
			return modbus.Response{}, errs.Unanswered(req, errs.BadReplyf("it may be from another tank: %s", err.Error()))
		}
	}
	if err := locked(p.site, func() error { return p.admit(req, s.Target, clashes) }); err != nil {
		return modbus.Response{}, errs.Unanswered(req, err)
	}
	return resp, nil
}

// listen takes note of any further reply to req, until stop is called. heard ends
// with ctx, when one has come, or at once if the transport has no events.
func (p *Path) listen(ctx context.Context, s PathSettings, req modbus.Request) (heard context.Context, stop func()) {
	var replies polled
	parts, _ := split(req, s.PacketLength) // carry reports the error
	for _, part := range parts {
		replies = append(replies, PollEntry{Command: commandOf(part)})
	}
	heard, wake := context.WithCancel(ctx)
	stopListening, err := modbus.Notify(p.link, replies.matchValues, func(b []byte, err error) {
		if err != nil || p.site.events.Match(b) == len(b) {
			return
		}
		p.site.do(func() {
			if len(p.settings().polledAt(req.Unit).fitting(b)) == 0 {
				at := placeOf(req.Unit, s.Target)
				p.site.clashes[at] = clash{count: p.site.clashes[at].count + 1, latest: time.Now(), doubts: clashReads}
				wake()
			}
		})
	})
	if err != nil {
		wake()
		return heard, wake
	}
	return heard, func() {
		stopListening()
		wake()
	}
}

// The methods below need the site's lock.

// rivals returns the other remotes that get what is sent to t, and through which
// unit has answered.
func (p *Path) rivals(unit uint8, t *Target) []*remote {
	return slices.DeleteFunc(p.site.others(p.far), func(r *remote) bool { return !r.tenants[unit] || !r.hears(t) })
}

// firstTurn returns the queue for unit, if it may yet turn out to be another remote's.
func (p *Path) firstTurn(unit uint8) *queue.Queue {
	if !p.lazy || p.far.tenants[unit] {
		return nil
	}
	if p.site.firstTurns[unit] == nil {
		p.site.firstTurns[unit] = new(queue.Queue)
	}
	return p.site.firstTurns[unit]
}

func (p *Path) checkTenant(ctx context.Context, req modbus.Request, t *Target) error {
	c := p.site.clashes[placeOf(req.Unit, t)]
	if c.doubts > 0 && time.Since(c.latest) < clashLife && !onlyReads(req) && !modbus.IsUrgent(ctx) {
		return errs.Invalidf("%s", twoReplies(req.Unit))
	}
	if reason := p.refusal(req.Unit, t); reason != "" {
		return errs.Invalidf("%s", reason)
	}
	return nil
}

const clashCure = "give each device a unit of its own, or put the host in fixed-point mode at LoRa address 65535 and give each remote an address of its own"

func twoReplies(unit uint8) string {
	return fmt.Sprintf("address clash: one request to unit %d got two replies, so there is such a device behind two remotes; %s", unit, clashCure)
}

// refusal says why unit is not p's to ask, or is empty.
func (p *Path) refusal(unit uint8, t *Target) string {
	rivals := p.rivals(unit, t)
	if !p.lazy || len(rivals) == 0 {
		return ""
	}
	return fmt.Sprintf("address clash: unit %d has answered through remote %d, which also hears the requests for remote %d; %s; if the device has been moved, ask it once through PathTo",
		unit, rivals[0].unit, p.unit, clashCure)
}

// patience returns how long to wait for a second reply before the first, which took
// so long, is believed. That is worth it only while the unit may be at two tanks.
func (p *Path) patience(req modbus.Request, s PathSettings, took time.Duration) time.Duration {
	t := s.Target
	answered, clashes := p.far.tenants[req.Unit], p.site.clashes[placeOf(req.Unit, t)].doubts > 0
	doubtful := clashes || !answered && p.lazy
	latest := s.EarlyWakeUp
	for _, r := range p.site.others(p.far) {
		if r.surveyed && r.mayHear(t) {
			latest = max(latest, r.earlyWakeUp())
			doubtful = doubtful || !answered || r.tenants[req.Unit]
		}
	}
	if !doubtful {
		return 0
	}
	wait := s.travel(shortExchange)
	if s.LowPower {
		wait += max(latest-s.EarlyWakeUp, s.WORPeriod+latest-took)
	}
	if clashes {
		wait = max(wait, s.route(req).Timeout-took)
	}
	return wait
}

// admit judges the reply to a request that was sent after so many second replies,
// and takes note of it.
func (p *Path) admit(req modbus.Request, t *Target, before int) error {
	at := placeOf(req.Unit, t)
	c := p.site.clashes[at]
	if c.doubts > 0 && c.count == before && req.Function.IsRead() {
		c.doubts--
		p.site.clashes[at] = c
	}
	if c.count != before || c.doubts > 0 && onlyReads(req) {
		return errs.BadReplyf("%s", twoReplies(req.Unit))
	}
	if reason := p.refusal(req.Unit, t); reason != "" {
		return errs.BadReplyf("%s", reason)
	}
	for _, r := range p.rivals(req.Unit, t) {
		delete(r.tenants, req.Unit) // it has been moved
	}
	p.far.tenants[req.Unit] = true
	return nil
}
