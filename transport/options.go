package transport

import (
	"context"
	"net"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// An Option configures a [Link] or a [Listener]. A value outside its range
// makes [Open], [Over] or [Listen] fail with [modbus.ErrInvalid].
type Option func(*config)

// WithBaud sets a serial port's rate, 50 to 4000000. On a socket it configures
// nothing: it tells the link the rate of the line behind the gateway, so that
// timeouts and gaps allow for it.
func WithBaud(baud int) Option {
	return func(c *config) { c.line.Baud, c.baudGiven = baud, true }
}

// WithParity sets the line's parity.
func WithParity(p modbus.Parity) Option { return func(c *config) { c.line.Parity = p } }

// WithDataBits sets the line's data bits: 8, or 7 for ASCII.
func WithDataBits(n int) Option { return func(c *config) { c.line.DataBits = n } }

// WithStopBits sets the line's stop bits: 1 or 2.
func WithStopBits(n int) Option { return func(c *config) { c.line.StopBits = n } }

// WithTimeout sets how long each attempt waits for a reply, 1 ms to 24 h, unless
// the request brings its own timeout. Time on the wire is added to either.
func WithTimeout(d time.Duration) Option { return func(c *config) { c.timeout = d } }

// WithRetries sets how often a read is repeated, 0 to 100, after a timeout, a
// corrupt reply, a lost connection or a busy device. A write never is.
func WithRetries(n int) Option { return func(c *config) { c.retries = n } }

// WithGap sets the least silence ahead of every request. A serial line always
// gets 3.5 characters, and a request may ask for more.
func WithGap(d time.Duration) Option { return func(c *config) { c.gap = d } }

// WithEcho says whether the adapter returns each request ahead of its reply.
// Without it the link finds out, on a socket too, which can cost its first write a read.
func WithEcho(echoes bool) Option {
	return func(c *config) {
		if c.echo = match.EchoOff; echoes {
			c.echo = match.EchoOn
		}
	}
}

// WithLate sets for how many of its own timeouts, 0 to 100, an expired request's
// reply is still expected, and kept from being taken for another's.
func WithLate(timeouts int) Option { return func(c *config) { c.late = timeouts } }

// WithProbe says whether the link may send reads of its own. Turn it off for
// devices where a read has side effects, and add [WithEcho]. A call whose reply could
// be confused with a late one then waits until none can come.
func WithProbe(on bool) Option { return func(c *config) { c.probe = on } }

// WithAnyUnit accepts a reply that names another unit than its request did. Unless
// replies carry transaction ids, all units' replies then look alike, so after one
// unit's timeout the others' reads may have to wait.
func WithAnyUnit(on bool) Option { return func(c *config) { c.anyUnit = on } }

// WithAnyID is for a Modbus TCP device that does not copy transaction ids. Its
// replies are then matched as RTU replies are.
func WithAnyID(on bool) Option { return func(c *config) { c.anyID = on } }

// WithConnectDelay holds back the first request on each new connection, for a
// gateway that ignores what comes too soon.
func WithConnectDelay(d time.Duration) Option { return func(c *config) { c.connectDelay = d } }

// WithRS485 has the operating system switch a built-in port's RS-485 driver on
// while it sends. USB adapters do that by themselves.
func WithRS485(on bool) Option { return func(c *config) { c.rs485 = on } }

// WithDTR raises or lowers a serial port's DTR line for as long as the port is
// open. Systems raise DTR and RTS when they open a port, and some devices stay
// silent until both are lowered. A pseudo-terminal has neither, and ignores this.
func WithDTR(on bool) Option { return func(c *config) { c.dtr = &on } }

// WithRTS is [WithDTR] for the RTS line. It cannot go with [WithRS485], which
// gives that line to the operating system.
func WithRTS(on bool) Option { return func(c *config) { c.rts = &on } }

// WithDialer makes [Open] get its sockets from dial, such as the DialContext of
// a [crypto/tls.Dialer] or of an SSH client. network is "tcp" or "udp". dial must
// return soon after ctx ends.
func WithDialer(dial func(ctx context.Context, network, address string) (net.Conn, error)) Option {
	return func(c *config) { c.dialer = dial }
}

// WithTrace has hook called with all that happens on the line, in order. It runs
// while the line waits, so it should be quick, and must not use the link. A hook
// that serves several links, or a [Listener], is called concurrently.
func WithTrace(hook func(Trace)) Option { return func(c *config) { c.trace = hook } }

// WithIdentifyTimeout sets how long a [Listener] waits for a new connection to
// register: 10 s unless given. Its URL key is identifytimeout.
func WithIdentifyTimeout(d time.Duration) Option {
	return func(c *config) { c.identifyTimeout, c.listenerOption = d, "identifytimeout" }
}

// WithMaxPending sets how many connections a [Listener] lets wait unregistered:
// 256 more than it has peers, unless given. One more closes the oldest. Its URL key
// is maxpending.
func WithMaxPending(n int) Option {
	return func(c *config) { c.maxPending, c.maxPendingGiven, c.listenerOption = n, true, "maxpending" }
}

// WithPrompt has a [Listener] send read to a connection that stays silent for a
// tenth of the time it has to register, or sooner if many are waiting or a peer's
// connection has just been replaced. That finds devices which register only ahead of
// their packets, and send no heartbeat. The reply is dropped.
func WithPrompt(read modbus.Request) Option {
	return func(c *config) { c.prompt, c.listenerOption = &read, "a prompt" }
}
