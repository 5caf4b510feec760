package transport

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
	"github.com/modbuskit/modbuskit/transport/internal/recovery"
)

// A Link is one line to Modbus devices. It is a [modbus.Transport], a
// [modbus.EventSource] and a [modbus.RawWriter].
//
// It is safe for concurrent use. It serves [modbus.Urgent] calls first, and the
// others in order of arrival. Open one link for each port or gateway, and share it.
type Link struct {
	config
	source

	life context.Context // ends when the link closes; its cause says why
	end  context.CancelCauseFunc

	subscribers hub.Hub
	outageTold  atomic.Bool
	lastCall    atomic.Uint64
	counts      counters
	writes      queue.Order

	mu        sync.Mutex
	evict     func() // makes the idle reader give up the turn
	hasReader bool
	reader    sync.WaitGroup
	closeOnce func() error

	// Whoever has the queue's turn owns all below it.
	queue   queue.Queue
	conn    *conn // nil between connections; changed under mu as well
	matcher *match.Matcher

	units           map[match.Device]*recovery.Unit
	lastDevice      match.Device // with lastUnit, spares most lookups
	lastUnit        *recovery.Unit
	addresses       map[uint8]*recovery.Address
	followUpsPassed int

	connections      recovery.Connections
	dial             *dial // under way, or not yet collected
	connectErr       error // why the latest dial failed, if it did
	farEndInQuestion bool  // after an outage, the next connection may lead to another gateway
	closesWhileIdle  bool  // so every request looks at the line first

	looked    time.Time // when the line was last read
	lastByte  time.Time // when it was last in use, in either direction
	cameSince time.Time // the earliest that the bytes last heard can have come
	lastPause time.Time // when the matcher was last told of silence
	holdUntil time.Time // nothing is sent before this
	replyDue  time.Time // nor before this, unless the latest request is answered
}

func newLink(c config, from source) *Link {
	l := &Link{config: c, source: from, units: map[match.Device]*recovery.Unit{}, addresses: map[uint8]*recovery.Address{}}
	l.life, l.end = context.WithCancelCause(context.Background())
	l.closeOnce = sync.OnceValue(l.close)
	l.queue.OnWait = l.makeWay
	l.connections = recovery.Connections{Kind: from.kind(c.network), Timeout: c.timeout, Learnt: l.learnt}
	matching := c.matching()
	matching.Ignore, matching.Subscribers = from.ignore, &l.subscribers
	matching.Report, matching.Heard = l.report, l.heard
	l.matcher = match.New(matching)
	return l
}

// String returns the link's URL without its query, or its [Peer]'s name.
func (l *Link) String() string { return l.name }

// RoundTrip implements [modbus.Transport].
func (l *Link) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if err := l.checkRequest(req); err != nil {
		return modbus.Response{}, err
	}
	c := call{req: req}
	c.begin(ctx, l)
	if !c.Read {
		c.ticket = l.writes.Join(ctx)
		defer c.ticket.Leave()
	}
	return c.run(ctx)
}

// WriteRaw implements [modbus.RawWriter]. data is 1 to 1024 bytes.
func (l *Link) WriteRaw(ctx context.Context, data []byte) error {
	if len(data) < 1 || len(data) > maxRaw {
		return errs.Invalidf("%d raw bytes is outside 1 to %d", len(data), maxRaw)
	}
	var c call
	c.begin(ctx, l)
	if err := c.writeRaw(ctx, data); err != nil {
		return c.fail(err)
	}
	return nil
}

const maxRaw = 1024

// Close releases the port or socket. Calls in progress, later calls and
// subscribers get [modbus.ErrClosed]. It may be called more than once.
func (l *Link) Close() error { return l.closeOnce() }

func (l *Link) close() error {
	l.shutDown(modbus.ErrClosed)
	l.reader.Wait()
	_ = l.queue.Take(context.Background()) // each caller ahead sees the end, and leaves
	defer l.queue.Release()
	if l.dial != nil {
		_ = l.awaitDial(context.Background())
	}
	if l.conn == nil {
		return nil
	}
	return l.drop(modbus.ErrClosed)
}

// shutDown ends the link's life, which closes its connection and so wakes
// whoever has the turn.
func (l *Link) shutDown(cause error) {
	l.mu.Lock()
	first := l.life.Err() == nil
	l.end(cause)
	l.mu.Unlock()
	if first {
		l.subscribers.Fail(cause)
	}
}

// interruption returns why a call must stop, if it must.
func (l *Link) interruption(ctx context.Context) error {
	if l.life.Err() != nil {
		return cmp.Or(ctx.Err(), context.Cause(l.life))
	}
	return ctx.Err()
}

// makeWay tells whoever has the turn that a caller has begun to wait.
func (l *Link) makeWay(urgent bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.evict != nil {
		l.evict()
	}
	if urgent && l.conn != nil {
		l.conn.nudge()
	}
}

// unit returns what is known of a device.
func (l *Link) unit(device match.Device) *recovery.Unit {
	if l.lastUnit == nil || device != l.lastDevice {
		if l.units[device] == nil {
			l.units[device] = l.newUnit(device)
		}
		l.lastDevice, l.lastUnit = device, l.units[device]
	}
	return l.lastUnit
}

func (l *Link) newUnit(device match.Device) *recovery.Unit {
	named := device.Unit
	if l.anyUnit {
		named = 0 // all replies look alike
	}
	if l.addresses[named] == nil {
		l.addresses[named] = new(recovery.Address)
	}
	return recovery.NewUnit(l.addresses[named], func(fact string) { l.learnt(device.String() + " " + fact) })
}

func (l *Link) heard(a match.Answer) {
	if a.Latest {
		l.replyDue = time.Time{}
	}
	l.connections.Heard(a)
	l.unit(a.Device).Heard(l.cameSince, l.lastByte, a)
}
