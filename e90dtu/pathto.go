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

// A PathOption configures [Device.Path], [Device.PathTo] and the retunes.
type PathOption func(*pathOptions)

type pathOptions struct {
	margin time.Duration
	target *Target
}

// WithWakeUpMargin sets how long a sleeping remote may take to answer, beyond
// the WOR period and the air time, while its own times are not yet known. It
// must cover the remote's [Sensor.EarlyWakeUp]. The default is 15 s.
//
// The wait holds the link. So once a remote has missed three requests, a path from
// [Device.Path] waits that long only now and then. In between it allows the longest
// early wake-up that a radio of the site has stored.
func WithWakeUpMargin(d time.Duration) PathOption { return func(o *pathOptions) { o.margin = d } }

// WithTarget names the remote's LoRa address and channel, for a host in
// fixed-point mode. The default is the host's own, or for a host at
// [BroadcastAddress] the address that the remote runs on.
//
// A packet does not name its sender. Replies come back only from a transparent
// remote on the host's channel, to a host with the remote's address or
// [BroadcastAddress].
func WithTarget(t Target) PathOption { return func(o *pathOptions) { o.target = &t } }

// Path returns the path through this host and the remote at remoteUnit. It does
// no I/O, so a service can start while the remote is dead. The first request reads
// both radios as [Device.PathTo] does, and fails with [modbus.ErrNotSent] until
// that has succeeded. Bad arguments fail each request with [modbus.ErrInvalid].
//
// Unless the host is in fixed-point mode at [BroadcastAddress], and each remote
// has an address of its own, every remote passes on every request. The path then
// refuses a unit that has answered through another remote, with
// [modbus.ErrInvalid]. Packets name no sender, so the first path to ask for a
// unit can still get the device behind another remote.
//
// After three timeouts in a row, and then ever more rarely, a read first reads
// both radios again, in case they have been replaced or changed.
func (d *Device) Path(remoteUnit uint8, opts ...PathOption) *Path {
	p := d.newPath(remoteUnit, opts)
	p.lazy = true
	return p
}

// PathTo reads this host and the remote at remoteUnit, and returns the path
// through them. That takes three requests on the air, two more if the remote
// polls, and seven more if it refuses reads across the holes in its map.
//
// Unlike one from [Device.Path], this path may ask for a unit that has answered
// through another remote. If one device answers, it counts as moved here.
//
// If the remote has stored a LoRa address that it does not run on yet, the path may
// reach only the remote itself, until that is rebooted.
//
// Equal units are [modbus.ErrInvalid]. Settings that differ are [ErrMismatch],
// also where the remote has only stored them, and [Device.Retune] then puts
// them back. Most mismatches show only as [modbus.ErrTimeout], whose text lists
// what must match.
func (d *Device) PathTo(ctx context.Context, remoteUnit uint8, opts ...PathOption) (*Path, error) {
	p := d.newPath(remoteUnit, opts)
	err := p.invalid
	if err == nil {
		err = p.readAfresh(ctx, p.checkPair)
	}
	if err != nil {
		return nil, d.base.Wrap(fmt.Sprintf("path to unit %d", remoteUnit), err)
	}
	return p, nil
}

func (d *Device) newPath(remoteUnit uint8, opts []PathOption) *Path {
	o := pathOptions{margin: defaultWakeUpMargin}
	for _, opt := range opts {
		opt(&o)
	}
	p := newPath(d.base.Transport, d.site, PathSettings{HostUnit: d.Unit(), RemoteUnit: remoteUnit, PacketLength: longestPacket})
	p.host, p.options = d, o
	p.invalid = cmp.Or(checkUnits(d.Unit(), remoteUnit), o.target.check())
	if o.margin < 0 {
		p.invalid = errs.Invalidf("wake-up margin %v is negative", o.margin)
	}
	return p
}

// checkHost says why this radio is no host that would hear replies from wanted.
func (host survey) checkHost(wanted *Target) error {
	own := host.tuning
	switch {
	case host.role != RoleHost:
		return fmt.Errorf("%w: this radio's role is %v, not host; set M0 up and M1 down", ErrMismatch, host.role)
	case wanted == nil && host.sendMode == SendTransparent:
		return nil
	case host.sendMode != SendFixedPoint:
		return fmt.Errorf("%w: the host's send mode is %v, and a target needs fixed-point", ErrMismatch, host.sendMode)
	case wanted == nil:
		return nil
	case wanted.Channel != own.Channel:
		return fmt.Errorf("%w: the host on channel %d cannot hear replies on channel %d", ErrMismatch, own.Channel, wanted.Channel)
	case !hearEachOther(own.Address, wanted.Address):
		return fmt.Errorf("%w: the host at LoRa address %d cannot hear replies from address %d; give it that or %d", ErrMismatch, own.Address, wanted.Address, BroadcastAddress)
	}
	return nil
}

func (p *Path) checkRole(image regmap.Image) error {
	if role := surveyOf(image).role; role != RoleRemote {
		return fmt.Errorf("%w: the role of unit %d is %v, not remote; set both its switches up", ErrMismatch, p.unit, role)
	}
	return nil
}

// checkRemote refuses a remote that a restart would silence.
func (p *Path) checkRemote(image regmap.Image) error {
	var err error
	if mode := surveyOf(image).sendMode; mode == SendFixedPoint {
		err = fmt.Errorf("%w: the remote's send mode is %v, and replies come back only from a transparent one", ErrMismatch, mode)
	}
	return cmp.Or(p.checkRole(image), err)
}

// checkPair also refuses one that has stored another tuning than the host needs.
func (p *Path) checkPair(image regmap.Image) error {
	if err := p.checkRemote(image); err != nil {
		return err
	}
	remote, needed := surveyOf(image), p.neededTuning()
	if hearEachOther(needed.Address, remote.tuning.Address) {
		needed.Address = remote.tuning.Address
	}
	unknown := locked(p.site, func() modbus.UnknownKeys { return p.site.host.unknown })
	want, have := needed.parts(), remote.tuning.parts()
	var differences []string
	for i, key := range tuningKeys {
		if want[i] != have[i] && !unknown.Has(key) && !remote.unknown.Has(key) {
			differences = append(differences, fmt.Sprintf("%s where the host needs %s", have[i], want[i]))
		}
	}
	if len(differences) == 0 {
		return nil
	}
	return fmt.Errorf("%w: the remote has stored %s; its next restart may cut it off, unless the pair is retuned",
		ErrMismatch, strings.Join(differences, ", and "))
}

// neededTuning returns the tuning that the remote must have to be reached.
func (p *Path) neededTuning() Tuning {
	return locked(p.site, func() Tuning {
		t := p.site.host.tuning
		if named := p.namedTarget(); named != nil && named.Address != BroadcastAddress {
			t.Address = named.Address
		}
		return t
	})
}

// explain adds to the failure to read the remote what must hold for it to answer.
func (p *Path) explain(err error) error {
	if !errors.Is(err, modbus.ErrTimeout) {
		return fmt.Errorf("read the remote: %w", err)
	}
	t := p.neededTuning()
	list := fmt.Sprintf("the remote must be powered and in range, have both switches up, and have been restarted with unit %d, transparent sending, %v", p.unit, t)
	if t.LowPower {
		list += fmt.Sprintf("; its early wake-up must be within the margin of %v", p.options.margin)
	}
	return fmt.Errorf("%w: %s; the host must not be in configuration mode", err, list)
}
