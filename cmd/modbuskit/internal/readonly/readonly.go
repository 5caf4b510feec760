// Package readonly wraps a transport so that nothing on it can be changed.
package readonly

import (
	"context"
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/modbus"
)

// ErrWithheld is the error of every request that is not a read.
var ErrWithheld = errors.New("the write was withheld")

// Nowhere withholds reads too. A driver on it can only check its arguments.
var Nowhere = modbus.TransportFunc(func(context.Context, modbus.Request) (modbus.Response, error) {
	return modbus.Response{}, fmt.Errorf("%w: %w", modbus.ErrNotSent, ErrWithheld)
})

// Wrap returns a transport that passes only reads on to t, and t's events back.
func Wrap(t modbus.Transport) modbus.Transport { return guard{t} }

type guard struct{ inner modbus.Transport }

func (g guard) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if !req.Function.IsRead() && !req.ReadOnly {
		return Nowhere.RoundTrip(ctx, req)
	}
	return g.inner.RoundTrip(ctx, req)
}

func (g guard) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return modbus.Notify(g.inner, match, deliver)
}

// Rehearsed judges the error of a driver's call on such a transport. Drivers
// check everything before their first write, so a call that got that far is sound.
func Rehearsed(err error) (wouldWrite bool, refusal error) {
	if errors.Is(err, ErrWithheld) {
		return true, nil
	}
	return false, err
}
