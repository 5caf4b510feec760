package psu

import (
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// A supply is a Device during one call, once it has been identified. Whatever
// depends on the model is a method of supply.
type supply struct {
	client    *modbus.Client
	ceilings  ceilings
	identity  *identity
	interlock *interlock
	intent    *intent // for calls that have the turn

	model     Model
	noModel   error // why model is zero, in a call that works on any
	confirmed bool  // the call has read the code along with other registers
}

// A need is what a call must know of the supply.
type need int

const (
	knownModel need = iota
	anyModel
)

// errReplaced makes a call start again. It comes only from the call's first read.
var errReplaced = errors.New("another supply has taken this one's place")

// read runs a call that changes nothing.
func read[V any](ctx context.Context, d *Device, op string, n need, f func(*supply) (V, error)) (V, error) {
	var v, none V
	err := d.run(ctx, n, func(_ context.Context, s *supply) (err error) {
		v, err = f(s)
		return err
	})
	if err != nil {
		return none, d.base.Wrap(op, err)
	}
	return v, nil
}

// change runs a call that changes the supply, in its turn.
func (d *Device) change(ctx context.Context, op string, n need, f func(context.Context, *supply) error) error {
	return d.base.Exclusive(ctx, op, func(ctx context.Context) error { return d.run(ctx, n, f) })
}

func (d *Device) run(ctx context.Context, n need, f func(context.Context, *supply) error) error {
	if d.badOption != nil {
		return d.badOption
	}
	err := d.runOnce(ctx, n, f)
	if errors.Is(err, errReplaced) {
		return d.runOnce(ctx, n, f)
	}
	return err
}

func (d *Device) runOnce(ctx context.Context, n need, f func(context.Context, *supply) error) error {
	code, asked, err := d.identity.identify(ctx, d.base.Client, n)
	if err != nil {
		return fmt.Errorf("read model: %w", err)
	}
	s := &supply{client: d.base.Client, ceilings: d.ceilings, identity: d.identity, interlock: d.interlock, intent: &d.intent}
	if s.model, s.noModel = d.identity.modelFor(code); s.noModel != nil && n == knownModel {
		return s.noModel
	}
	err = f(ctx, s)
	if asked {
		d.identity.afterAsking(err)
	}
	return err
}

// readInto adds the spans to image, and checks the model code wherever they hold it.
func (s *supply) readInto(ctx context.Context, image regmap.Image, spans ...regmap.Span) error {
	for _, span := range spans {
		if err := image.Read(ctx, s.client, span); err != nil {
			return err
		}
		if span.Addr <= regModelCode.Addr && regModelCode.Addr < span.Addr+span.Len {
			if err := s.checkCode(image[regModelCode.Addr]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *supply) checkCode(code uint16) error {
	s.identity.saw(code)
	switch model, _ := s.identity.modelFor(code); {
	case model == s.model:
		s.confirmed = true
		return nil
	case s.confirmed:
		return fmt.Errorf("the model code changed to 0x%04X during the call: try again", code)
	}
	return errReplaced
}
