package ectds10

import (
	"cmp"
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// MaxResponseDelay is the longest that a probe can be set to wait before it
// answers. With WithResponseDelay(MaxResponseDelay) a [Device] reaches a probe
// whatever its delay, and is no slower unless a reply is lost.
const MaxResponseDelay = 2550 * time.Millisecond

// usualTimeout is the same as a link's default.
const usualTimeout = time.Second

// A Device is one probe. It borrows its transport, owns no goroutine, and is
// safe for concurrent use.
type Device struct{ base driver.Base }

// An Option configures a [Device].
type Option func(*options)

type options struct{ timeout, responseDelay time.Duration }

// WithTimeout sets how long each attempt waits for the probe's reply, in place
// of the transport's own timeout.
func WithTimeout(d time.Duration) Option { return func(o *options) { o.timeout = d } }

// WithResponseDelay says that the probe has been set to wait up to d before it
// answers; see [Device.SetResponseDelay]. Each attempt then waits for d and
// one second more, in place of the transport's own timeout. [WithTimeout]
// replaces that second.
func WithResponseDelay(d time.Duration) Option { return func(o *options) { o.responseDelay = d } }

// wait returns the timeout of each attempt. A negative option is passed on as
// it is, for the client to refuse.
func (o options) wait() time.Duration {
	switch {
	case o.timeout < 0 || o.responseDelay == 0:
		return o.timeout
	case o.responseDelay < 0:
		return o.responseDelay
	}
	return o.responseDelay + cmp.Or(o.timeout, usualTimeout)
}

// New returns the probe that answers as unit on t. It does no I/O.
func New(t modbus.Transport, unit uint8, opts ...Option) *Device {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	return &Device{base: driver.New("ectds10", t, unit, modbus.WithTimeout(o.wait()))}
}

// Unit returns the unit that d talks to.
func (d *Device) Unit() uint8 { return d.base.Client.Unit() }

func get[V any](ctx context.Context, d *Device, op string, r regmap.Register[V]) (V, error) {
	v, err := r.Read(ctx, d.base.Client)
	return v, d.base.Wrap(op, err)
}

// set waits its turn, so that it cannot land between the read and the write of
// a longer sequence.
func set[V any](ctx context.Context, d *Device, op string, r regmap.Register[V], v V) error {
	return d.base.Exclusive(ctx, op, func(ctx context.Context) error { return r.Write(ctx, d.base.Client, v) })
}
