package e831

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Device is one module. It borrows its transport, owns no goroutine, and is
// safe for concurrent use.
type Device struct {
	base          driver.Base
	watchInterval time.Duration
}

// An Option configures a [Device].
type Option func(*options)

type options struct {
	timeout       time.Duration
	watchInterval time.Duration
}

// WithTimeout sets how long each attempt waits for the module's reply, in place
// of the transport's own timeout.
func WithTimeout(d time.Duration) Option { return func(o *options) { o.timeout = d } }

// WithWatchInterval sets how often [Device.WatchInputs] and
// [Device.WatchInputStates] read the inputs, to catch a report that was lost
// without a trace. The default is 30 s. With zero they read only at the start,
// and after a gap that the transport has told them of.
func WithWatchInterval(d time.Duration) Option { return func(o *options) { o.watchInterval = d } }

// New returns the driver for the module at unit, which is 1 from the factory.
// It does no I/O.
func New(t modbus.Transport, unit uint8, opts ...Option) *Device {
	o := options{watchInterval: 30 * time.Second}
	for _, opt := range opts {
		opt(&o)
	}
	return &Device{base: driver.New("e831", t, unit, modbus.WithTimeout(o.timeout)), watchInterval: o.watchInterval}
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
