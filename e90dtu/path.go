package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/internal/whole"
	"github.com/modbuskit/modbuskit/modbus"
)

// errTooLong marks a frame that a path has refused for its length.
var errTooLong = errors.New("too long for the radio's packet")

// A Path is the way through a host and a remote to the devices on the remote's
// serial port. It is a [modbus.Transport] on which any driver works unchanged,
// and it passes on events and raw bytes. It borrows the host's transport and
// leaves it as it is, so a device on the wire beside the host keeps its own
// short timeout. It is safe for concurrent use.
//
// A path sets each request's timeout from the wake-up times and the time on the
// air. A timeout that the request brings counts as the device's own share.
//
// A read that does not fit in a packet is split at even counts, so its parts
// are not from one instant. These are refused with [modbus.ErrInvalid]:
//
//   - a write that does not fit in a packet;
//   - a request to the host's unit, or to the remote's for a register that a
//     radio lacks, since no device behind them can have those units;
//   - a request whose reply would look like one to a known remote's polling.
//
// Two replies to one request mean that two remotes have a device at that unit.
// That is reported as a clash, with [modbus.ErrBadReply].
//
// The paths of one host's [Device] follow the retunes and the changes that are
// made through it, or through any of them.
type Path struct {
	link   modbus.Transport
	unit   uint8   // the remote's
	remote *Device // its driver

	site *site
	far  *remote

	// A path from NewPath has no host, and given holds all that it knows of one.
	host    *Device
	given   PathSettings
	options pathOptions
	invalid error // what is wrong with the arguments, if anything
	lazy    bool  // it is from Device.Path
	retunes int   // the site's count when the path was made
}

// NewPath returns the path through the host on t, from known settings. It does
// no I/O, and shares what it learns with no other path. [Device.Path] and
// [Device.PathTo] ask the radios.
func NewPath(t modbus.Transport, s PathSettings) (*Path, error) {
	s = s.clone()
	s.HostBaud, s.RemoteBaud = cmp.Or(s.HostBaud, factoryBaud), cmp.Or(s.RemoteBaud, factoryBaud)
	s.Airspeed, s.PacketLength = cmp.Or(s.Airspeed, Airspeed2400), cmp.Or(s.PacketLength, longestPacket)
	err := s.check()
	if t == nil {
		err = errs.Invalidf("the transport is nil")
	}
	if err != nil {
		return nil, &modbus.OpError{Device: "e90dtu", Unit: s.HostUnit, Op: "new path", Err: err}
	}
	p := newPath(t, newSite(), s)
	r := p.far
	r.surveyed, r.wakeUp, r.sensorTimeout, r.baud = true, s.EarlyWakeUp, s.SensorTimeout, s.RemoteBaud
	r.polling = polling{polled: s.Polled, pollable: s.Polled, pollGiven: true}
	return p, nil
}

func newPath(t modbus.Transport, s *site, given PathSettings) *Path {
	p := &Path{link: t, unit: given.RemoteUnit, site: s, given: given}
	s.do(func() { p.far, p.retunes = s.remote(p.unit), s.retunes })
	p.remote = p.remoteOn(p)
	return p
}

// remoteOn returns a driver for the remote that sends through t.
func (p *Path) remoteOn(t modbus.Transport) *Device {
	d := New(t, p.unit)
	d.holes = &p.far.holes
	return d
}

func (p *Path) self() *Path { return p }

// Remote returns the driver for the remote radio itself.
func (p *Path) Remote() *Device { return p.remote }

// Settings returns a copy of what p works from. It does no I/O, so a path from
// [Device.Path] knows little until it has been used.
func (p *Path) Settings() PathSettings { return locked(p.site, p.settings) }

// settings needs the site's lock.
func (p *Path) settings() PathSettings {
	s, r := p.given.clone(), p.far
	if p.host != nil && p.site.hostBaud != 0 {
		s = s.tuned(p.site.host.tuning)
		s.HostBaud, s.Target = p.site.hostBaud, p.target()
		s.TargetInDoubt = p.seeksAddress() && !r.located
	}
	s.RemoteBaud, s.EarlyWakeUp, s.SensorTimeout = cmp.Or(r.baud, factoryBaud), r.earlyWakeUp(), r.sensorTimeout
	if !r.surveyed {
		s.EarlyWakeUp = max(s.EarlyWakeUp, p.options.margin)
	}
	s.Polled, s.PolledByOthers = slices.Clone(r.pollable), p.polledByOthers()
	return s
}

// polledByOthers needs the site's lock.
func (p *Path) polledByOthers() []PollEntry {
	entries := slices.Clone(p.given.PolledByOthers)
	for _, other := range p.site.others(p.far) {
		entries = union(entries, other.pollable...)
	}
	return entries
}

// unapplied returns what the remote has confirmed since it last restarted.
func (p *Path) unapplied() regmap.Image {
	return locked(p.site, func() regmap.Image {
		image := maps.Clone(p.far.written)
		maps.DeleteFunc(image, func(addr, _ uint16) bool { return p.far.unsure[addr] })
		return image
	})
}

// RoundTrip implements [modbus.Transport].
func (p *Path) RoundTrip(ctx context.Context, req modbus.Request) (_ modbus.Response, err error) {
	if err := cmp.Or(p.invalid, p.given.checkRequest(req)); err != nil {
		return modbus.Response{}, err
	}
	if !req.Broadcast {
		defer func() { p.countMiss(err) }()
	}
	ctx, marked := whole.Take(ctx)
	req.Whole = req.Whole || marked
	ticket := p.takeTicket(ctx)
	defer ticket.leave()
	if u := locked(p.site, func() *tuner { return p.site.tuner }); u != nil && modbus.IsUrgent(ctx) {
		release, err := u.reach(ctx, p.far)
		if err != nil {
			return modbus.Response{}, unprepared(err)
		}
		defer release()
	}
	if err := p.prepare(ctx, req); err != nil {
		return modbus.Response{}, err
	}
	s := p.Settings()
	if err := s.checkRequest(req); err != nil {
		return modbus.Response{}, err
	}
	send := func() (modbus.Response, error) { return p.sendInOrder(ctx, ticket, s, req) }
	if req.Broadcast || p.radioAt(req, s.Target) != nil {
		return send()
	}
	return p.askDevice(ctx, s, req, send)
}

// A ticket is a call's place among those that may be for the same device: the calls
// to the same target, through any remote, and those through the same remote, whose
// target may change.
type ticket struct{ target, remote *queue.Ticket }

func (p *Path) takeTicket(ctx context.Context) ticket {
	target := p.site.order.Join(ctx)
	return ticket{target: target, remote: p.far.order.Join(target.Context(ctx))}
}

func (t ticket) leave() {
	t.remote.Leave()
	t.target.Leave()
}

// sendInOrder sends req, unless it would undo a write that has passed it.
func (p *Path) sendInOrder(ctx context.Context, t ticket, s PathSettings, req modbus.Request) (modbus.Response, error) {
	aimed := req
	aimed.Prefix = append(s.Target.prefix(), req.Prefix...)
	err := t.target.Admit(aimed)
	if err == nil {
		err = t.remote.Admit(req)
	}
	if err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	ctx = t.remote.Context(ctx)
	radio := p.radioAt(req, s.Target)
	if radio == nil {
		return p.carry(ctx, s, req)
	}
	if radio == p.far && locked(p.site, p.mustLocate) {
		s.Target = s.Target.at(BroadcastAddress)
	}
	return p.askRadio(ctx, s, req)
}

// radioAt returns the remote that req is for, or nil if it is for a device.
func (p *Path) radioAt(req modbus.Request, to *Target) *remote {
	if req.Unit == p.unit {
		return p.far
	}
	return locked(p.site, func() *remote {
		if other := p.site.remotes[req.Unit]; other != nil && other.surveyed && other.hears(to) {
			return other
		}
		return nil
	})
}

// askRadio carries a request to a remote, and takes note of what it shows. That
// goes by the unit, since p's own remote may have left it to another.
func (p *Path) askRadio(ctx context.Context, s PathSettings, req modbus.Request) (modbus.Response, error) {
	r := locked(p.site, func() *remote { return p.site.remote(req.Unit) })

	// From its second byte an alarm can pass for the remote's reply, unless the
	// link knows it for what it is.
	defer p.reserve(matchAlarm)()

	if op, _ := pdu.Parse(req.Function, req.Data); op.Addr == addrReboot && !req.Function.IsRead() {
		p.site.do(func() { r.restarting++ })
		defer p.site.do(func() { r.restarting-- })
	}
	restarts, start := locked(p.site, func() int { return r.restarts }), time.Now()
	resp, err := p.carry(ctx, s, req)
	took := time.Since(start)

	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	if a, ok := accessOf(req, resp, err); ok {
		r.follow(a, restarts)
	}
	if !driver.Answered(resp, err) || restarts != r.restarts {
		return resp, err
	}
	r.absence = absence{}
	if s.Target != nil {
		r.answeredAt(s.Target.Address)
	}
	if size := replySize(req, s.PacketLength); s.LowPower && size <= s.PacketLength {
		r.noteTrip(trip{took: took, unexplained: took - s.WORPeriod - s.travel(frame.RTU.Size(len(req.Data))+size)})
	}
	return resp, err
}

func (p *Path) carry(ctx context.Context, s PathSettings, req modbus.Request) (modbus.Response, error) {
	parts, err := split(req, s.PacketLength)
	if err != nil {
		return modbus.Response{}, err
	}
	for _, part := range parts {
		if err := s.checkNotPolled(part); err != nil {
			return modbus.Response{}, err
		}
	}
	// The link may send reads of its own to the unit, and shuns the replies that a
	// subscriber claims. A poll reply then cannot pass for the reply to one.
	if entries := s.polledAt(req.Unit); len(entries) > 0 {
		defer p.reserve(entries.matchValues)()
	}
	send := func(part modbus.Request) (modbus.Response, error) { return p.link.RoundTrip(ctx, s.route(part)) }
	if len(parts) == 1 {
		return send(req)
	}
	return join(parts, send)
}

// reserve has the link treat the frames that match recognises as events, until
// stop is called.
func (p *Path) reserve(match modbus.Matcher) (stop func()) {
	stop, err := modbus.Notify(p.link, match, func([]byte, error) {})
	if err != nil {
		return func() {}
	}
	return stop
}

// Notify implements [modbus.EventSource], if the host's transport does. A
// sleeping remote does not hear what its devices send unasked.
func (p *Path) Notify(match modbus.Matcher, deliver func(frame []byte, err error)) (stop func(), err error) {
	stopLink, err := modbus.Notify(p.link, match, deliver)
	if err != nil {
		return nil, err
	}
	forget := p.site.events.Add(match, deliver)
	return func() {
		stopLink()
		forget()
	}, nil
}

// WriteRaw implements [modbus.RawWriter], if the host's transport does. data
// must fit in one packet, and comes out of the remote's serial port.
func (p *Path) WriteRaw(ctx context.Context, data []byte) error {
	if p.invalid != nil {
		return p.invalid
	}
	if err := p.findWay(ctx); err != nil {
		return unprepared(err)
	}
	s := p.Settings()
	routed := append(s.Target.prefix(), data...)
	if err := checkPayload(routed, len(data), s.PacketLength, s.HostUnit); err != nil {
		return err
	}
	return modbus.WriteRaw(ctx, p.link, routed)
}
