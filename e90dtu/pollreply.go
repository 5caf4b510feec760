package e90dtu

import (
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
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
	// nor its remote. So Entry is nil unless exactly one entry, among those of
	// all known remotes, has its unit, function and length. It is also nil while
	// one of them may be polling entries that have not been read.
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
	return regmap.Words(m.Data[1:]), nil
}

// WatchPollReplies yields the replies to this remote's polling until ctx ends. It
// first reads the entries, to know the replies by their unit, function and length,
// and misses a reply that comes during those three requests. Replies to commands
// that are not Modbus come from [Device.Receive].
//
// On a [Path] it goes by the entries that the remote runs on: a change made
// through any path of the host counts from [Device.Reboot] on. After a reboot
// that was not confirmed, the old and the new entries both count.
//
// After [modbus.ErrEventsMissed] the stream goes on. Any other error is the
// last: [ErrPollingOff], [modbus.ErrClosed], [errors.ErrUnsupported] from a
// transport with no events, or a failure to read the entries.
func (d *Device) WatchPollReplies(ctx context.Context) iter.Seq2[PollReply, error] {
	return func(yield func(PollReply, error) bool) {
		const op = "watch poll replies"
		switch w, err := d.newPollWatch(ctx); {
		case err == nil:
			base := d.base
			base.Transport = w
			driver.Stream[PollReply]{Op: op, Match: w.match, Decode: w.decode}.Events(ctx, base)(yield)
		case ctx.Err() == nil:
			yield(PollReply{}, d.base.Wrap(op, err))
		}
	}
}

// A pollWatch labels each reply as it arrives, since the entries may have changed
// by the time that a slow consumer takes it. The label travels through the
// subscription's queue as an index, behind the frame.
type pollWatch struct {
	modbus.Transport
	entries func() pollView

	mu     sync.Mutex
	labels []PollEntry // the first stands for none
}

// A pollView is the entries that a reply may answer.
type pollView struct {
	running  polled // this remote's
	possible polled // those, and what an unseen restart would have brought in
	others   polled
	partial  bool // a remote may be polling entries that have not been read
}

const labelSize = 4

func (d *Device) newPollWatch(ctx context.Context) (*pollWatch, error) {
	image := regmap.Image{}
	if err := image.Read(ctx, d.base.Client, pollingSpans...); err != nil {
		return nil, err
	}
	var entries polled
	if image[regPolling.Addr] != 0 {
		entries = entriesIn(image)
	}
	w := &pollWatch{Transport: d.base.Transport, labels: make([]PollEntry, 1)}
	w.entries = func() pollView { return pollView{running: entries, possible: entries} }
	if p := d.ownPath(); p != nil {
		p.knowOthersPolling(ctx)
		w.entries = p.pollView
	}
	if len(w.entries().possible) == 0 {
		return nil, ErrPollingOff
	}
	return w, nil
}

func (p *Path) pollView() pollView {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	v := pollView{running: p.far.polled, possible: p.far.pollable, others: p.polledByOthers()}
	for _, r := range p.site.remotes {
		v.partial = v.partial || r.mayPoll && !r.pollingKnown()
	}
	if p.far.restarting > 0 {
		v.running = union(v.running, v.possible...)
	}
	return v
}

func (w *pollWatch) match(b []byte) int { return w.entries().possible.match(b) }

// Notify implements [modbus.EventSource].
func (w *pollWatch) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return modbus.Notify(w.Transport, match, func(b []byte, err error) {
		if err == nil {
			b = binary.BigEndian.AppendUint32(b, w.indexOf(w.entries().label(b)))
		}
		deliver(b, err)
	})
}

func (w *pollWatch) indexOf(label PollEntry) uint32 {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.labels = union(w.labels, label)
	return uint32(slices.Index(w.labels, label))
}

func (w *pollWatch) decode(labelled []byte) []PollReply {
	b := labelled[:len(labelled)-labelSize]
	r := PollReply{Unit: b[0], Function: modbus.Function(b[1]), Frame: Bytes(b)}
	w.mu.Lock()
	defer w.mu.Unlock()
	if label := w.labels[binary.BigEndian.Uint32(labelled[len(b):])]; label != (PollEntry{}) {
		r.Entry = &label
	}
	return []PollReply{r}
}

// label returns the one entry that the reply b can answer, or the zero entry.
func (v pollView) label(b []byte) PollEntry {
	fitting := v.running.fitting(b)
	if len(fitting) == 0 {
		fitting = v.possible.fitting(b)
	}
	if v.partial || len(fitting) != 1 || len(v.others.fitting(b)) > 0 {
		return PollEntry{}
	}
	return fitting[0]
}

// polled is entries in use.
type polled []PollEntry

// fitting returns the entries whose reply can start with b.
func (p polled) fitting(b []byte) polled {
	return slices.DeleteFunc(slices.Clone(p), func(e PollEntry) bool { return !e.shape().begins(b) })
}

func (p polled) match(b []byte) int {
	if !slices.ContainsFunc(p, func(e PollEntry) bool { return e.shape().begins(b) }) {
		return 0
	}
	return matchReply(b)
}

// matchValues is match without the exceptions.
func (p polled) matchValues(b []byte) int {
	if len(b) > 1 && modbus.Function(b[1]).IsException() {
		return 0
	}
	return p.match(b)
}

// matchReply is the [modbus.Matcher] for any sound RTU reply.
func matchReply(b []byte) int {
	if len(b) < 2 {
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
