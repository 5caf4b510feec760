package main

import (
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// A hinted error has a line for people on what to do about it.
type hinted struct {
	error
	hint string
}

func (h hinted) Unwrap() error { return h.error }

// cures turn the library's errors into the command's terms.
var cures = []struct {
	cause error
	text  string
}{
	{psu.ErrUnknownModel, "If it is a supply, name its model with --model."},
	{ectds10.ErrUnsteady, "To wait longer, give --max-wait."},
	{ectds10.ErrWrongConductivity, "If the liquid is right and the last calibration was bad, give --any-conductivity."},
}

// hints returns the likely cures for err.
func (s *session) hints(err error) []string {
	var hints []string
	if h := new(hinted); errors.As(err, h) {
		hints = append(hints, h.hint)
	}
	if op := new(modbus.OpError); errors.As(err, &op) {
		hints = append(hints, s.unitHints(op)...)
	}
	for _, c := range cures {
		if errors.Is(err, c.cause) {
			hints = append(hints, c.text)
		}
	}
	return hints
}

// unitHints is for a unit that is silent, or answers unlike the device asked for.
func (s *session) unitHints(op *modbus.OpError) (hints []string) {
	flag := "--unit"
	if s.via.given && op.Unit == s.hostUnit() {
		flag = "--via-host"
	}
	switch answered := s.history.answered[op.Unit].Load(); {
	case !answered && (isSilence(op) || errors.Is(op, modbus.ErrBadReply)):
		if op.Device == "psu" {
			hints = s.supplyBaudHints()
		}
		if s.history.lastHeard.Load() && !errors.Is(op, modbus.ErrBadReply) {
			return hints
		}
		return append(hints, fmt.Sprintf(`Check the wiring, %s and the link's baud rate. "modbuskit scan" finds the units that answer.`, flag))
	case op.Device == "modbus" || s.history.lastFailed.Load() || s.history.mayHaveWritten():
	case errors.Is(op, modbus.ExceptionIllegalFunction), errors.Is(op, modbus.ExceptionIllegalAddress),
		errors.Is(op, modbus.ErrBadReply), errors.Is(op, psu.ErrUnknownModel):
		return []string{fmt.Sprintf(`Unit %d answers, but may be another kind of device than the %s: check %s. "modbuskit scan" says what each unit is.`,
			op.Unit, op.Device, flag)}
	}
	return nil
}

func (s *session) supplyBaudHints() []string {
	const factory = "A supply leaves the factory at 115200 baud"
	switch url := s.linkURL(); {
	case s.via.given:
		return []string{factory + `, and a radio ends at 9600: first run "psu serial set baud=9600" on a wire.`}
	case !url.isSerial():
		return []string{factory + ": the gateway's serial port must have the supply's rate."}
	case url.keys.Get("baud") != "115200":
		return []string{factory + ": try the link with ?baud=115200."}
	}
	return nil
}
