package e90dtu

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// An entry's registers are the command's length, the timeout, the interval and
// then the command.
const (
	entryTimeout = 1
	entryHeader  = 3
	entryLen     = 13

	maxCommand     = 2 * (entryLen - entryHeader)
	numPollEntries = 10
)

var (
	pollTimeout  = regmap.At(0, "timeout", regmap.Duration(time.Millisecond, time.Millisecond, longestWait))
	pollInterval = regmap.At(0, "interval", regmap.Duration(time.Millisecond, 0, 255*time.Millisecond))
)

// A PollEntry is one command that a remote sends to its serial port in each
// polling cycle. The zero value is an entry that is not in use.
type PollEntry struct {
	// Command is 1 to 20 bytes, without a CRC if [Polling.AppendCRC] is set.
	// [PollCommand] makes one.
	Command Bytes `json:"command"`

	// Timeout is how long the remote waits for the reply: 1 ms to 65.535 s.
	Timeout time.Duration `json:"timeout"`

	// Interval is the pause before the next command: 0 to 255 ms.
	Interval time.Duration `json:"interval"`
}

// unknownEntry stands in for one that cannot be decoded. It differs from the zero
// entry, so that clearing such a place writes, and has no timeout, so it is off.
var unknownEntry = PollEntry{Command: "\xFF"}

// MarshalJSON writes durations as text.
func (e PollEntry) MarshalJSON() ([]byte, error) { return textjson.Marshal(e) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (e *PollEntry) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, e) }

// PollCommand returns the command, without a CRC, that reads n bits or
// registers of unit from addr on. fn is one of the four reads.
func PollCommand(unit uint8, fn modbus.Function, addr, n uint16) (Bytes, error) {
	data := pdu.ReadData(addr, n)
	if !fn.IsRead() {
		return "", errs.Invalidf("function %d is not one of the reads, 1 to 4", uint8(fn))
	}
	if _, refusal := pdu.Parse(fn, data); refusal != 0 {
		return "", errs.Invalidf("quantity %d is outside 1 to %d", n, min(int(pdu.Limit(fn)), 0x10000-int(addr)))
	}
	return Bytes(append([]byte{unit, byte(fn)}, data...)), nil
}

// A PollTable is a remote's ten entries, in the order in which it sends them.
type PollTable [numPollEntries]PollEntry

// MarshalJSON writes a list that ends at the last entry in use.
func (t PollTable) MarshalJSON() ([]byte, error) {
	entries := t[:]
	for len(entries) > 0 && entries[len(entries)-1] == (PollEntry{}) {
		entries = entries[:len(entries)-1]
	}
	return json.Marshal(entries)
}

// UnmarshalJSON replaces the whole table with a list of up to ten entries.
func (t *PollTable) UnmarshalJSON(data []byte) error {
	var entries []PollEntry
	if err := json.Unmarshal(data, &entries); err != nil {
		return errs.Invalidf("%w", err)
	}
	if len(entries) > len(t) {
		return errs.Invalidf("%d entries is outside 0 to %d", len(entries), len(t))
	}
	if entries != nil { // null changes nothing
		clear(t[copy(t[:], entries):])
	}
	return nil
}

// entriesIn returns the entries in use that image shows. A register that it lacks
// counts as zero, since an entry is written only as far as its command goes.
func entriesIn(image regmap.Image) []PollEntry {
	var entries []PollEntry
	for i := range uint16(numPollEntries) {
		regs := make([]uint16, entryLen)
		for j := range uint16(entryLen) {
			regs[j] = image[addrPollTable+i*entryLen+j]
		}
		if e, err := decodePollEntry(regs); err == nil && e != (PollEntry{}) {
			entries = append(entries, e)
		}
	}
	return entries
}

// replySize returns the length of the reply to e, or 0 unless e is a Modbus read.
func (e PollEntry) replySize() int {
	const head = 6 // unit, function, address and quantity; a CRC may follow
	command := []byte(e.Command)
	if len(command) != head && (len(command) != head+2 || frame.CRC(command) != 0) {
		return 0
	}
	op, refusal := pdu.Parse(modbus.Function(command[1]), command[2:head])
	if refusal != 0 || !op.Function.IsRead() {
		return 0
	}
	return readOverhead + pdu.ByteCount(op.Function, op.Count)
}

// checkFit refuses entries whose replies the radio would drop without a trace.
func checkFit(packetLength int, entries ...PollEntry) error {
	for _, e := range entries {
		if size := e.replySize(); size > packetLength {
			return errs.Invalidf("the reply to the poll entry [%v] is %d bytes, and would not fit a packet of %d: poll for less, or use longer packets",
				e.Command, size, packetLength)
		}
	}
	return nil
}

func decodePollEntry(regs []uint16) (PollEntry, error) {
	length := regs[0]
	switch {
	case length == 0 || regs[entryTimeout] == 0:
		return PollEntry{}, nil
	case length > maxCommand:
		return PollEntry{}, errs.BadReplyf("a command of %d bytes is outside 1 to %d", length, maxCommand)
	}
	return PollEntry{
		Command:  Bytes(regmap.Bytes(regs[entryHeader:])[:length]),
		Timeout:  time.Duration(regs[entryTimeout]) * time.Millisecond,
		Interval: time.Duration(regs[2]) * time.Millisecond,
	}, nil
}

// encodePollEntry returns only the registers that e needs.
func encodePollEntry(e PollEntry) ([]uint16, error) {
	if e == (PollEntry{}) {
		return []uint16{1, 0}, nil // no timeout switches it off; a length of 0 is not allowed
	}
	if n := len(e.Command); n < 1 || n > maxCommand {
		return nil, errs.Invalidf("command: %d bytes is outside 1 to %d", n, maxCommand)
	}
	timeout, timeoutErr := pollTimeout.Prepare(e.Timeout)
	interval, intervalErr := pollInterval.Prepare(e.Interval)
	regs := slices.Concat([]uint16{uint16(len(e.Command))}, timeout.Regs, interval.Regs, regmap.Words([]byte(e.Command)))
	return regs, cmp.Or(timeoutErr, intervalErr)
}

// A replyShape is all that a Modbus reply shows of its request: the unit, the
// function, and a read's byte count or the four bytes that confirm a write.
type replyShape string

// shapeOf returns the shape of the reply to a request that starts with the
// given bytes. A function that is not standard promises no more than its code.
func shapeOf(request []byte) replyShape {
	const head = 6 // unit, function, address and quantity
	if len(request) < 2 {
		return ""
	}
	switch fn := modbus.Function(request[1]); {
	case len(request) < head || pdu.Limit(fn) == 0:
		return replyShape(request[:2])
	case fn.IsRead():
		return replyShape([]byte{request[0], request[1], byte(pdu.ByteCount(fn, binary.BigEndian.Uint16(request[4:])))})
	}
	return replyShape(request[:head])
}

func (e PollEntry) shape() replyShape { return shapeOf([]byte(e.Command)) }

// begins reports whether a reply of this shape, or an exception in its place, can
// start with b.
func (s replyShape) begins(b []byte) bool {
	if s != "" && len(b) > 1 && b[0] == s[0] && b[1] == s[1]|byte(modbus.ExceptionBit) {
		return true
	}
	n := min(len(s), len(b))
	return s != "" && string(b[:n]) == string(s[:n])
}
