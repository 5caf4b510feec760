package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// The exit statuses, which scripts rely on.
const (
	exitOK          = 0
	exitFailed      = 1   // the link or the device failed
	exitRefused     = 2   // bad input, or no confirmation: nothing was written
	exitUncertain   = 3   // the device may have changed, or has changed in part
	exitInterrupted = 130 // Ctrl-C, with no write in doubt
)

// A refusal is bad input that only shows once the device has been read.
type refusal struct{ error }

func refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// hints turn the library's errors into the command's terms.
var hints = []struct {
	cause error
	text  string
}{
	{psu.ErrUnknownModel, "Name the model with --model."},
	{ectds10.ErrUnsteady, "To wait longer, give --max-wait."},
	{ectds10.ErrWrongConductivity, "If the liquid is right and the last calibration was bad, give --any-conductivity."},
	{ectds10.ErrWrongTemperature, "To calibrate at this temperature all the same, give --any-temperature."},
	{modbus.ErrTimeout, `Check the wiring, --unit and the link's baud rate. "modbuskit scan" finds the units that answer.`},
}

// explain prints err and what to do about it, and returns the exit status.
func (s *session) explain(cmd *cobra.Command, err error) int {
	status := s.statusOf(err)
	s.complain(err)
	switch {
	case status == exitUncertain && errors.Is(err, modbus.ErrOutcomeUnknown):
		s.con.Notes("The outcome is unknown: the device may have obeyed. Read its state before you rely on it.")
	case status == exitUncertain:
		s.con.Notes("The device may not be as it was, nor as you asked. Read its state before you rely on it.")
	case !s.started:
		s.con.Notes(fmt.Sprintf("Nothing was sent. See %q.", cmd.CommandPath()+" --help"))
	default:
		for _, h := range hints {
			if errors.Is(err, h.cause) {
				s.con.Notes(h.text)
			}
		}
	}
	return status
}

func (s *session) complain(err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		s.con.Notes("modbuskit: " + strings.ReplaceAll(line, context.Canceled.Error(), "interrupted"))
	}
}

func (s *session) statusOf(err error) int {
	var partial *modbus.PartialError
	var retune *e90dtu.RetuneError
	switch {
	case errors.As(err, &retune):
		if !retune.Settled || *retune.Current != retune.Old {
			return exitUncertain
		}
	case errors.Is(err, modbus.ErrOutcomeUnknown), errors.As(err, &partial), errors.Is(err, psu.ErrNotHeld):
		return exitUncertain
	}
	switch {
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	case !s.started, errors.Is(err, modbus.ErrInvalid), errors.Is(err, console.ErrDeclined), errors.As(err, new(refusal)):
		return exitRefused
	}
	return exitFailed
}
