package e90dtu

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Device is one radio: a host on a link, or a remote on a [Path]. It borrows
// its transport, owns no goroutine, and is safe for concurrent use.
type Device struct {
	base driver.Base

	// refusesHoles is set once the radio has refused a read across a hole in
	// its register map.
	refusesHoles atomic.Bool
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
	return &Device{base: driver.New("e90dtu", t, unit, modbus.WithTimeout(o.timeout))}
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

// readBlocks reads the wanted registers of each block in one request, holes
// included, or run by run from a radio that refuses that.
func (d *Device) readBlocks(ctx context.Context, blocks ...block) (regmap.Image, error) {
	image := regmap.Image{}
	for _, runs := range blocks {
		if !d.refusesHoles.Load() {
			err := image.Read(ctx, d.base.Client, runs.whole())
			if err == nil {
				continue
			}
			if !isRefusal(err) {
				return nil, err
			}
		}
		if err := image.Read(ctx, d.base.Client, runs...); err != nil {
			return nil, err
		}
		d.refusesHoles.Store(true)
	}
	return image, nil
}

// isRefusal reports whether err is one of the radio's own four exceptions, and
// not a gateway's.
func isRefusal(err error) bool {
	var e modbus.Exception
	return errors.As(err, &e) && e <= modbus.ExceptionDeviceFailure
}
