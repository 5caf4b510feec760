package report

import (
	"context"
	"slices"
	"strings"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

// A silence is any failure as a script plays it, with a text that can be published.
type silence string

func (s silence) Error() string      { return string(s) }
func (silence) Is(target error) bool { return target == modbus.ErrTimeout }

// replay makes a call again, on its exchanges in log. All that a report shows of
// the call comes from here, so it has no more to tell than they have.
func replay(ctx context.Context, c call, unit uint8, log []exchange) Call {
	left := slices.DeleteFunc(slices.Clone(log), func(e exchange) bool { return e.call != c.name })
	played := Call{Name: c.name}
	played.Value, played.err = c.do(ctx, modbus.TransportFunc(func(_ context.Context, req modbus.Request) (modbus.Response, error) {
		e := exchange{err: modbus.ErrNotSent} // a driver may go another way after silence than after garbage
		if i := slices.IndexFunc(left, func(e exchange) bool { return e.span == spanOf(req) }); i >= 0 {
			e, left = left[i], left[i+1:]
		}
		request, reply, _ := strings.Cut(modbustest.Exchange{Request: req, Response: e.resp}.String(), " -> ")
		if e.err != nil {
			played.Exchanges = append(played.Exchanges, Exchange{Request: request, Failure: cause(e.err)})
			return modbus.Response{}, silence(cause(e.err))
		}
		played.Exchanges = append(played.Exchanges, Exchange{Request: request, Reply: reply})
		return e.resp, nil
	}), unit)
	if played.err != nil {
		played.Error = played.err.Error()
	}
	return played
}
