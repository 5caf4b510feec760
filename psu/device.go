package psu

import (
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/units"
)

// The errors of this package, for [errors.Is]. See also [TripError].
var (
	// ErrUnknownModel means that a call needs the supply's scales or ranges, and
	// its model code is not known. [WithModel] is the cure.
	ErrUnknownModel = errors.New("unknown model")

	// ErrWrongModel means that the supply's code contradicts [WithModel]. It is
	// also modbus.ErrInvalid: nothing was written.
	ErrWrongModel = errors.New("wrong model")

	// ErrNotHeld means that the supply confirmed a write, and then held
	// something else. Some clamp or ignore a value in silence.
	ErrNotHeld = errors.New("the supply did not hold what was written")

	// ErrSwitchedOff means that a call to switch the output on gave way to a
	// later call to switch it off.
	ErrSwitchedOff = errors.New("overtaken by a call to switch the output off")
)

const (
	defaultGap = 50 * time.Millisecond // what the units that drop hasty requests need

	// A reading gets about 2 s to follow a write.
	maxPolls, pollInterval = 20, 100 * time.Millisecond
)

// A Device is one power supply. It borrows its transport, and is safe for
// concurrent use: calls that change the supply take turns, except that
// switching off waits for none. Use one Device for each supply.
type Device struct {
	base      driver.Base
	ceilings  ceilings
	badOption error

	identity  *identity
	interlock *interlock
	intent    intent
}

// An Option configures a [Device].
type Option func(*options)

type options struct {
	timeout, gap time.Duration
	model        *Model
	ceilings     ceilings
}

// WithModel names the product, so that the supply is not asked unless it has been
// silent. The wrong model can multiply a current by ten.
//
// SK and XY models count current in different steps. Once the Device has seen a
// code of the other family than m's, with another step, every call that needs a
// model fails with [ErrWrongModel]. To check at the start, call [Device.ReadInfo]
// and then [Device.ReadModel].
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
// names the model, the first call reads it. So does the first call after a request
// has gone unanswered, since another supply may have taken this one's place. A
// model or ceiling that makes no sense is reported by the calls, as
// [modbus.ErrInvalid].
//
// A supply leaves the factory as unit 1, at 115200 8N1.
func New(t modbus.Transport, unit uint8, opts ...Option) *Device {
	o := options{gap: defaultGap}
	for _, opt := range opts {
		opt(&o)
	}
	id := &identity{named: o.model, stale: o.model == nil}
	base := driver.New("psu", id.watch(t), unit, modbus.WithTimeout(o.timeout), modbus.WithGap(o.gap))
	return &Device{
		base: base, ceilings: o.ceilings, badOption: o.validate(), identity: id,
		interlock: &interlock{client: base.Client, patience: max(leastPatience, 4*o.timeout)},
	}
}

func (o options) validate() error {
	if err := o.ceilings.validate(); err != nil || o.model == nil {
		return err
	}
	return o.model.check()
}

// Unit returns the unit that d talks to.
func (d *Device) Unit() uint8 { return d.base.Client.Unit() }
