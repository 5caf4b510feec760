package main

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/modbuskit/modbuskit/modbus"
)

// A format is a stored [modbus.Serial]. The drivers read that whole or not at
// all, so one code with no meaning makes all its keys unknown.
type format struct {
	Baud     int                `json:"baud"`
	DataBits int                `json:"data_bits"`
	Parity   modbus.Parity      `json:"parity"`
	StopBits int                `json:"stop_bits"`
	Unknown  modbus.UnknownKeys `json:"unknown"`
}

var formatKeys = []string{"baud", "data_bits", "parity", "stop_bits"}

// line returns nil if any part is unknown.
func (f format) line() *modbus.Serial {
	if slices.ContainsFunc(formatKeys, f.Unknown.Has) {
		return nil
	}
	return &modbus.Serial{Baud: f.Baud, DataBits: f.DataBits, Parity: f.Parity, StopBits: f.StopBits}
}

// MarshalJSON leaves out what is unknown.
func (f format) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		*modbus.Serial
		Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
	}{f.line(), f.Unknown})
}

// isUndecodable reports whether a driver has found no meaning in a sound reply.
func (h *history) isUndecodable(err error) bool {
	return errors.Is(err, modbus.ErrBadReply) && !h.lastFailed.Load()
}

func readFormat(ctx context.Context, d driver, h *history) (f format, err error) {
	line, err := d.ReadSerial(ctx)
	if !h.isUndecodable(err) {
		return format{Baud: line.Baud, DataBits: line.DataBits, Parity: line.Parity, StopBits: line.StopBits}, err
	}
	for _, key := range formatKeys {
		f.Unknown = f.Unknown.With(key, true)
	}
	return f, nil
}

// setFormat refuses the zeros that the drivers take for 8 and 1, and the 7 data
// bits that no RTU frame survives.
func setFormat(ctx context.Context, d driver, f format) error {
	switch {
	case f.line() == nil:
		return refusef("the stored format is unknown, so give all of it, as in baud=9600 data_bits=8 parity=none stop_bits=1")
	case f.DataBits != 8:
		return refusef("data_bits: Modbus RTU needs 8, not %d", f.DataBits)
	case f.StopBits == 0:
		return refusef("stop_bits: 0 is not 1 or 2")
	}
	return d.SetSerial(ctx, *f.line())
}
