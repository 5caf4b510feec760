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

	// clashLife ends a clash on a unit that is only written to.
	clashLife = 10 * time.Minute
)

// A tenant is what is known of a unit, as reached through one remote.
type tenant struct {
	answered  bool
	doubts    int // reads that it still takes to end a clash
	clashedAt time.Time
}

func (t tenant) clashes() bool { return t.doubts > 0 && time.Since(t.clashedAt) < clashLife }

// askDevice sends a request to a device, and sees to it that the reply is from the
// one behind p's remote, as far as that can be known.
func (p *Path) askDevice(ctx context.Context, s PathSettings, req modbus.Request, send func() (modbus.Response, error)) (modbus.Response, error) {
	// Two paths must not both be the first to ask.
	if turn := locked(p.site, func() *queue.Queue { return p.firstTurn(req.Unit, s.Target) }); turn != nil && !modbus.IsUrgent(ctx) {
		if err := turn.Take(ctx); err != nil {
			return modbus.Response{}, errs.NotSent(err)
		}
		defer turn.Release()
	}
	if err := locked(p.site, func() error { return p.checkTenant(ctx, req, s.Target) }); err != nil {
		return modbus.Response{}, err
	}

	second, stop := p.listen(ctx, s, req)
	timeout := s.route(req).Timeout
	start := time.Now()
	resp, err := send()
	if !wasAnswered(resp, err) {
		stop()
		return resp, err
	}
	left := timeout - time.Since(start)
	wait := locked(p.site, func() time.Duration { return p.patience(req.Unit, s, left) })
	time.AfterFunc(max(left, wait, s.travel(shortExchange)), stop) // one that comes after the wait fails the next request
	if !modbus.IsUrgent(ctx) {
		if deadline, ok := ctx.Deadline(); ok {
			wait = min(wait, time.Until(deadline)/2)
		}
		_ = driver.Sleep(second, wait)
	}
	if err := locked(p.site, func() error { return p.admit(req, s.Target, start) }); err != nil {
		return modbus.Response{}, errs.AfterSending(req.Function, err)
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
				t := p.far.tenants[req.Unit]
				p.far.tenants[req.Unit] = tenant{answered: t.answered, doubts: clashReads, clashedAt: time.Now()}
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
	return slices.DeleteFunc(p.site.others(p.far), func(r *remote) bool { return !r.tenants[unit].answered || !r.hears(t) })
}

// shared reports whether another known remote may get what is sent to t.
func (p *Path) shared(t *Target) bool {
	return slices.ContainsFunc(p.site.others(p.far), func(r *remote) bool { return r.surveyed && r.mayHear(t) })
}

// firstTurn returns the queue for unit, if it may yet turn out to be another remote's.
func (p *Path) firstTurn(unit uint8, t *Target) *queue.Queue {
	if !p.lazy || p.far.tenants[unit].answered || !p.shared(t) {
		return nil
	}
	if p.site.unitsTurns[unit] == nil {
		p.site.unitsTurns[unit] = new(queue.Queue)
	}
	return p.site.unitsTurns[unit]
}

func (p *Path) checkTenant(ctx context.Context, req modbus.Request, t *Target) error {
	if p.far.tenants[req.Unit].clashes() && !req.Function.IsRead() && !req.ReadOnly && !modbus.IsUrgent(ctx) {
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

// patience returns how long to wait for a second reply before the first is
// believed, where left is the rest of the request's timeout.
func (p *Path) patience(unit uint8, s PathSettings, left time.Duration) time.Duration {
	own, t := p.far.tenants[unit], s.Target
	wait := s.travel(shortExchange)
	if own.clashes() {
		return max(wait, left)
	}
	var later time.Duration
	contested := false
	for _, r := range p.site.others(p.far) {
		if r.surveyed && r.mayHear(t) {
			later = max(later, r.earlyWakeUp()-s.EarlyWakeUp)
			contested = contested || r.tenants[unit].answered
		}
	}
	if s.LowPower {
		wait += later
	}
	aimed := t != nil && t.Address != BroadcastAddress && p.site.host.tuning.Address == BroadcastAddress
	if contested || !own.answered && (p.shared(t) || p.lazy && !aimed) {
		return wait
	}
	return 0
}

// admit judges a reply to a request that was sent at start, and takes note of it.
func (p *Path) admit(req modbus.Request, t *Target, start time.Time) error {
	own := p.far.tenants[req.Unit]
	if own.clashes() && own.clashedAt.Before(start) && req.Function.IsRead() {
		own.doubts--
		p.far.tenants[req.Unit] = own
	}
	if own.clashes() {
		return errs.BadReplyf("%s", twoReplies(req.Unit))
	}
	if reason := p.refusal(req.Unit, t); reason != "" {
		return errs.BadReplyf("%s", reason)
	}
	for _, r := range p.rivals(req.Unit, t) {
		delete(r.tenants, req.Unit) // it has been moved
	}
	p.far.tenants[req.Unit] = tenant{answered: true}
	return nil
}
