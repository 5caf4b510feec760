package e90dtu

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/pdu"
)

// Polling makes a remote question its devices by itself, and send their replies
// to the host. See [Device.WatchPollReplies]. Like all of a remote's settings it
// applies after [Device.Reboot].
type Polling struct {
	Enabled bool          `json:"enabled"`
	Cycle   time.Duration `json:"cycle"` // 1 to 65535 minutes

	// AppendCRC adds the Modbus CRC to each command.
	AppendCRC bool `json:"append_crc"`

	Entries PollTable `json:"entries"`
}

// MarshalJSON writes durations as text.
func (p Polling) MarshalJSON() ([]byte, error) { return textjson.Marshal(p) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (p *Polling) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, p) }

// ReadPolling returns the stored polling settings and entries, in three requests.
func (d *Device) ReadPolling(ctx context.Context) (Polling, error) {
	c, err := pollingTable.Read(ctx, d.base.Client, pollingSpans...)
	return c.Polling, d.base.Wrap("read polling", err)
}

// EnablePolling switches polling on with a cycle of 1 to 65535 minutes, in one
// request. appendCRC is true for Modbus commands that lack their CRC.
func (d *Device) EnablePolling(ctx context.Context, cycle time.Duration, appendCRC bool) error {
	return d.base.Exclusive(ctx, "enable polling", func(ctx context.Context) error {
		w, err := regPollCycle.Prepare(cycle)
		if err != nil {
			return err
		}
		return d.base.Client.WriteRegisters(ctx, pollSwitchSpan.Addr, []uint16{1, w.Regs[0], pdu.Bit(appendCRC)})
	})
}

// DisablePolling switches polling off, and keeps the entries.
func (d *Device) DisablePolling(ctx context.Context) error {
	return set(ctx, d, "disable polling", regPolling, false)
}

// ReadPollEntry returns the entry at index, 0 to 9.
func (d *Device) ReadPollEntry(ctx context.Context, index int) (PollEntry, error) {
	const op = "read poll entry"
	if err := checkIndex(index); err != nil {
		return PollEntry{}, d.base.Wrap(op, err)
	}
	return read(ctx, d, op, regPollEntry(index))
}

// SetPollEntry stores e at index, 0 to 9. The zero entry clears that place.
//
// An entry whose reply would not fit in a packet is refused. Off a [Path] that
// goes by the packet length that d has last read or written, or else by the
// longest; [Device.UpdateConfig] always reads it.
//
// An entry that is itself too long for one packet is written in pieces, and is
// switched off until it is whole.
func (d *Device) SetPollEntry(ctx context.Context, index int, e PollEntry) error {
	return d.base.Exclusive(ctx, "set poll entry", func(ctx context.Context) error {
		if err := checkIndex(index); err != nil {
			return err
		}
		w, err := regPollEntry(index).Prepare(e)
		if err != nil {
			return err
		}
		length, err := d.packetLength(ctx)
		if err := cmp.Or(err, checkFit(length, e)); err != nil {
			return err
		}
		return d.write(ctx, new(regmap.Progress), w)
	})
}

// packetLength returns the shortest that d's radio is known to run on or to have
// stored. It asks nothing of that radio.
func (d *Device) packetLength(ctx context.Context) (int, error) {
	length, image := longestPacket, d.site.hostImage()
	if p := d.ownPath(); p != nil {
		if err := p.knowHost(ctx); err != nil {
			return 0, unprepared(err)
		}
		length, image = p.Settings().PacketLength, p.unapplied()
	}
	if stored, err := regPacketLength.From(image); err == nil {
		length = min(length, stored)
	}
	return length, nil
}

// ClearPollEntries clears all ten entries, in one request.
func (d *Device) ClearPollEntries(ctx context.Context) error {
	return d.base.Exclusive(ctx, "clear poll entries", func(ctx context.Context) error { return d.command(ctx, addrClearPollTable) })
}

func checkIndex(index int) error {
	if index < 0 || index >= numPollEntries {
		return fmt.Errorf("index %w", regmap.Outside(index, 0, numPollEntries-1))
	}
	return nil
}

// write sends w, in pieces if a path finds it too long, as only a poll entry
// can be. Half of one command and half of another must never be polled, so the
// entry's timeout is zero until the end.
func (d *Device) write(ctx context.Context, progress *regmap.Progress, w regmap.Write) error {
	const fitsAnyPacket = 10 // registers, behind a fixed-point prefix
	err := w.Send(ctx, d.base.Client)
	if !errors.Is(err, errTooLong) || len(w.Regs) <= fitsAnyPacket {
		return progress.Step(w.Name, err)
	}
	start := slices.Clone(w.Regs[:fitsAnyPacket])
	start[entryTimeout] = 0
	return progress.Apply(ctx, d.base.Client,
		regmap.Write{Name: w.Name + " (switched off, and its start)", Addr: w.Addr, Regs: start},
		regmap.Write{Name: w.Name + " (its end)", Addr: w.Addr + fitsAnyPacket, Regs: w.Regs[fitsAnyPacket:]},
		regmap.Write{Name: w.Name + " (switched on)", Addr: w.Addr + entryTimeout, Regs: []uint16{w.Regs[entryTimeout]}},
	)
}
