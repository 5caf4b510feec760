package sim

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
)

const (
	e831TCPClient = 1 // as the socket mode
	e831Redial    = 50 * time.Millisecond
)

// An E831Dialer keeps an [E831] connected to a server.
type E831Dialer struct {
	module  *E831
	framing frame.Framing
	dial    func(context.Context) (net.Conn, error)
	stop    context.CancelFunc
	workers sync.WaitGroup
	call    atomic.Pointer[e831Call] // nil between connections
}

// DialIn makes the module connect to url, such as "rtu+tcp://127.0.0.1:8886",
// in place of the remote host in its registers. The scheme, tcp or rtu+tcp, is
// the framing that the server speaks.
//
// The module must have been made a TCP client and restarted. It sends
// registration packets and heartbeats as the settings in force say, and dials
// again whenever it has no connection, until the dialer is closed. Where the
// registration goes ahead of every packet, it goes ahead of heartbeats too. A
// network restart drops the connection before it can carry the answer.
func (e *E831) DialIn(url string) (*E831Dialer, error) {
	scheme, addr, _ := strings.Cut(url, "://")
	if scheme != "tcp" && scheme != "rtu+tcp" {
		return nil, errs.Invalidf("sim: %q does not start with tcp:// or rtu+tcp://", url)
	}
	if host, port, err := net.SplitHostPort(addr); err != nil || host == "" || port == "" {
		return nil, errs.Invalidf("sim: %q does not end with a host and a port", url)
	}
	return e.startDialer(socketSchemes[scheme].framing, func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	})
}

func (e *E831) startDialer(framing frame.Framing, dial func(context.Context) (net.Conn, error)) (*E831Dialer, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.dialer != nil:
		return nil, errs.Invalidf("sim: the module is already dialling: close its dialer first")
	case e.applied[e831Protocol] != e831TCPClient:
		return nil, errs.Invalidf("sim: the module is not a TCP client: set that socket mode and restart its network")
	}
	ctx, stop := context.WithCancel(context.Background())
	d := &E831Dialer{module: e, framing: framing, dial: dial, stop: stop}
	e.dialer = d
	d.workers.Go(func() { d.run(ctx) })
	return d, nil
}

// Heartbeat sends a heartbeat now, so that a test need not wait for the next.
// It does nothing between connections, or if heartbeats are off.
func (d *E831Dialer) Heartbeat() {
	call := d.call.Load()
	switch {
	case call == nil || call.interval == 0:
	case call.heartbeatOnRS485:
		d.module.speaking.Lock()
		defer d.module.speaking.Unlock()
		d.module.sayOnRS485(call.heartbeat)
	default:
		_, _ = call.Write(call.heartbeat) // a dead connection ends the session
	}
}

// Disconnect closes the connection that is open now. The module dials again.
func (d *E831Dialer) Disconnect() {
	if call := d.call.Load(); call != nil {
		_ = call.Close()
	}
}

// Abandon leaves the connection that is open now half open, as a power cut or a
// NAT router does: the server gets no word of its end. The module dials again.
func (d *E831Dialer) Abandon() {
	if call := d.call.Load(); call != nil {
		call.abandoned.Store(true)
		_ = call.SetDeadline(time.Unix(1, 0)) // ends the session
	}
}

// Close hangs up for good, and waits until that is done.
func (d *E831Dialer) Close() error {
	d.stop()
	d.workers.Wait()
	d.module.mu.Lock()
	defer d.module.mu.Unlock()
	if d.module.dialer == d {
		d.module.dialer = nil
	}
	return nil
}

func (d *E831Dialer) run(ctx context.Context) {
	for {
		if d.isClient() {
			if conn, err := d.dial(ctx); err == nil {
				d.converse(ctx, conn)
			}
		}
		select {
		case <-time.After(e831Redial):
		case <-ctx.Done():
			return
		}
	}
}

func (d *E831Dialer) isClient() bool {
	d.module.mu.Lock()
	defer d.module.mu.Unlock()
	return d.module.applied[e831Protocol] == e831TCPClient
}

// converse serves one connection until it ends.
func (d *E831Dialer) converse(ctx context.Context, conn net.Conn) {
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })

	// Under the lock, a restart either comes first or finds this call to drop.
	d.module.mu.Lock()
	call := e831NewCall(conn, &d.module.applied)
	d.call.Store(call)
	d.module.mu.Unlock()
	defer d.call.Store(nil)

	call.register()
	ended := make(chan struct{})
	defer close(ended)
	if call.interval > 0 {
		d.workers.Go(func() { d.beatUntil(ended, call.interval) })
	}
	(&session{bus: d.module.network, conn: call, framing: d.framing}).run()
	if !call.abandoned.Load() {
		unwatch()
	}
}

func (d *E831Dialer) beatUntil(ended <-chan struct{}, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			d.Heartbeat()
		case <-ended:
			return
		}
	}
}

// An e831Call is one connection to the server, with the settings it began with.
type e831Call struct {
	net.Conn
	register         func() // sends the opening packet, if any, the first time
	prefix           []byte
	heartbeat        []byte
	heartbeatOnRS485 bool
	interval         time.Duration
	abandoned        atomic.Bool
}

func e831NewCall(conn net.Conn, applied *e831Registers) *e831Call {
	call := &e831Call{
		Conn:             conn,
		heartbeat:        applied.content(e831Heartbeat),
		heartbeatOnRS485: applied[e831HeartbeatMode] == 1,
		interval:         time.Duration(applied[e831HeartbeatTime]) * time.Second,
	}
	var opening []byte
	switch custom, mac := applied.content(e831Registration), applied.bytes(e831MAC, 3); applied[e831RegistrationMode] {
	case 1:
		opening = custom
	case 2:
		opening = mac
	case 3:
		call.prefix = custom
	case 4:
		call.prefix = mac
	}
	call.register = sync.OnceFunc(func() {
		if len(opening) > 0 {
			_, _ = conn.Write(opening) // a dead connection ends the session
		}
	})
	return call
}

// Close leaves an abandoned connection to the end of its dialer.
func (c *e831Call) Close() error {
	if c.abandoned.Load() {
		return nil
	}
	return c.Conn.Close()
}

// Write sends one packet.
func (c *e831Call) Write(p []byte) (int, error) {
	c.register()
	n, err := c.Conn.Write(slices.Concat(c.prefix, p))
	return max(0, n-len(c.prefix)), err
}
