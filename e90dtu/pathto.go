package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// ErrMismatch means that two radios' roles or settings do not make a pair. The
// error's text names what differs.
var ErrMismatch = errors.New("the radios do not match")

const defaultWakeUpMargin = 15 * time.Second

// A PathOption configures [Device.PathTo] and [Device.Retune].
type PathOption func(*pathOptions)

type pathOptions struct {
	margin time.Duration
	target *Target
}

// WithWakeUpMargin sets how long a sleeping remote may take to answer, beyond
// the WOR period and the air time, while its own times are not yet known. It
// must cover the remote's [Sensor.EarlyWakeUp]. The default is 15 s.
func WithWakeUpMargin(d time.Duration) PathOption { return func(o *pathOptions) { o.margin = d } }

// WithTarget names the remote's LoRa address and channel, for a host in
// fixed-point mode. The default is the host's own.
//
// A packet does not name its sender. Replies come back only from a transparent
// remote on the host's channel, to a host with the remote's address or
// [BroadcastAddress].
func WithTarget(t Target) PathOption { return func(o *pathOptions) { o.target = &t } }

// PathTo reads this host and the remote at remoteUnit, and returns the path
// through them. That takes three requests on the air, two more if the remote
// polls, and seven more if it refuses reads across the holes in its map.
//
// Equal units are [modbus.ErrInvalid]. Settings that differ are [ErrMismatch],
// also where the remote has only stored them, and [Device.Retune] then puts
// them back. Most mismatches show only as [modbus.ErrTimeout], whose text lists
// what must match.
func (d *Device) PathTo(ctx context.Context, remoteUnit uint8, opts ...PathOption) (*Path, error) {
	op := fmt.Sprintf("path to unit %d", remoteUnit)
	p, err := d.findPair(ctx, remoteUnit, opts)
	if err == nil {
		err = p.checkTunings()
	}
	if err == nil {
		err = p.readTimes(ctx)
	}
	if err != nil {
		return nil, d.base.Wrap(op, err)
	}
	p.path.use(p.settings)
	return p.path, nil
}

// A pair is two radios that have answered.
type pair struct {
	host, remote survey
	path         *Path        // with generous timeouts
	settings     PathSettings // exact, once readTimes has filled in the remote's
}

func (d *Device) findPair(ctx context.Context, remoteUnit uint8, opts []PathOption) (*pair, error) {
	o := pathOptions{margin: defaultWakeUpMargin}
	for _, opt := range opts {
		opt(&o)
	}
	if o.margin < 0 {
		return nil, errs.Invalidf("wake-up margin %v is negative", o.margin)
	}
	if err := cmp.Or(checkUnits(d.Unit(), remoteUnit), o.target.check()); err != nil {
		return nil, err
	}
	host, err := d.survey(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the host: %w", err)
	}
	target, err := host.targetFor(o.target)
	if err != nil {
		return nil, err
	}
	baud, err := d.readBaud(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the host: %w", err)
	}
	p := &pair{host: host}
	p.settings = PathSettings{
		HostUnit: d.Unit(), RemoteUnit: remoteUnit, HostBaud: baud, RemoteBaud: factoryBaud,
		EarlyWakeUp: o.margin, Target: target,
	}.tuned(host.tuning)
	p.path = newPath(d.base.Transport, p.settings)

	switch p.remote, err = p.path.remote.survey(ctx); {
	case errors.Is(err, modbus.ErrTimeout):
		return nil, fmt.Errorf("%w: %s", err, p.checklist())
	case err != nil:
		return nil, fmt.Errorf("read the remote: %w", err)
	case p.remote.role != RoleRemote:
		return nil, fmt.Errorf("%w: the role of unit %d is %v, not remote; set both its switches up", ErrMismatch, remoteUnit, p.remote.role)
	case p.remote.sendMode != SendTransparent:
		return nil, fmt.Errorf("%w: the remote's send mode is %v, and replies come back only from a transparent one", ErrMismatch, p.remote.sendMode)
	}
	return p, nil
}

// targetFor checks that this radio is a host which would hear replies from
// wanted, and returns the target to use.
func (host survey) targetFor(wanted *Target) (*Target, error) {
	own := host.tuning
	switch {
	case host.role != RoleHost:
		return nil, fmt.Errorf("%w: this radio's role is %v, not host; set M0 up and M1 down", ErrMismatch, host.role)
	case wanted == nil && host.sendMode == SendTransparent:
		return nil, nil
	case host.sendMode != SendFixedPoint:
		return nil, fmt.Errorf("%w: the host's send mode is %v, and a target needs fixed-point", ErrMismatch, host.sendMode)
	case wanted == nil:
		return &Target{Address: own.Address, Channel: own.Channel}, nil
	case wanted.Channel != own.Channel:
		return nil, fmt.Errorf("%w: the host on channel %d cannot hear replies on channel %d", ErrMismatch, own.Channel, wanted.Channel)
	case !hearEachOther(own.Address, wanted.Address):
		return nil, fmt.Errorf("%w: the host at LoRa address %d cannot hear replies from address %d; give it that or %d", ErrMismatch, own.Address, wanted.Address, BroadcastAddress)
	}
	return wanted, nil
}

func hearEachOther(a, b uint16) bool { return a == b || a == BroadcastAddress || b == BroadcastAddress }

func (s PathSettings) tuned(t Tuning) PathSettings {
	s.Airspeed, s.PacketLength, s.LowPower, s.WORPeriod = t.Airspeed, t.PacketLength, t.LowPower, t.WORPeriod
	return s
}

// expected returns the tuning that the remote must have to be reached, where
// stored is the address that it has stored.
func (p *pair) expected(stored uint16) Tuning {
	t := p.host.tuning
	if target := p.settings.Target; target != nil && target.Address != BroadcastAddress {
		t.Address = target.Address
	}
	if hearEachOther(t.Address, stored) {
		t.Address = stored
	}
	return t
}

func (p *pair) checklist() string {
	t := p.host.tuning
	if target := p.settings.Target; target != nil {
		t.Address = target.Address
	}
	list := fmt.Sprintf("the remote must be powered and in range, have both switches up, and have been restarted with unit %d, transparent sending, %v",
		p.settings.RemoteUnit, t)
	if t.LowPower {
		list += fmt.Sprintf("; its early wake-up must be within the margin of %v", p.settings.EarlyWakeUp)
	}
	return list + "; the host must not be in configuration mode"
}

func (p *pair) checkTunings() error {
	want, have := p.expected(p.remote.tuning.Address).parts(), p.remote.tuning.parts()
	var differences []string
	for i := range want {
		if want[i] != have[i] {
			differences = append(differences, fmt.Sprintf("%s where the host needs %s", have[i], want[i]))
		}
	}
	if len(differences) == 0 {
		return nil
	}
	return fmt.Errorf("%w: the remote has stored %s; its next restart may cut it off, unless the pair is retuned",
		ErrMismatch, strings.Join(differences, ", and "))
}

// readTimes completes p.settings with what the remote has stored.
func (p *pair) readTimes(ctx context.Context) error {
	s, image, remote := &p.settings, p.remote.image, p.path.remote
	s.EarlyWakeUp = time.Duration(image[regEarlyWakeUp.Addr]) * time.Millisecond
	s.SensorTimeout = time.Duration(image[regSensorTimeout.Addr]) * time.Millisecond
	var err error
	if s.RemoteBaud, err = remote.readBaud(ctx); err == nil && image[regPolling.Addr] != 0 {
		var c Config
		c, err = pollEntryFields().Read(ctx, remote.base.Client, pollTableSpans...)
		s.Polled = c.Polling.Entries.inUse()
	}
	if err != nil {
		return fmt.Errorf("read the remote: %w", err)
	}
	return nil
}

func (d *Device) readBaud(ctx context.Context) (int, error) {
	image := regmap.Image{}
	err := image.Read(ctx, d.base.Client, regBaud.Span())
	return baudOrSlowest(image[regBaud.Addr]), err
}
