// Package adapter makes a modbus.Transport of a goburrow or grid-x client. It
// imports neither: it knows them by their methods and by their errors.
package adapter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// A line carries one request at a time.
type line interface {
	// heldUntil returns the time before which req may not go.
	heldUntil(req modbus.Request, urgent bool) time.Time

	// carry calls ready last before it sends req, and sends nothing if that fails.
	// ctx never ends.
	carry(ctx context.Context, req modbus.Request, ready func() error) (modbus.Response, error)
}

// An adapter gives a line the queue and the contexts that its client lacks.
type adapter struct {
	order queue.Order
	turn  queue.Queue

	// Guarded by turn.
	line     line
	lastUsed time.Time
}

func (a *adapter) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := check(req); err != nil {
		return modbus.Response{}, err
	}
	ticket := a.order.Join(ctx)
	defer ticket.Leave()
	if err := a.takeTurn(ctx, req); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}

	// Nothing interrupts the client, so its call may outlive this one, and keeps
	// the turn until it ends.
	req.Data = bytes.Clone(req.Data)
	var (
		decided atomic.Bool // by whichever comes first: sending, or giving up
		resp    modbus.Response
		err     error
		done    = make(chan struct{})
	)
	ready := func() error {
		if err := sleepUntil(ctx, a.lastUsed.Add(req.Gap)); err != nil {
			return err
		}
		if err := ticket.Admit(req); err != nil {
			return err
		}
		if decided.Swap(true) {
			return ctx.Err()
		}
		return nil
	}
	go func() {
		defer close(done)
		defer a.turn.Release()
		if resp, err = a.line.carry(context.WithoutCancel(ctx), req, ready); !errors.Is(err, modbus.ErrNotSent) {
			a.lastUsed = time.Now()
		}
	}()
	select {
	case <-done:
		return resp, err
	case <-ctx.Done():
		if decided.Swap(true) {
			return modbus.Response{}, errs.AfterSending(req.Function, ctx.Err())
		}
		return modbus.Response{}, errs.NotSent(ctx.Err())
	}
}

// takeTurn leaves the line to others for as long as req is held back.
func (a *adapter) takeTurn(ctx context.Context, req modbus.Request) error {
	for {
		if err := a.turn.Take(ctx); err != nil {
			return err
		}
		until := a.line.heldUntil(req, modbus.IsUrgent(ctx))
		if !time.Now().Before(until) {
			return nil
		}
		a.turn.Release()
		if err := sleepUntil(ctx, until); err != nil {
			return fmt.Errorf("an earlier request's reply may come for another %v: %w", time.Until(until).Round(time.Millisecond), err)
		}
	}
}

func sleepUntil(ctx context.Context, t time.Time) error {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func check(req modbus.Request) error {
	switch _, refusal := pdu.Parse(req.Function, req.Data); {
	case req.Broadcast:
		return fmt.Errorf("%w: goburrow cannot broadcast", errors.ErrUnsupported)
	case len(req.Prefix) > 0:
		return fmt.Errorf("%w: goburrow cannot send a routing prefix", errors.ErrUnsupported)
	case refusal == modbus.ExceptionIllegalFunction:
		return fmt.Errorf("%w: the goburrow adapter cannot send %v", errors.ErrUnsupported, req.Function)
	case refusal != 0:
		return errs.Invalidf("[% X] is not a request to %v", req.Data, req.Function)
	}
	return nil
}
