package sim

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/modbus"
)

// defaultTimeout is the same as a link's.
const defaultTimeout = time.Second

// A Device is one of this package's simulators, or comes from [NewDevice]. It
// belongs on one [Bus].
type Device interface {
	// attach tells the device which bus its serial port is wired to.
	attach(*Bus)

	// receive hands it a packet from that bus. It must not block.
	receive(packet)
}

// A Bus is a pair of wires with devices on it. It is a [modbus.Transport], a
// [modbus.EventSource] and a [modbus.RawWriter]. A request that no device
// answers times out after a second, unless it brings its own timeout.
type Bus struct {
	subscribers hub.Hub
	taps        hub.Hub // those who get every emitted packet

	mu      sync.Mutex
	devices []Device
}

// NewBus returns a bus with the devices on it.
func NewBus(devices ...Device) *Bus {
	b := &Bus{}
	b.Attach(devices...)
	return b
}

// Attach wires more devices to b.
func (b *Bus) Attach(devices ...Device) {
	for _, d := range devices {
		d.attach(b)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.devices = slices.Concat(b.devices, devices)
}

// RoundTrip implements [modbus.Transport].
func (b *Bus) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := ctx.Err(); err != nil {
		return modbus.Response{}, errs.NotSent(err)
	}
	replies := make(chan modbus.Response, 1)
	b.transmit(nil, packet{
		data: frame.RTU.Append(bytes.Clone(req.Prefix), frame.Message{Unit: req.Unit, Function: req.Function, Data: req.Data}),
		reply: func(data []byte) {
			m, ok := frame.RTU.Decode(data)
			if !ok || m.Unit != req.Unit {
				return
			}
			select {
			case replies <- modbus.Response{Function: m.Function, Data: bytes.Clone(m.Data)}:
			default:
			}
		},
	})
	if req.Broadcast {
		return modbus.Response{}, nil
	}
	if len(replies) > 0 { // ahead of a deadline that has passed meanwhile
		return <-replies, nil
	}
	timeout := cmp.Or(req.Timeout, defaultTimeout)
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case resp := <-replies:
		return resp, nil
	case <-timer.C:
		return modbus.Response{}, errs.Unanswered(req, fmt.Errorf("%w within %v", modbus.ErrTimeout, timeout))
	case <-ctx.Done():
		return modbus.Response{}, errs.Unanswered(req, ctx.Err())
	}
}

// Notify implements [modbus.EventSource].
func (b *Bus) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return b.subscribers.Add(match, deliver), nil
}

// WriteRaw implements [modbus.RawWriter].
func (b *Bus) WriteRaw(ctx context.Context, data []byte) error {
	if err := ctx.Err(); err != nil {
		return errs.NotSent(err)
	}
	b.transmit(nil, packet{data: bytes.Clone(data), reply: b.emit})
	return nil
}

// transmit hands p to every device but its sender, which is nil for a client.
// The caller must hold no lock that a reply needs.
func (b *Bus) transmit(sender Device, p packet) {
	for _, d := range b.attached() {
		if d != sender {
			d.receive(p)
		}
	}
}

func (b *Bus) attached() []Device {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.devices
}

// emit sends bytes that nobody asked for to the bus's clients and taps. A
// device that is on no bus has a nil one, and talks to nobody.
func (b *Bus) emit(data []byte) {
	if b != nil {
		b.subscribers.Publish(data)
		b.taps.DeliverUnclaimed(data)
	}
}

// tap calls hear, which must not block, with all that is emitted.
func (b *Bus) tap(hear func(data []byte)) (stop func()) {
	return b.taps.Add(nil, func(data []byte, _ error) { hear(data) })
}
