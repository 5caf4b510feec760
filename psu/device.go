package psu

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// The errors of this package, for [errors.Is]. See also [TripError].
var (
	// ErrUnknownModel means that the supply's scales are not known, so that only
	// [Device.ReadInfo] and switching off work. [WithModel] is the cure.
	ErrUnknownModel = errors.New("unknown model")

	// ErrNotHeld means that the supply confirmed a write, and then held
	// something else. Some clamp or ignore a value in silence.
	ErrNotHeld = errors.New("the supply did not hold what was written")

	// ErrSwitchedOff means that a call to switch the output on gave way to a
	// later call to switch it off.
	ErrSwitchedOff = errors.New("overtaken by a call to switch the output off")
)

// defaultGap is what the units that drop hasty requests need.
const defaultGap = 50 * time.Millisecond

// A Device is one power supply. It borrows its transport, and is safe for
// concurrent use: calls that change the supply take turns, except that
// switching off waits for none. Use one Device for each supply.
type Device struct {
	base     driver.Base
	model    *Model // if the caller named it
	ceilings ceilings

	code        atomic.Pointer[uint16] // the model code, once read
	identifying chan struct{}
	interlock   *interlock
}

// An Option configures a [Device].
type Option func(*options)

type options struct {
	timeout, gap time.Duration
	model        *Model
	ceilings     ceilings
}

// WithModel names the product, so that the supply is not asked. The driver
// takes the caller's word: the wrong model can multiply a current by ten.
func WithModel(m Model) Option { return func(o *options) { o.model = &m } }

// WithVoltageCeiling refuses every call that would set more than v, or switch
// on, recall or arm for power-up a set point above it. It also rules out
// constant power, under which the set points do not bound the output.
//
// A ceiling binds this Device alone, not the front panel or another master. The
// supply's own guard is [Device.SetOverVoltageLimit].
func WithVoltageCeiling(v units.Volts) Option { return func(o *options) { o.ceilings.voltage = &v } }

// WithCurrentCeiling is [WithVoltageCeiling] for the current.
func WithCurrentCeiling(a units.Amps) Option { return func(o *options) { o.ceilings.current = &a } }

// WithTimeout sets how long each request waits for its reply, in place of the
// transport's own timeout.
func WithTimeout(d time.Duration) Option { return func(o *options) { o.timeout = d } }

// WithGap sets the least silence ahead of each request. The default is 50 ms,
// because some units drop requests that come sooner.
func WithGap(d time.Duration) Option { return func(o *options) { o.gap = d } }

// New returns the supply at a unit of t. It does no I/O: unless [WithModel]
// names the model, the first call that needs it reads it. A model or ceiling
// that makes no sense is reported by those calls, as [modbus.ErrInvalid].
//
// A supply leaves the factory as unit 1, at 115200 8N1.
func New(t modbus.Transport, unit uint8, opts ...Option) *Device {
	o := options{gap: defaultGap}
	for _, opt := range opts {
		opt(&o)
	}
	base := driver.New("psu", t, unit, modbus.WithTimeout(o.timeout), modbus.WithGap(o.gap))
	return &Device{
		base: base, model: o.model, ceilings: o.ceilings, identifying: make(chan struct{}, 1),
		interlock: &interlock{client: base.Client, patience: max(leastPatience, 4*o.timeout)},
	}
}

// Unit returns the unit that d talks to.
func (d *Device) Unit() uint8 { return d.base.Client.Unit() }

// A supply is a Device whose model is known. Whatever depends on the model is a
// method of supply, and so cannot run without one.
type supply struct {
	client   *modbus.Client
	model    Model
	ceilings ceilings
}

func (d *Device) supply(ctx context.Context) (supply, error) {
	if err := d.ceilings.validate(); err != nil {
		return supply{}, err
	}
	model, err := d.identify(ctx)
	return supply{client: d.base.Client, model: model, ceilings: d.ceilings}, err
}

// read runs a call that changes nothing.
func read[V any](ctx context.Context, d *Device, op string, f func(supply) (V, error)) (V, error) {
	var v, none V
	s, err := d.supply(ctx)
	if err == nil {
		v, err = f(s)
	}
	if err != nil {
		return none, d.base.Wrap(op, err)
	}
	return v, nil
}

// change runs a call that changes the supply, in its turn.
func (d *Device) change(ctx context.Context, op string, f func(context.Context, supply) error) error {
	return d.base.Exclusive(ctx, op, func(ctx context.Context) error {
		s, err := d.supply(ctx)
		if err != nil {
			return err
		}
		return f(ctx, s)
	})
}
