package stream

import (
	"errors"
	"fmt"

	"github.com/modbuskit/modbuskit/modbus"
)

// Settings are what a serial port is set to while it is open.
type Settings struct {
	Line     modbus.Serial
	RS485    bool
	DTR, RTS *bool // nil leaves a line as opening the port does: raised
}

const (
	portMissing = "is missing: check its name, and that the adapter is plugged in"
	portBusy    = "is busy: close the program or link that has it open, or share that link"
)

func portError(path, problem string, cause error) error {
	return fmt.Errorf("port %s %s: %w", path, problem, cause)
}

// A refusal is a line format that a port does not have.
type refusal struct {
	want   modbus.Serial
	detail string
}

func (r refusal) Error() string      { return fmt.Sprintf("did not take %v: %s", r.want, r.detail) }
func (refusal) Is(target error) bool { return target == errors.ErrUnsupported }

// checkTaken compares what a port was given with what it reports. Stop bits are
// left out, since receivers look at only the first.
func checkTaken(want, got modbus.Serial, pseudo bool) error {
	// A driver may report the rate that its clock really gives.
	const tolerance = 0.025
	switch off := float64(got.Baud)/float64(want.Baud) - 1; {
	case off < -tolerance || off > tolerance:
		return refusal{want, fmt.Sprintf("its rate is %d baud", got.Baud)}
	case pseudo: // it has no characters to frame, and forgets the rest
	case got.Parity != want.Parity:
		return refusal{want, fmt.Sprintf("its parity is %v", got.Parity)}
	case got.DataBits != want.DataBits:
		return refusal{want, fmt.Sprintf("it has %d data bits", got.DataBits)}
	}
	return nil
}
