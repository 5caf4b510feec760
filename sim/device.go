package sim

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// answerTime is how long a request to a transport lives. It ends the wait for
	// one that hangs, and bounds how late those queued behind it are answered.
	answerTime = 5 * time.Second

	// broadcastTime is the quiet that a link leaves after a broadcast.
	broadcastTime = 100 * time.Millisecond
)

// NewDevice returns a device that answers as unit with whatever t answers, such as
// a modbustest.Memory for the same unit. It can go on any bus, behind a radio too.
//
// Requests reach t one at a time and in order, with a context that ends after 5 s.
// The time that t takes is the device's response delay, and an error is silence.
// Broadcasts are passed in, and t's events are passed out. It panics if t is nil.
func NewDevice(unit uint8, t modbus.Transport) Device {
	if t == nil {
		panic("sim: the transport is nil")
	}
	return &transportDevice{unit: unit, transport: t}
}

type transportDevice struct {
	unit      uint8
	transport modbus.Transport

	mu   sync.Mutex
	idle chan struct{} // closed when the latest request is done
}

func (d *transportDevice) attach(b *Bus) {
	_, _ = modbus.Notify(d.transport, nil, func(data []byte, err error) { // not every transport has events
		if err == nil {
			b.emit(data)
		}
	})
}

func (d *transportDevice) receive(p packet) {
	m, ok := p.request()
	req := modbus.Request{Unit: m.Unit, Function: m.Function, ReadOnly: m.Function == 0x2B && bytes.HasPrefix(m.Data, []byte{0x0E})}
	req.Broadcast = m.Unit == 0 && d.unit != 0 && !m.Function.IsRead() && !req.ReadOnly
	if !ok || m.Unit != d.unit && !req.Broadcast {
		return
	}
	req.Data = bytes.Clone(m.Data)

	done := make(chan struct{})
	d.mu.Lock()
	earlier := d.idle
	d.idle = done
	d.mu.Unlock()

	ctx, cancel := context.WithTimeout(context.Background(), answerTime)
	go func() {
		defer close(done)
		defer cancel()
		if earlier != nil {
			<-earlier
		}
		if ctx.Err() != nil {
			return
		}
		resp, err := d.transport.RoundTrip(ctx, req)
		if err == nil && !req.Broadcast {
			p.reply(frame.RTU.Append(nil, frame.Message{Unit: d.unit, Function: resp.Function, Data: resp.Data}))
		}
	}()
	if req.Broadcast { // no reply will tell the sender that it has been obeyed
		select {
		case <-done:
		case <-time.After(broadcastTime):
		}
	}
}
