package console

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// ErrOutputLost means that standard output or standard error takes no more.
var ErrOutputLost = errors.New("cannot print")

// ErrNoReader is the cause of [ErrOutputLost] on a pipe whose reader has gone.
var ErrNoReader = errors.New("the pipe has no reader")

// lastWait is how long a write may block once the command is ending.
const lastWait = time.Second

// An output is standard output or standard error.
type output struct {
	writer   io.Writer
	terminal bool
	err      error // why it was lost
}

func newOutput(w io.Writer) *output { return &output{writer: w, terminal: isTerminal(w)} }

func isTerminal[S any](stream S) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Bind returns a context that also ends, with [ErrOutputLost] as its cause, when
// an output is lost. Once it has ended, an output that nobody reads counts as
// lost, so that it cannot hold up what is left to do.
func (c *Console) Bind(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	c.ending, c.end = ctx.Done(), cancel
	return ctx, func() { cancel(nil) }
}

// send writes to an output. The caller holds the lock.
func (c *Console) send(to *output, text string) error {
	if to.err != nil {
		return to.err
	}
	done := make(chan error, 1)
	go func() {
		_, err := io.WriteString(to.writer, text)
		done <- err
	}()
	var err error
	select {
	case err = <-done:
	case <-c.ending:
		select {
		case err = <-done:
		case <-time.After(lastWait):
			err = errors.New("the output is not being read")
		}
	}
	if err == nil {
		return nil
	}
	if isBrokenPipe(err) {
		err = ErrNoReader
	}
	to.err = fmt.Errorf("%w: %w", ErrOutputLost, err)
	c.end(to.err)
	return to.err
}

// FollowReader ends the context of [Console.Bind] as soon as the reader of
// standard output has gone, for a command whose next line may be hours away.
func (c *Console) FollowReader() {
	if file, ok := c.out.writer.(*os.File); ok && !c.out.terminal {
		go func() {
			if awaitHangUp(file) {
				c.end(fmt.Errorf("%w: %w", ErrOutputLost, ErrNoReader))
			}
		}()
	}
}
