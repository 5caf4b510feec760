package e90dtu

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Device is one radio: a host on a link, or a remote on a [Path]. It borrows
// its transport, owns no goroutine, and is safe for concurrent use.
//
// A host's Device holds what is known of its remotes, for all its paths. Make
// one for each host, and keep it.
type Device struct {
	base  driver.Base
	holes *holes
	site  *site
}

// An Option configures a [Device].
type Option func(*options)

type options struct{ timeout time.Duration }

// WithTimeout sets how long each attempt waits for this radio's reply, in place
// of the transport's own timeout. It has no effect on a [Path] that the radio
// is the host of.
func WithTimeout(d time.Duration) Option { return func(o *options) { o.timeout = d } }

// New returns the driver for the radio at unit, which is 1 from the factory and
// always in configuration mode. It does no I/O.
func New(t modbus.Transport, unit uint8, opts ...Option) *Device {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	site := newSite()
	d := &Device{base: driver.New("e90dtu", site.following(t), unit, modbus.WithTimeout(o.timeout)), holes: new(holes), site: site}
	d.base.Transport = t // for events, raw bytes and paths
	return d
}

// Unit returns the unit that d talks to.
func (d *Device) Unit() uint8 { return d.base.Client.Unit() }

func read[V any](ctx context.Context, d *Device, op string, r regmap.Register[V]) (V, error) {
	v, err := r.Read(ctx, d.base.Client)
	return v, d.base.Wrap(op, err)
}

// set waits its turn, so that it cannot land in the middle of an UpdateConfig.
func set[V any](ctx context.Context, d *Device, op string, r regmap.Register[V], v V) error {
	return d.base.Exclusive(ctx, op, func(ctx context.Context) error { return r.Write(ctx, d.base.Client, v) })
}

// ownPath returns the path whose remote d is, or nil. A type that embeds a Path
// counts as that path.
func (d *Device) ownPath() *Path {
	if t, ok := d.base.Transport.(interface{ self() *Path }); ok && t.self().unit == d.Unit() {
		return t.self()
	}
	return nil
}
