package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// errTooLong marks a frame that a path has refused for its length.
var errTooLong = errors.New("too long for the radio's packet")

// A Path is the way through a host and a remote to the devices on the remote's
// serial port. It is a [modbus.Transport] on which any driver works unchanged,
// and it passes on events and raw bytes. It borrows the host's transport and
// leaves it as it is, so a device on the wire beside the host keeps its own
// short timeout. It is safe for concurrent use.
//
// A path sets each request's timeout from the wake-up times and the time on the
// air. A timeout that the request brings counts as the device's own share.
//
// A read that does not fit in a packet is split at even counts, so its parts
// are not from one instant. These are refused with [modbus.ErrInvalid]:
//
//   - a write that does not fit in a packet;
//   - a request to the host's unit, or to the remote's for a register that a
//     radio lacks, since no device behind them can have those units;
//   - a request whose reply would look like one to the remote's polling.
//
// A path follows changes to the remote's polling, wake-up times and baud rate
// that are made through it. After any other change, make a new one.
type Path struct {
	link   modbus.Transport
	remote *Device

	mu       sync.Mutex
	settings PathSettings // replaced, never changed through its pointers
	polling  pollWatch
}

// NewPath returns the path through the host on t, from known settings. It does
// no I/O; [Device.PathTo] asks the radios.
func NewPath(t modbus.Transport, s PathSettings) (*Path, error) {
	s = s.clone()
	s.HostBaud, s.RemoteBaud = cmp.Or(s.HostBaud, factoryBaud), cmp.Or(s.RemoteBaud, factoryBaud)
	s.Airspeed, s.PacketLength = cmp.Or(s.Airspeed, Airspeed2400), cmp.Or(s.PacketLength, longestPacket)
	err := s.check()
	if t == nil {
		err = errs.Invalidf("the transport is nil")
	}
	if err != nil {
		return nil, &modbus.OpError{Device: "e90dtu", Unit: s.HostUnit, Op: "new path", Err: err}
	}
	return newPath(t, s), nil
}

func newPath(t modbus.Transport, s PathSettings) *Path {
	p := &Path{link: t, settings: s}
	p.remote = New(p, s.RemoteUnit)
	return p
}

// Remote returns the driver for the remote radio itself.
func (p *Path) Remote() *Device { return p.remote }

// Settings returns a copy of what p works from.
func (p *Path) Settings() PathSettings {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.settings.clone()
}

func (p *Path) use(s PathSettings) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.settings = s
}

// RoundTrip implements [modbus.Transport].
func (p *Path) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	s := p.Settings()
	if err := s.checkRequest(req); err != nil {
		return modbus.Response{}, err
	}
	if req.Unit == s.RemoteUnit {
		return p.askRemote(ctx, s, req)
	}
	s, err := p.withCurrentPolling(ctx)
	if err != nil {
		return modbus.Response{}, err
	}
	return p.carry(ctx, s, req)
}

func (p *Path) askRemote(ctx context.Context, s PathSettings, req modbus.Request) (modbus.Response, error) {
	// From its second byte an alarm can pass for the remote's reply, unless the
	// link knows it for what it is.
	if stop, err := modbus.Notify(p.link, matchAlarm, func([]byte, error) {}); err == nil {
		defer stop()
	}
	resp, err := p.carry(ctx, s, req)
	p.follow(req, err == nil && resp.Function == req.Function)
	return resp, err
}

func (p *Path) carry(ctx context.Context, s PathSettings, req modbus.Request) (modbus.Response, error) {
	parts, err := split(req, s.PacketLength)
	if err != nil {
		return modbus.Response{}, err
	}
	for _, part := range parts {
		if err := s.checkNotPolled(part); err != nil {
			return modbus.Response{}, err
		}
	}
	send := func(part modbus.Request) (modbus.Response, error) { return p.link.RoundTrip(ctx, s.route(part)) }
	if len(parts) == 1 {
		return send(req)
	}
	return join(parts, send)
}

// Notify implements [modbus.EventSource], if the host's transport does. A
// sleeping remote does not hear what its devices send unasked.
func (p *Path) Notify(match modbus.Matcher, deliver func(frame []byte, err error)) (stop func(), err error) {
	return modbus.Notify(p.link, match, deliver)
}

// WriteRaw implements [modbus.RawWriter], if the host's transport does. data
// must fit in one packet, and comes out of the remote's serial port.
func (p *Path) WriteRaw(ctx context.Context, data []byte) error {
	s := p.Settings()
	routed := append(s.Target.prefix(), data...)
	if err := checkPayload(routed, len(data), s.PacketLength, s.HostUnit); err != nil {
		return err
	}
	return modbus.WriteRaw(ctx, p.link, routed)
}

// route returns req as it goes to the host.
func (s PathSettings) route(req modbus.Request) modbus.Request {
	req.Prefix = append(s.Target.prefix(), req.Prefix...)
	req.Timeout = s.timeout(req, len(req.Prefix)+frame.RTU.Size(len(req.Data))+replySize(req, s.PacketLength))
	return req
}

func (s PathSettings) checkRequest(req modbus.Request) error {
	const cure = "a device behind the radios needs a unit of its own"
	op, refusal := pdu.Parse(req.Function, req.Data)
	switch size := len(s.Target.prefix()) + len(req.Prefix) + frame.RTU.Size(len(req.Data)); {
	case req.Timeout < 0:
		return errs.Invalidf("timeout %v is negative", req.Timeout)
	case req.Unit == s.HostUnit:
		return errs.Invalidf("address clash: unit %d is the host radio; %s", req.Unit, cure)
	case req.Unit == s.RemoteUnit && refusal == 0 && !inRegisterMap(op):
		return errs.Invalidf("address clash: unit %d is the remote radio, which cannot %v at 0x%04X; %s", req.Unit, op.Function, op.Addr, cure)
	case size > s.PacketLength && req.Function == modbus.FuncWriteRegisters && refusal == 0:
		fit := (s.PacketLength - size + 2*int(op.Count)) / 2
		return errs.Invalidf("a write of %d registers is %w of %d bytes, which holds 1 to %d", op.Count, errTooLong, s.PacketLength, fit)
	case size > s.PacketLength:
		return errs.Invalidf("a frame of %d bytes is %w of %d bytes", size, errTooLong, s.PacketLength)
	}
	return nil
}

func (s PathSettings) checkNotPolled(req modbus.Request) error {
	if len(s.Polled) == 0 || req.Broadcast || req.Unit == s.RemoteUnit {
		return nil
	}
	shape := shapeOf(append([]byte{req.Unit, byte(req.Function)}, req.Data...))
	for _, e := range s.Polled {
		if e.shape() == shape {
			return errs.Invalidf("the remote polls [%v], whose reply could pass for this one's: ask for another quantity, or use the poll replies", e.Command)
		}
	}
	return nil
}
