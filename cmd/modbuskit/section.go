package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
)

// A section is settings of a device that "get" prints, and "apply" and "set" change.
type section[D driver, C comparable] struct {
	name, short string

	read   func(D, context.Context) (C, error)
	update func(D, context.Context, func(*C) error) error
	check  func(D, context.Context, func(*C) error) (C, error) // nil to rehearse update

	// rounds says that update rounds values, which only check could foresee.
	rounds bool

	cautions []caution

	// selector names an argument ahead of the others, if any, and choose takes it.
	selector string
	choose   func(string) error

	// review, if set, can refuse changes that the driver would make.
	review func(settings.Changes) error

	// afterwards, if set, says what is left to do once they have been written.
	afterwards func(settings.Changes) string
}

// A caution makes a change to a key, or to any inside it, ask first.
type caution struct {
	key    string // empty for all
	effect string // such as "can cut the device off"
}

func (sec section[D, C]) command(f *family[D], more ...*cobra.Command) *cobra.Command {
	get := sec.action("get", "", "Print the settings as JSON", func(ctx context.Context, _ []string) error {
		return f.with(ctx, func(c conn[D]) error {
			held, err := sec.read(c.device, ctx)
			if err != nil {
				return err
			}
			return console.File(f.con, held)
		})
	})
	apply := sec.changeCommand(f, "apply", "FILE", "Change the settings that a JSON file names; - is standard input",
		func(ctx context.Context, args []string) (settings.Patch[C], error) {
			return readPatch[C](ctx, f.con, args[0])
		})
	set := sec.changeCommand(f, "set", "KEY=VALUE...", "Change the settings that the arguments name",
		func(_ context.Context, args []string) (settings.Patch[C], error) {
			return settings.FromArguments[C](args)
		})
	offerKeys[C](set)
	return group(sec.name, sec.short, append(more, get, apply, set)...)
}

func (sec section[D, C]) action(name, args, short string, do func(context.Context, []string) error) *cobra.Command {
	use := strings.Join(strings.Fields(name+" "+sec.selector+" "+args), " ")
	return action(use, short, func(ctx context.Context, args []string) error {
		if sec.selector == "" {
			return do(ctx, args)
		}
		if err := sec.choose(args[0]); err != nil {
			return err
		}
		return do(ctx, args[1:])
	})
}

func (sec section[D, C]) changeCommand(f *family[D], name, args, short string, parse func(context.Context, []string) (settings.Patch[C], error)) *cobra.Command {
	var dryRun bool
	cmd := sec.action(name, args, short, func(ctx context.Context, args []string) error {
		patch, err := parse(ctx, args)
		if err != nil {
			return err
		}
		return f.with(ctx, func(c conn[D]) error { return sec.change(ctx, f.session, c, patch, dryRun) })
	})
	defineDryRun(cmd, &dryRun)
	return cmd
}

func (sec section[D, C]) change(ctx context.Context, s *session, c conn[D], patch settings.Patch[C], dryRun bool) error {
	before, after, err := sec.foresee(ctx, c.rehearsal, patch)
	if err != nil {
		return err
	}
	p := proposal{dryRun: dryRun}
	if p.changes, err = settings.Diff(before, after); err != nil {
		return err
	}
	if sec.review != nil {
		if err := sec.review(p.changes); err != nil {
			return err
		}
	}
	for _, caution := range sec.cautions {
		if keys := p.changes.Under(caution.key); keys != nil {
			p.warnings = append(p.warnings, fmt.Sprintf("Changing %s %s.", strings.Join(keys, ", "), caution.effect))
		}
	}
	if sec.afterwards != nil {
		p.afterwards = sec.afterwards(p.changes)
	}
	if sec.rounds {
		p.readBack = func() (settings.Changes, error) {
			held, err := sec.read(c.device, ctx)
			if err != nil {
				return nil, err
			}
			return settings.Diff(before, held)
		}
	}
	return s.carryOut(ctx, p, func() error {
		return sec.update(c.device, ctx, func(held *C) error {
			if *held != before { // the patch would then write what was never shown
				return errors.New("the settings have changed since they were shown, so nothing was written")
			}
			patch.Apply(held)
			return nil
		})
	})
}

// foresee has the driver check the patch, and returns what it would lead to.
func (sec section[D, C]) foresee(ctx context.Context, rehearsal D, patch settings.Patch[C]) (before, after C, err error) {
	edit := func(held *C) error {
		before = *held
		patch.Apply(held)
		after = *held
		return nil
	}
	if sec.check != nil {
		rounded, err := sec.check(rehearsal, ctx, edit)
		return before, rounded, err
	}
	wouldWrite, err := readonly.Rehearsed(sec.update(rehearsal, ctx, edit))
	if !wouldWrite {
		after = before
	}
	return before, after, err
}

// updateWith makes an update of a driver's pair of calls that read and set.
func updateWith[D driver, C comparable](read func(D, context.Context) (C, error), set func(D, context.Context, C) error) func(D, context.Context, func(*C) error) error {
	return func(d D, ctx context.Context, edit func(*C) error) error {
		held, err := read(d, ctx)
		if err != nil {
			return err
		}
		wanted := held
		if err := edit(&wanted); err != nil || wanted == held {
			return err
		}
		return set(d, ctx, wanted)
	}
}
