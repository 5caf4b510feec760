package e90dtu

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// ErrPollingOff means that [Device.WatchPollReplies] would wait for ever, because
// the radio has polling off or no entry in use.
var ErrPollingOff = errors.New("polling is off or has no entries: store an entry, enable polling and reboot the remote")

// A PollReply is a device's Modbus reply to a remote's polling.
type PollReply struct {
	Unit     uint8           `json:"unit"`
	Function modbus.Function `json:"function"` // with the high bit set for an exception
	Frame    Bytes           `json:"frame"`    // as it came, from the unit to the CRC

	// Entry is the entry that it answers. A reply does not name its register,
	// so Entry is nil unless exactly one has its unit, function and length.
	Entry *PollEntry `json:"entry,omitempty"`
}

// Registers returns the values in the reply to a read of registers. The error
// is a [modbus.Exception] if the device refused the command.
func (r PollReply) Registers() ([]uint16, error) {
	m, ok := frame.RTU.Decode([]byte(r.Frame))
	switch {
	case !ok || frame.ReplyLen(m.Function, m.Data) != len(m.Data):
		return nil, errs.BadReplyf("[%v] is not a Modbus reply", r.Frame)
	case m.Function.IsException():
		return nil, modbus.Exception(m.Data[0])
	case !m.Function.IsRead() || pdu.OnBits(m.Function) || m.Data[0]%2 != 0:
		return nil, errs.BadReplyf("[%v] holds no registers", r.Frame)
	}
	regs := make([]uint16, m.Data[0]/2)
	for i := range regs {
		regs[i] = binary.BigEndian.Uint16(m.Data[1+2*i:])
	}
	return regs, nil
}

// WatchPollReplies yields the replies to this remote's polling until ctx ends. It
// first reads the entries, to know the replies by their unit and function, and
// misses a reply that comes during those three requests. Replies to commands
// that are not Modbus come from [Device.Receive].
//
// After [modbus.ErrEventsMissed] the stream goes on. Any other error is the
// last: [ErrPollingOff], [modbus.ErrClosed], [errors.ErrUnsupported] from a
// transport with no events, or a failure to read the entries.
func (d *Device) WatchPollReplies(ctx context.Context) iter.Seq2[PollReply, error] {
	return func(yield func(PollReply, error) bool) {
		const op = "watch poll replies"
		polling, err := d.readPolling(ctx)
		entries := polled(polling.Entries.inUse())
		if err == nil && (!polling.Enabled || len(entries) == 0) {
			err = ErrPollingOff
		}
		switch {
		case err == nil:
			driver.Stream[PollReply]{Op: op, Match: entries.match, Decode: entries.decode}.Events(ctx, d.base)(yield)
		case ctx.Err() == nil:
			yield(PollReply{}, d.base.Wrap(op, err))
		}
	}
}

// polled is the entries that a remote has in use.
type polled []PollEntry

// sameCall reports whether b can start a reply with e's unit and function.
func (e PollEntry) sameCall(b []byte) bool {
	return len(e.Command) >= 2 && b[0] == e.Command[0] && (len(b) < 2 || b[1]&^byte(modbus.ExceptionBit) == e.Command[1])
}

func (p polled) match(b []byte) int {
	switch {
	case !slices.ContainsFunc(p, func(e PollEntry) bool { return e.sameCall(b) }):
		return 0
	case len(b) < 2:
		return modbus.NeedMore
	}
	n := frame.ReplyLen(modbus.Function(b[1]), b[2:])
	switch size := frame.RTU.Size(n); {
	case n == frame.Unknown, n > modbus.MaxData:
		return 0
	case n == frame.TooShort, len(b) < size:
		return modbus.NeedMore
	case frame.CRC(b[:size]) != 0:
		return 0
	default:
		return size
	}
}

func (p polled) decode(b []byte) []PollReply {
	r := PollReply{Unit: b[0], Function: modbus.Function(b[1]), Frame: Bytes(b)}
	fitting := slices.DeleteFunc(slices.Clone(p), func(e PollEntry) bool {
		return !e.sameCall(b) || !r.Function.IsException() && !bytes.HasPrefix(b, []byte(e.shape()))
	})
	if len(fitting) == 1 {
		r.Entry = &fitting[0]
	}
	return []PollReply{r}
}
