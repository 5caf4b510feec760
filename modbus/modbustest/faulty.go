package modbustest

import (
	"context"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Fault takes the place of one exchange. It may pass the request on to the
// device, or not.
type Fault func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error)

// LoseRequest is a timeout in which the device never heard the request. A lost
// broadcast is no error, as on a real line.
func LoseRequest() Fault {
	return func(_ context.Context, req modbus.Request, _ modbus.Transport) (modbus.Response, error) {
		return modbus.Response{}, silence(req)
	}
}

// LoseReply is a timeout in which the device obeyed, but its reply was lost.
// To the caller it looks the same as [LoseRequest].
func LoseReply() Fault { return afterDevice(modbus.ErrTimeout) }

// CorruptReply is [modbus.ErrBadReply], after the device obeyed.
func CorruptReply() Fault { return afterDevice(errs.BadReplyf("wrong CRC")) }

func afterDevice(cause error) Fault {
	return func(ctx context.Context, req modbus.Request, device modbus.Transport) (modbus.Response, error) {
		if _, err := device.RoundTrip(ctx, req); err != nil {
			return modbus.Response{}, err
		}
		return modbus.Response{}, unanswered(req, cause)
	}
}

// Refuse answers with exception e in the device's place.
func Refuse(e modbus.Exception) Fault {
	return func(_ context.Context, req modbus.Request, _ modbus.Transport) (modbus.Response, error) {
		return pdu.Refuse(req.Function, e), nil
	}
}

// NotSent fails with [modbus.ErrNotSent] and cause, as a link that is down does.
func NotSent(cause error) Fault {
	return func(context.Context, modbus.Request, modbus.Transport) (modbus.Response, error) {
		return modbus.Response{}, errs.NotSent(cause)
	}
}

// Faulty is a transport that spoils chosen exchanges on another. Events and
// raw bytes pass through. It is safe for concurrent use.
type Faulty struct {
	next modbus.Transport

	mu    sync.Mutex
	rules []rule
}

type rule struct {
	fault Fault
	when  func(modbus.Request) bool
	once  bool
}

// NewFaulty returns a transport in front of next, with no faults yet.
func NewFaulty(next modbus.Transport) *Faulty { return &Faulty{next: next} }

// Once applies fault to the next request that when accepts. A nil when accepts
// any. Where several faults apply to a request, the oldest is used.
func (f *Faulty) Once(fault Fault, when func(modbus.Request) bool) {
	f.add(rule{fault: fault, when: when, once: true})
}

// Always applies fault to every request that when accepts, until [Faulty.Reset].
// A nil when accepts any. Calls of when never overlap.
func (f *Faulty) Always(fault Fault, when func(modbus.Request) bool) {
	f.add(rule{fault: fault, when: when})
}

// IsWrite accepts every request that is not a read.
func IsWrite(req modbus.Request) bool { return !req.Function.IsRead() && !req.ReadOnly }

// Reset removes all faults.
func (f *Faulty) Reset() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rules = nil
}

// RoundTrip implements [modbus.Transport].
func (f *Faulty) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if fault := f.faultFor(req); fault != nil {
		return fault(ctx, req, f.next)
	}
	return f.next.RoundTrip(ctx, req)
}

// Notify implements [modbus.EventSource], if the transport behind f does.
func (f *Faulty) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return modbus.Notify(f.next, match, deliver)
}

// WriteRaw implements [modbus.RawWriter], if the transport behind f does.
func (f *Faulty) WriteRaw(ctx context.Context, data []byte) error {
	return modbus.WriteRaw(ctx, f.next, data)
}

func (f *Faulty) add(r rule) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rules = append(f.rules, r)
}

func (f *Faulty) faultFor(req modbus.Request) Fault {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, r := range f.rules {
		if r.when == nil || r.when(req) {
			if r.once {
				f.rules = slices.Delete(f.rules, i, i+1)
			}
			return r.fault
		}
	}
	return nil
}
