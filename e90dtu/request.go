package e90dtu

import (
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

func onlyReads(req modbus.Request) bool { return req.Function.IsRead() || req.ReadOnly }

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
	if req.Broadcast || req.Unit == s.RemoteUnit {
		return nil
	}
	shape := shapeOf([]byte(commandOf(req)))
	for _, e := range s.polledAt(req.Unit) {
		if e.shape() != shape {
			continue
		}
		who := "another remote"
		if slices.Contains(s.Polled, e) {
			who = "the remote"
		}
		return errs.Invalidf("%s polls [%v], whose reply could pass for this one's: ask for another quantity, or use the poll replies", who, e.Command)
	}
	return nil
}

// polledAt returns the entries of all remotes that address unit.
func (s PathSettings) polledAt(unit uint8) polled {
	return slices.DeleteFunc(slices.Concat(s.Polled, s.PolledByOthers), func(e PollEntry) bool { return e.Command[0] != unit })
}

// commandOf returns req as a poll entry would hold it.
func commandOf(req modbus.Request) Bytes {
	return Bytes(append([]byte{req.Unit, byte(req.Function)}, req.Data...))
}
