package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/modbus"
)

// statusCommand returns "status", which is also called "read".
func statusCommand[D driver, V any](f *family[D], short string, read func(D, context.Context) (V, error)) *cobra.Command {
	var flags watchFlags
	cmd := action("status", short, func(ctx context.Context, _ []string) error {
		if err := flags.check(); err != nil {
			return err
		}
		return f.with(ctx, func(c conn[D]) error {
			if flags.interval.given {
				return watch(ctx, f.session, flags, func() (V, error) { return read(c.device, ctx) })
			}
			status, err := read(c.device, ctx)
			if err != nil {
				return err
			}
			return console.Table(f.con, status)
		})
	})
	cmd.Aliases = []string{"read"}
	flags.define(cmd)
	return withCSV(cmd)
}

type watchFlags struct {
	interval option[time.Duration]
	count    option[int]
}

func (w *watchFlags) define(cmd *cobra.Command) {
	w.interval.define(cmd, "watch", "read again at this interval of `TIME`, until Ctrl-C", duration)
	w.count.define(cmd, "count", "with --watch, stop after `N` readings", integer(1, math.MaxInt32))
}

func (w *watchFlags) check() error {
	if w.count.given && !w.interval.given {
		return errors.New("--count needs --watch")
	}
	return nil
}

// watch shows readings until their count is reached or ctx ends. Once the first
// has come, a failure does not stop it, and shows in the exit status.
func watch[V any](ctx context.Context, s *session, flags watchFlags, read func() (V, error)) error {
	s.con.FollowReader()
	display := console.NewWatch[V](s.con)
	defer display.End()
	ticker := time.NewTicker(flags.interval.value)
	defer ticker.Stop()
	var tried, failed int
	for ctx.Err() == nil {
		switch status, err := read(); {
		case ctx.Err() != nil:
			continue
		case err == nil:
			if err := display.Show(time.Now(), status); err != nil {
				return err
			}
		case tried == 0:
			return err
		default:
			failed++
			display.Fail(time.Now(), complaint(err)...)
		}
		if tried++; tried == flags.count.value {
			break
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d readings failed", failed, tried)
	}
	if tried == flags.count.value && flags.count.given {
		return nil
	}
	return lostOutput(ctx)
}

// lostOutput is the outcome of a stream that ctx has ended: Ctrl-C is its proper end.
func lostOutput(ctx context.Context) error {
	if cause := context.Cause(ctx); errors.Is(cause, console.ErrOutputLost) {
		return cause
	}
	return nil
}

// eventsCommand returns a command that prints what a device sends unasked.
func eventsCommand[D driver, E any](f *family[D], name, short string, events func(D, context.Context) iter.Seq2[E, error]) *cobra.Command {
	var count option[int]
	cmd := action(name, short, func(ctx context.Context, _ []string) error {
		return f.with(ctx, func(c conn[D]) error {
			f.con.FollowReader()
			defer f.con.Begin("listening, until Ctrl-C").End()
			printed := 0
			for event, err := range events(c.device, ctx) {
				if errors.Is(err, modbus.ErrEventsMissed) {
					f.complain(err)
					continue
				}
				if err == nil {
					err = console.Record(f.con, time.Now(), event)
				}
				if printed++; err != nil || printed == count.value {
					return err
				}
			}
			return lostOutput(ctx)
		})
	})
	count.define(cmd, "count", "stop after `N` events", integer(1, math.MaxInt32))
	return withCSV(cmd)
}
