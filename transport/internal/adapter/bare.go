package adapter

import (
	"context"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Bare returns a transport on a client whose handler is out of reach, so that
// nothing can be done about its timeout or a late reply.
func Bare(client Client, setUnit func(byte)) modbus.Transport {
	return &adapter{line: bare{client, setUnit}}
}

type bare struct {
	client  Client
	setUnit func(byte)
}

func (bare) heldUntil(modbus.Request, bool) time.Time { return time.Time{} }

func (b bare) carry(ctx context.Context, req modbus.Request, ready func() error) (modbus.Response, error) {
	if err := ready(); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	start := time.Now()
	b.setUnit(req.Unit)
	resp, failed := b.client.exchange(ctx, req)
	if failed == nil {
		return resp, nil
	}
	if failed.kind == timedOut && time.Since(start) < req.Timeout {
		failed.cause = fmt.Errorf("%w (the request needs %v, which is more than the handler's timeout: use transport.GoburrowHandler)", failed.cause, req.Timeout)
	}
	return resp, failed.errorFor(req.Function)
}
