package sim

import (
	"fmt"
	"io"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pseudoterm"
)

// ServePTY offers bus on a new pseudo-terminal, which a client opens like a
// serial port. The scheme is "rtu" or "ascii". As on a real line, a device
// hears only a client that is set to its baud rate; parity is not simulated.
//
// It works on Linux and macOS. Elsewhere the error is [errors.ErrUnsupported].
func ServePTY(scheme string, bus *Bus) (*Server, error) {
	framing, ok := map[string]frame.Framing{"rtu": frame.RTU, "ascii": frame.ASCII}[scheme]
	if !ok {
		return nil, errs.Invalidf("sim: scheme %q is not rtu or ascii", scheme)
	}
	if bus == nil {
		return nil, errNilBus
	}
	term, err := pseudoterm.Open()
	if err != nil {
		return nil, fmt.Errorf("sim: %w", err)
	}
	s := &Server{url: scheme + "://" + term.Path, addr: term.Path, owned: []io.Closer{term}}
	s.workers.Go((&session{bus: bus, conn: term, framing: framing, baud: term.Baud}).run)
	return s, nil
}
