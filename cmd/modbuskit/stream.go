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
	var interval option[time.Duration]
	var count option[int]
	cmd := action("status", short, func(ctx context.Context, _ []string) error {
		if count.given && !interval.given {
			return errors.New("--count needs --watch")
		}
		return f.with(ctx, func(c conn[D]) error {
			if interval.given {
				return watch(ctx, f.session, interval.value, count.value, func() (V, error) { return read(c.device, ctx) })
			}
			status, err := read(c.device, ctx)
			if err != nil {
				return err
			}
			return console.Table(f.con, status)
		})
	})
	cmd.Aliases = []string{"read"}
	interval.define(cmd, "watch", "read again at this interval of `TIME`, until Ctrl-C", duration)
	count.define(cmd, "count", "with --watch, stop after `N` readings", integer(1, math.MaxInt32))
	return cmd
}

// watch prints count readings, or with zero until ctx ends. Once the first has
// come, a failure does not stop it, and shows in the exit status.
func watch[V any](ctx context.Context, s *session, interval time.Duration, count int, read func() (V, error)) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var tried, failed int
	for ctx.Err() == nil {
		switch status, err := read(); {
		case ctx.Err() != nil:
			continue
		case err == nil:
			if err := console.Record(s.con, time.Now(), status); err != nil {
				return err
			}
		case tried == 0:
			return err
		default:
			failed++
			s.complain(err)
		}
		if tried++; tried == count {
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
	return nil
}

// eventsCommand returns a command that prints what a device sends unasked.
func eventsCommand[D driver, E any](f *family[D], name, short string, events func(D, context.Context) iter.Seq2[E, error]) *cobra.Command {
	var count option[int]
	cmd := action(name, short, func(ctx context.Context, _ []string) error {
		return f.with(ctx, func(c conn[D]) error {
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
			return nil
		})
	})
	count.define(cmd, "count", "stop after `N` events", integer(1, math.MaxInt32))
	return cmd
}
