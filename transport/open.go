package transport

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// leastDialTimeout keeps a short reply timeout from cutting off name lookups
// and handshakes.
const leastDialTimeout = 5 * time.Second

// Open returns a link to url; the package's documentation lists the forms. It
// opens a serial port at once, and dials a socket on first use. The link opens
// either again whenever it has been lost. The caller must close the link.
func Open(url string, opts ...Option) (*Link, error) {
	c, err := newConfig(url, opening, opts)
	if err != nil {
		return nil, fmt.Errorf("open %q: %w", url, err)
	}
	if !c.serial() {
		return newLink(c, source{connect: c.dialSocket}), nil
	}
	port, err := c.openPort(context.Background())
	if err != nil {
		c.emit(TraceDisconnected, nil, err.Error())
		return nil, err
	}
	l := newLink(c, source{connect: c.openPort, realPort: true})
	l.adopt(port, time.Now())
	return l, nil
}

// Over returns a link on a connection that the caller has made, and owns it from
// then on. url gives only the framing and keys, as in "rtu+tcp://?timeout=2s";
// with rtu:// and ascii:// conn counts as a serial port that is already set up.
//
// Closing conn must end a blocked Read or Write. When conn is lost the link
// closes itself; for one that reconnects, see [WithDialer].
func Over(conn io.ReadWriteCloser, url string, opts ...Option) (*Link, error) {
	c, err := newConfig(url, wrapping, opts)
	if err == nil && conn == nil {
		err = errs.Invalidf("the connection is nil")
	}
	if err != nil {
		return nil, fmt.Errorf("open %q: %w", url, err)
	}
	l := newLink(c, source{})
	l.adopt(stream.New(conn), time.Now())
	return l, nil
}

func (c *config) openPort(context.Context) (stream.Stream, error) {
	return stream.OpenSerial(c.address, stream.Settings{Line: c.line, RS485: c.rs485, DTR: c.dtr, RTS: c.rts})
}

func (c *config) dialSocket(ctx context.Context) (stream.Stream, error) {
	limit := max(c.timeout, leastDialTimeout)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	dial := c.dialer
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := dial(ctx, c.network, c.address)
	switch {
	case err == nil:
		return stream.New(conn), nil
	case ctx.Err() != nil: // not wrapped, or it would pass for the caller's deadline
		return nil, fmt.Errorf("dial %s %s: no connection within %v", c.network, c.address, limit)
	}
	return nil, err
}
