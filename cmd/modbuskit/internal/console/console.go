// Package console is the command's side of the conversation: results on
// standard output, and notes, progress and questions on standard error.
// Whatever it prints has its control characters escaped.
package console

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
)

// A Console is the three standard streams. It is safe for concurrent use.
type Console struct {
	In io.Reader

	// JSON makes results JSON, one value to a line, and CSV makes them rows.
	JSON, CSV bool

	// Dumb says that a terminal obeys no escape sequence.
	Dumb bool

	ending <-chan struct{}
	end    func(cause error)
	size   func() (columns, rows int)

	columns []string // of the CSV, once its header has been printed

	mu          sync.Mutex
	out, errOut *output
	progress    *Progress
	drawn       int      // the width of the progress line on the screen
	panel       []string // as on the screen
}

// New returns a console, which shows progress if errOut is a terminal.
func New(in io.Reader, out, errOut io.Writer) *Console {
	return &Console{In: in, out: newOutput(out), errOut: newOutput(errOut), end: func(error) {}}
}

// Lines prints text for people on standard output.
func (c *Console) Lines(lines ...string) error { return c.write(c.out, escapeLines(lines)) }

// Notes prints on standard error, where a failure has nobody left to tell.
func (c *Console) Notes(lines ...string) { _ = c.write(c.errOut, escapeLines(lines)) }

// write prints above the progress line and the panel.
func (c *Console) write(to *output, text string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draw("")
	if c.panel != nil && to.terminal {
		_ = c.send(c.out, c.panelTop()+eraseBelow)
		defer func() { _ = c.send(c.out, c.panelText()) }()
	}
	return c.send(to, text)
}

// ErrDeclined means that a question got no "yes".
var ErrDeclined = errors.New("not confirmed, so nothing was written")

// Confirm prints the warnings and asks whether to go on. Anything but "y" or
// "yes" is [ErrDeclined], the end of the input too.
func (c *Console) Confirm(ctx context.Context, warnings ...string) error {
	if err := c.write(c.errOut, escapeLines(warnings)+"Go on? [y/N] "); err != nil {
		return fmt.Errorf("%w: %w", ErrDeclined, err)
	}
	answers := make(chan string, 1)
	go func() {
		const longest = 256
		answer, _ := bufio.NewReader(io.LimitReader(c.In, longest)).ReadString('\n')
		answers <- answer
	}()
	var answer string
	select {
	case answer = <-answers:
	case <-ctx.Done():
	}
	if !isTerminal(c.In) || !strings.HasSuffix(answer, "\n") {
		c.Notes("") // no echo has ended the line
	}
	switch word := strings.ToLower(strings.TrimSpace(value.Plain(answer))); {
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", ErrDeclined, ctx.Err())
	case word == "y" || word == "yes":
		return nil
	case answer == "":
		return fmt.Errorf("%w: no answer came; give --yes to go on without one", ErrDeclined)
	}
	return ErrDeclined
}
