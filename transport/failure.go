package transport

import (
	"errors"
	"fmt"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

var errKeptInDoubt = fmt.Errorf("%w to other requests, whose late replies could pass for this one's", modbus.ErrTimeout)

// failure returns the error for a wait that has brought no reply. cause is what
// has cut the wait short, if anything has.
func (c *call) failure(w *match.Wait, cause error) error {
	l := c.link
	bad := l.matcher.Failure(w)
	switch {
	case bad != nil && cause != nil:
		return fmt.Errorf("%w, then %w", bad, cause)
	case bad != nil:
		l.counts.badReplies.Add(1)
		return bad
	case cause == nil:
		cause = fmt.Errorf("%w within %v", modbus.ErrTimeout, c.Timeout)
	}
	if w.Status() == match.Held {
		c.noteClues(w)
	}
	return cause
}

func (c *call) noteClues(w *match.Wait) {
	if clues := c.link.matcher.Clues(w); len(clues) > 0 {
		c.clues = strings.Join(clues, "; ")
	}
}

// fail returns the call's error, which says what came, what may cure it, and
// whether the device may have obeyed.
func (c *call) fail(err error) error {
	if c.lastErr != nil && c.lastErr.Error() != err.Error() {
		err = fmt.Errorf("%w, then %w", c.lastErr, err)
	}
	if advice := c.advice(err); advice != "" {
		err = fmt.Errorf("%w (%s)", err, advice)
	}
	switch {
	case c.sentAt.IsZero():
		return errs.NotSent(err)
	case c.Read:
		return err
	}
	return fmt.Errorf("%w: %w", err, modbus.ErrOutcomeUnknown)
}

// advice adds to the clues what to check on a link that has never carried a frame.
func (c *call) advice(err error) string {
	l := c.link
	var parts []string
	if c.clues != "" {
		parts = append(parts, c.clues)
	} else if c.start.Noise != "" && !errors.Is(err, modbus.ErrBadReply) {
		parts = append(parts, "the connection opened with "+c.start.Noise)
	}
	if c.start.Noise != "" && l.framing != frame.TCP {
		parts = append(parts, "check baud rate, parity and framing")
	}
	if c.start.NoFraming && !l.serial() && !l.passive && !errors.Is(err, modbus.ErrClosed) {
		parts = append(parts, "nothing has answered on this link yet: "+l.otherScheme())
	}
	return strings.Join(parts, "; ")
}

func (c *config) otherScheme() string {
	if c.framing == frame.TCP {
		return "if the gateway passes bytes on as they are, use rtu+" + c.network + "://"
	}
	return "if the far end speaks Modbus TCP, use " + c.network + "://"
}
