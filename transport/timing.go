package transport

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	// afterBroadcast is the quiet in which every device carries a broadcast out.
	afterBroadcast = 100 * time.Millisecond

	// turnaround is left for an answer that nobody awaits, such as that to a
	// cancelled request, so that the next request does not run into it.
	turnaround = 50 * time.Millisecond

	// headStart is how long a wired device has to begin its reply, or to go on with
	// it, before an urgent request may take the line.
	headStart = 100 * time.Millisecond
)

// wireTime returns how long n characters take, or zero if the rate is unknown.
func (c *config) wireTime(n int) time.Duration {
	if !c.serial() && !c.baudGiven {
		return 0
	}
	bits := 11
	if c.line.Parity != modbus.ParityNone && c.line.StopBits == 2 {
		bits = 12
	}
	return time.Duration(n*bits) * time.Second / time.Duration(c.line.Baud)
}

// requestTime returns how long req takes on the wire.
func (c *config) requestTime(req *modbus.Request) time.Duration {
	return c.wireTime(len(req.Prefix) + c.framing.Size(len(req.Data)))
}

// replyTime returns how long the reply to req can take on the wire.
func (c *config) replyTime(req *modbus.Request) time.Duration {
	size := modbus.MaxData
	if req.Function.IsRead() && len(req.Data) == 4 {
		size = min(size, 1+pdu.ByteCount(req.Function, uint16(req.Data[2])<<8|uint16(req.Data[3])))
	} else if pdu.Limit(req.Function) > 0 {
		size = 4
	}
	return c.wireTime(c.framing.Size(size))
}

// silence returns the least gap between frames: t3.5, or what was configured.
func (c *config) silence() time.Duration {
	switch {
	case c.framing == frame.TCP || c.wireTime(1) == 0:
		return c.gap
	case c.line.Baud > 19200:
		return max(c.gap, 1750*time.Microsecond)
	}
	return max(c.gap, c.wireTime(7)/2+time.Nanosecond)
}

// sleep waits for d, or until ctx ends or the link closes.
func (l *Link) sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		case <-l.life.Done():
		}
	}
	return l.interruption(ctx)
}
