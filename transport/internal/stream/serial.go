package stream

import (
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
