package adapter

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"reflect"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/termios"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Handler is a client and what can be reached of its handler.
type Handler struct {
	Client  Client
	Closer  io.Closer
	Unit    *byte
	Timeout *time.Duration // nil if it has none

	// FromTCP reports whether the library's Modbus TCP handler is the only one
	// that has this error from a socket.
	FromTCP func(error) bool
}

// A port is a handler, and what has been found out about it.
type port struct {
	Handler

	hasIDs       bool // its replies name their requests, so closing cures everything
	framingKnown bool
	socket       bool
	reachable    bool           // the last discard worked
	timesOut     bool           // a read that nobody answers will end
	openedWith   *time.Duration // a serial port keeps the timeout that it was opened with
}

func newPort(h Handler) port {
	hasIDs, known := checksIDs(h.Closer)
	return port{Handler: h, hasIDs: hasIDs, framingKnown: known, socket: hasIDs, timesOut: h.Timeout != nil}
}

// checksIDs asks the handler whether it minds a reply with another transaction
// id. No RTU handler does, and no ASCII handler accepts either frame.
func checksIDs(handler io.Closer) (checks, known bool) {
	v, ok := handler.(interface {
		Verify(request, reply []byte) error
	})
	if !ok {
		return false, false
	}
	withID := func(id uint16) []byte {
		return frame.TCP.Append(nil, frame.Message{ID: id, Unit: 1, Function: modbus.FuncWriteRegister, Data: make([]byte, 4)})
	}
	return v.Verify(withID(1), withID(1)) == nil && v.Verify(withID(1), withID(2)) != nil, true
}

// open readies the port for an exchange with timeout d, or with the handler's own
// if d is 0. It returns the timeout in force, and the function that gives the
// handler its own back, which must be called even after an error.
func (p *port) open(ctx context.Context, d time.Duration) (inForce time.Duration, restore func(), err error) {
	if p.socket { // first, since a dial may take longer than a reply
		err = p.connect(ctx)
		inForce, restore = p.setTimeout(d)
		return inForce, restore, err
	}
	inForce, restore = p.setTimeout(d)
	return inForce, restore, p.connect(ctx)
}

func (p *port) setTimeout(d time.Duration) (inForce time.Duration, restore func()) {
	if p.Timeout == nil {
		return 0, func() {}
	}
	own := *p.Timeout
	if d <= 0 {
		d = own
	}
	if !p.socket && d != *cmp.Or(p.openedWith, &own) {
		p.close()
	}
	if p.openedWith = &d; d == own {
		return d, func() {}
	}
	*p.Timeout = d
	return d, func() { *p.Timeout = own }
}

// connect opens the port or socket ahead of the request, if the handler can, so
// that any failure to do so is known to have sent nothing.
func (p *port) connect(ctx context.Context) error {
	switch h := p.Closer.(type) {
	case interface{ Connect() error }:
		return h.Connect()
	case interface{ Connect(context.Context) error }:
		return h.Connect(ctx)
	}
	return nil
}

// discard empties a serial port from outside the handler, if it is reachable, and
// reports whether anything was in it. It opens the handler first, with timeout d,
// so that its own visit is not what opens and closes the port.
func (p *port) discard(ctx context.Context, d time.Duration) (found bool) {
	path := serialPath(p.Closer)
	if path == "" {
		return false
	}
	_, restore, err := p.open(ctx, d)
	if restore(); err == nil {
		found, err = termios.DiscardInput(path)
	}
	p.reachable = err == nil
	return found
}

// serialPath returns the Address of a handler that embeds a serial.Config, as the
// RTU and ASCII handlers of both libraries do.
func serialPath(handler io.Closer) string {
	v := reflect.Indirect(reflect.ValueOf(handler))
	if v.Kind() != reflect.Struct {
		return ""
	}
	address, named := v.Type().FieldByName("Address")
	if _, serial := v.Type().FieldByName("BaudRate"); !named || !serial || address.Type.Kind() != reflect.String {
		return ""
	}
	v, err := v.FieldByIndexErr(address.Index)
	if err != nil {
		return ""
	}
	return v.String()
}

// close ignores an error, since the next call opens the port anew all the same.
func (p *port) close() { _ = p.Closer.Close() }

// exchange closes the handler after a failure: goburrow would keep a broken port
// or socket, and whatever is in it. A sound port that can be emptied stays open,
// since closing drops DTR and can bring back settings that echo a late reply.
func (p *port) exchange(ctx context.Context, req modbus.Request) (modbus.Response, *failure) {
	*p.Unit = req.Unit
	resp, failed := p.Client.exchange(ctx, req)
	if failed == nil {
		return resp, nil
	}
	if !p.reachable || failed.kind == broken {
		p.close()
	}
	p.learn(failed)
	return resp, failed
}

func (p *port) learn(f *failure) {
	var op *net.OpError
	p.socket = p.socket || errors.As(f.cause, &op)
	p.timesOut = p.timesOut || f.kind == timedOut
	if !p.framingKnown && (strings.Contains(f.cause.Error(), "transaction id") || onSocket(f.cause) && p.FromTCP(f.cause)) {
		p.hasIDs, p.framingKnown, p.socket = true, true, true
	}
}
