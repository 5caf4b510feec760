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
	exitOK        = 0
	exitFailed    = 1 // the link or the device failed
	exitRefused   = 2 // bad input, or no confirmation: nothing was written
	exitUncertain = 3 // the device may have changed, or has changed in part

	// With no write in doubt, as a shell reports a death by a signal.
	exitSignalled   = 128
	exitInterrupted = exitSignalled + 2  // Ctrl-C
	exitNoReader    = exitSignalled + 13 // a broken pipe
)

// A refusal is bad input that only shows once the device has been read.
type refusal struct{ error }

func refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// withCause names the lost output, if that is what has interrupted a call.
func withCause(ctx context.Context, err error) error {
	if cause := lostOutput(ctx); cause != nil && errors.Is(err, context.Canceled) {
		return errors.Join(cause, err)
	}
	return err
}

// explain prints err and what to do about it, and returns the exit status.
func (s *session) explain(cmd *cobra.Command, err error) int {
	status := s.statusOf(err)
	if status == exitNoReader {
		return status // as quietly as other tools ahead of "head"
	}
	s.complain(err)
	s.con.Notes(s.hints(err)...)
	switch {
	case status == exitUncertain && errors.Is(err, modbus.ErrOutcomeUnknown):
		s.con.Notes("The outcome is unknown: the device may have obeyed. Read its state before you rely on it.")
	case status == exitUncertain:
		s.con.Notes("The device may not be as it was, nor as you asked. Read its state before you rely on it.")
	case !s.started:
		s.con.Notes(fmt.Sprintf("Nothing was sent. See %q.", cmd.CommandPath()+" --help"))
	}
	return status
}

func (s *session) complain(err error) { s.con.Notes(complaint(err)...) }

var contextWords = strings.NewReplacer(context.Canceled.Error(), "interrupted", context.DeadlineExceeded.Error(), "no reply in time")

func complaint(err error) (lines []string) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		lines = append(lines, "modbuskit: "+contextWords.Replace(line))
	}
	return lines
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
	case errors.As(err, new(*psu.TripError)), errors.Is(err, ectds10.ErrNotCalibrated): // these say how things stand
	case s.history.mayHaveWritten():
		return exitUncertain
	}
	switch {
	case errors.Is(err, console.ErrNoReader):
		return exitNoReader
	case errors.Is(err, console.ErrOutputLost):
		return exitFailed
	case errors.Is(err, context.Canceled):
		return exitInterrupted
	case !s.started, errors.Is(err, modbus.ErrInvalid), errors.Is(err, console.ErrDeclined), errors.As(err, new(refusal)):
		return exitRefused
	}
	return exitFailed
}
