package transport

import (
	"cmp"
	"context"
	"net"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// maxWait bounds every duration, which keeps sums of them from overflowing.
const maxWait = 24 * time.Hour

// config is a URL and its options.
type config struct {
	scheme
	address string // a port's path, or a host and port
	name    string // for errors and traces

	line      modbus.Serial
	baudGiven bool
	rs485     bool
	dtr, rts  *bool // nil unless given
	echo      match.Echo

	timeout, gap, connectDelay time.Duration
	retries, late              int
	probe, anyUnit, anyID      bool

	dialer func(ctx context.Context, network, address string) (net.Conn, error)
	trace  func(Trace)

	identifyTimeout time.Duration
	maxPending      int
	maxPendingGiven bool
	prompt          *modbus.Request
	listenerOption  string // the name of one of those three, if any was given
}

// A role is the function that a URL was given to.
type role uint8

const (
	opening   role = iota // Open
	wrapping              // Over
	listening             // Listen
)

func newConfig(url string, as role, opts []Option) (config, error) {
	c := config{
		line:    modbus.Serial{Baud: 9600, DataBits: 8, StopBits: 1},
		timeout: time.Second, retries: 1, late: 5, probe: true,
		identifyTimeout: 10 * time.Second, maxPending: 256,
	}
	if err := c.parse(url, as); err != nil {
		return c, err
	}
	for _, opt := range opts {
		opt(&c)
	}
	return c, cmp.Or(c.checkRanges(), c.checkSense(as))
}

func (c *config) checkRanges() error {
	_, parityErr := c.line.Parity.MarshalText()
	return cmp.Or(
		within("baud", c.line.Baud, 50, 4_000_000),
		parityErr,
		within("databits", c.line.DataBits, 7, 8),
		within("stopbits", c.line.StopBits, 1, 2),
		within("timeout", c.timeout, time.Millisecond, maxWait),
		within("retries", c.retries, 0, 100),
		within("gap", c.gap, 0, maxWait),
		within("late", c.late, 0, 100),
		within("connectdelay", c.connectDelay, 0, maxWait),
		within("identifytimeout", c.identifyTimeout, time.Millisecond, maxWait),
		within("maxpending", c.maxPending, 1, 65535),
	)
}

func within[T int | time.Duration](key string, v, low, high T) error {
	if v < low || v > high {
		return errs.Invalidf("%s %v is outside %v to %v", key, v, low, high)
	}
	return nil
}

// checkSense refuses what could not have the effect that its author expects.
func (c *config) checkSense(as role) error {
	switch {
	case c.line.DataBits == 7 && c.framing != frame.ASCII:
		return errs.Invalidf("databits 7 is for ASCII framing only: the others need 8")
	case c.echo == match.EchoOn && c.framing == frame.TCP:
		return errs.Invalidf("echo=on is for RTU and ASCII framing only")
	case c.anyID && c.framing != frame.TCP:
		return errs.Invalidf("anyid is for tcp:// and udp:// only")
	case c.rs485 && (!c.serial() || as != opening):
		return errs.Invalidf("rs485=on is for a serial port that the link opens")
	case (c.dtr != nil || c.rts != nil) && (!c.serial() || as != opening):
		return errs.Invalidf("dtr and rts are for a serial port that the link opens")
	case c.rts != nil && c.rs485:
		return errs.Invalidf("rts cannot go with rs485=on, which switches that line itself")
	case c.dialer != nil && (c.serial() || as != opening):
		return errs.Invalidf("a dialer is for a socket that the link dials")
	case c.listenerOption != "" && as != listening:
		return errs.Invalidf("%s is for a listener only", c.listenerOption)
	case c.prompt != nil && !c.prompt.Function.IsRead():
		return errs.Invalidf("the prompt must be a read, not %v", c.prompt.Function)
	case c.prompt != nil:
		return c.checkRequest(*c.prompt)
	}
	return nil
}

func (c *config) checkRequest(req modbus.Request) error {
	switch {
	case req.Function == 0 || req.Function.IsException():
		return errs.Invalidf("function code %d is outside 1 to 127", uint8(req.Function))
	case len(req.Data) > modbus.MaxData:
		return errs.Invalidf("%d bytes of data is outside 0 to %d", len(req.Data), modbus.MaxData)
	case req.Broadcast && (req.Unit != 0 || req.Function.IsRead()):
		return errs.Invalidf("a broadcast is a write to unit 0, not %v to unit %d", req.Function, req.Unit)
	case len(req.Prefix) > 0 && c.framing == frame.TCP:
		return errs.Invalidf("a routing prefix cannot go ahead of a Modbus TCP frame: use rtu+tcp://")
	}
	return cmp.Or(within("timeout", req.Timeout, 0, maxWait), within("gap", req.Gap, 0, maxWait))
}

// matching returns the part of c that finding replies needs.
func (c *config) matching() match.Config {
	return match.Config{
		Framing: c.framing, Echo: c.echo, AnyUnit: c.anyUnit, AnyID: c.anyID,
		TrustCopies: !c.serial() && !c.probe, // with no way to find out, and few gateways that echo
		Lossy:       c.network == "udp",
	}
}
