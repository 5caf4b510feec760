package scan

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// A Census notices that a unit is several devices: it sends more replies than it
// gets requests, or they collide. A link hands on neither, so it goes by the trace.
type Census struct {
	Scheme string // of the link's URL

	mu     sync.Mutex
	unit   uint8
	sizes  []int // of the registers that were asked for, in bytes
	owed   int
	excess bool
	noise  int // bytes, since the latest request
}

func (c *Census) begin(unit uint8) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unit, c.sizes, c.owed, c.excess = unit, nil, 0, false
}

func (c *Census) expect(req modbus.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if readsRegisters(req.Function) {
		c.sizes = append(c.sizes, 2*int(req.Data[3]))
	}
}

func (c *Census) foundSeveral() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.excess
}

// Observe is a hook for [transport.WithTrace].
func (c *Census) Observe(t transport.Trace) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case t.Kind == transport.TraceSent:
		c.owed, c.noise = c.owed+1, 0
	case t.Reason == "not a frame":
		c.noise += len(t.Bytes)
	case c.isReply(c.unframe(t.Bytes)):
		c.owed--
		c.excess = c.excess || c.owed < 0
	}
}

func (c *Census) heardNoise() bool {
	const shortest = 4 // fewer bytes are a driver switching, and no reply
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.noise >= shortest
}

// knock asks for holding register 0. Noise in place of the reply may be chance.
// If it comes again, it is a garbled reply.
func (c *Census) knock(ctx context.Context, t modbus.Transport, unit uint8, timeout time.Duration) error {
	client := modbus.NewClient(t, unit, modbus.WithGap(supplyGap), modbus.WithTimeout(timeout))
	for range 2 {
		_, err := client.ReadHoldingRegisters(ctx, 0, 1)
		if !errors.Is(err, modbus.ErrTimeout) || !c.heardNoise() {
			return err
		}
	}
	return fmt.Errorf("%w: only noise came", modbus.ErrBadReply)
}

// unframe returns a frame from its unit to the end of its data.
func (c *Census) unframe(frame []byte) []byte {
	const tcpHeader, crc, lrc = 6, 2, 1
	switch {
	case strings.HasPrefix(c.Scheme, "rtu"):
		return frame[:max(0, len(frame)-crc)]
	case strings.HasPrefix(c.Scheme, "ascii"):
		frame, _ = hex.DecodeString(strings.Trim(string(frame), ":>\r\n"))
		return frame[:max(0, len(frame)-lrc)]
	}
	return frame[min(tcpHeader, len(frame)):]
}

// isReply leaves out echoes, and what a device sends unasked.
func (c *Census) isReply(m []byte) bool {
	if len(m) < 3 || m[0] != c.unit || !readsRegisters(modbus.Function(m[1])&^modbus.ExceptionBit) {
		return false
	}
	if modbus.Function(m[1]).IsException() {
		return len(m) == 3 && refused(modbus.Exception(m[2]))
	}
	return len(m) == 3+int(m[2]) && slices.Contains(c.sizes, int(m[2]))
}

func readsRegisters(fn modbus.Function) bool {
	return fn == modbus.FuncReadHoldingRegisters || fn == modbus.FuncReadInputRegisters
}
