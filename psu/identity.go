package psu

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// An identity is which supply is on the line. Another may take its place while
// the program runs, and count current in other steps.
type identity struct {
	named  *Model // by the caller, or nil
	asking queue.Queue

	mu      sync.Mutex
	code    uint16
	stale   bool // the code must be read before it is relied on
	hurried bool // the last call that asked for the code then ran out of time
}

// modelFor returns the model to use on a supply with this code, or why there is none.
func (id *identity) modelFor(code uint16) (Model, error) {
	reported, known := modelsByCode[code]
	switch {
	case id.named == nil && !known:
		return Model{}, fmt.Errorf("%w code 0x%04X: name or describe the supply with WithModel", ErrUnknownModel, code)
	case id.named == nil:
		return reported, nil
	case known && reported.contradicts(*id.named):
		return Model{}, errs.Invalidf("%w: the supply reports the code of the %v, which counts current in steps of %v, and not of %v as the %v does",
			ErrWrongModel, reported, reported.CurrentStep, id.named.CurrentStep, *id.named)
	}
	return *id.named, nil
}

// identify returns the model code. It asks the supply, once for all who wait, if
// the code is stale or would have the call refused.
func (id *identity) identify(ctx context.Context, c *modbus.Client, n need) (code uint16, asked bool, err error) {
	if code, ok := id.remembered(n); ok {
		return code, false, nil
	}
	if err := id.asking.Take(ctx); err != nil {
		return 0, false, errs.NotSent(err)
	}
	defer id.asking.Release()
	if code, ok := id.remembered(n); ok {
		return code, false, nil
	}
	code, err = regModelCode.Read(ctx, c)
	if id.named != nil && isRefusal(err) {
		code, err = 0, nil // a supply that has no code contradicts nothing
	}
	if err == nil {
		id.saw(code)
	}
	return code, true, err
}

// afterAsking takes the outcome of a call that began by asking for the code. If
// two in a row get the code and then run out of time, it is the asking that makes
// them fail, so the next call goes without.
func (id *identity) afterAsking(outcome error) {
	id.mu.Lock()
	defer id.mu.Unlock()
	hurried := errors.Is(outcome, context.DeadlineExceeded)
	if hurried && id.hurried {
		id.stale, hurried = false, false
	}
	id.hurried = hurried
}

func (id *identity) remembered(n need) (code uint16, ok bool) {
	id.mu.Lock()
	defer id.mu.Unlock()
	if id.stale || n == anyModel {
		return id.code, !id.stale
	}
	_, err := id.modelFor(id.code)
	return id.code, err == nil
}

// saw records a code that has just been read.
func (id *identity) saw(code uint16) {
	id.mu.Lock()
	defer id.mu.Unlock()
	id.code, id.stale = code, false
}

// watch returns t, with the code made stale by every silence.
func (id *identity) watch(t modbus.Transport) modbus.Transport {
	if t == nil {
		return nil // for the client to report
	}
	return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		resp, err := t.RoundTrip(ctx, req)
		if isSilence(resp, err) {
			id.mu.Lock()
			defer id.mu.Unlock()
			id.stale = true
		}
		return resp, err
	})
}

func isSilence(resp modbus.Response, err error) bool {
	return !driver.Answered(resp, err) && !errors.Is(err, modbus.ErrInvalid) && !errors.Is(err, queue.ErrOvertaken)
}

// isRefusal reports whether the supply lacks a register that was asked for.
func isRefusal(err error) bool {
	return errors.Is(err, modbus.ExceptionIllegalAddress) || errors.Is(err, modbus.ExceptionIllegalValue)
}
