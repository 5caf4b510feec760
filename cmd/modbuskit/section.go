package main

import (
	"bytes"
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

	// unfit, if set, says for each key why this device cannot take a saved file's
	// value. "apply" skips those keys, and "set" fails on them.
	unfit func(ctx context.Context, d D, held, wanted C) (reasons map[string]string, err error)

	// vetNamed, if set, can refuse keys that "set" names, given what they lead to.
	vetNamed func(keys []string, wanted C) error

	// vet, if set, can refuse the settings that a change leads to.
	vet func(ctx context.Context, before, after C) error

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
		func(ctx context.Context, args []string) (request[C], error) {
			patch, err := readPatch[C](ctx, f.con, args[0])
			return request[C]{patch: patch, saved: true}, err
		})
	set := sec.changeCommand(f, "set", "KEY=VALUE...", "Change the settings that the arguments name",
		func(_ context.Context, args []string) (request[C], error) {
			patch, err := settings.FromArguments[C](args)
			return request[C]{patch: patch}, err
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

// A request is what "apply" or "set" is asked to do.
type request[C any] struct {
	patch   settings.Patch[C]
	saved   bool // it comes from a file
	dryRun  bool
	skipped []skip
}

func (sec section[D, C]) changeCommand(f *family[D], name, args, short string, parse func(context.Context, []string) (request[C], error)) *cobra.Command {
	var dryRun bool
	cmd := sec.action(name, args, short, func(ctx context.Context, args []string) error {
		r, err := parse(ctx, args)
		if err != nil {
			return err
		}
		r.dryRun = dryRun
		return f.with(ctx, func(c conn[D]) error { return sec.change(ctx, f, c, &r) })
	})
	defineDryRun(cmd, &dryRun)
	return cmd
}

func (sec section[D, C]) change(ctx context.Context, f *family[D], c conn[D], r *request[C]) error {
	rehearsal := readonly.NewRehearsal(c.transport)
	before, after, err := sec.foresee(ctx, f.newDriver(rehearsal, c.unit), r)
	if err == nil && sec.vet != nil {
		err = sec.vet(ctx, before, after)
	}
	if err != nil {
		return err
	}
	p := proposal{dryRun: r.dryRun, skipped: r.skipped}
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
	device := c.device
	if !f.asks(p.warnings) { // else the rehearsal's reads may be long past
		device = f.newDriver(rehearsal.Performance(), c.unit)
	}
	return f.carryOut(ctx, p, func() error {
		return sec.update(device, ctx, func(held *C) error {
			if *held != before { // the patch would then write what was never shown
				return errors.New("the settings have changed since they were shown, so nothing was written")
			}
			r.patch.Apply(held)
			return nil
		})
	})
}

// foresee has the driver check the patch, and returns what it would lead to.
func (sec section[D, C]) foresee(ctx context.Context, rehearsal D, r *request[C]) (before, after C, err error) {
	edit := func(held *C) error {
		if r.saved {
			if err := sec.skipUnfit(ctx, rehearsal, r, *held); err != nil {
				return err
			}
		}
		before = *held
		r.patch.Apply(held)
		after = *held
		if sec.vetNamed != nil && !r.saved {
			return sec.vetNamed(r.patch.Keys(), after)
		}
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

// skipUnfit takes out of a saved file what only another device could hold. A
// file that has nothing else asks for just that, and is left to fail.
func (sec section[D, C]) skipUnfit(ctx context.Context, d D, r *request[C], held C) error {
	wanted := held
	r.patch.Apply(&wanted)
	changes, err := settings.Diff(held, wanted)
	var reasons map[string]string
	if err == nil && sec.unfit != nil {
		reasons, err = sec.unfit(ctx, d, held, wanted)
	}
	if err != nil {
		return err
	}
	rest, skipped := r.patch, []skip(nil)
	for _, c := range changes {
		reason := reasons[c.Key]
		if bytes.HasPrefix(c.New, []byte(`"unknown(`)) {
			reason = "it was unknown when the file was saved"
		}
		if reason != "" {
			rest, skipped = rest.Without(c.Key), append(skipped, skip{c.Key, reason})
		}
	}
	if rest.Keys() != nil {
		r.patch, r.skipped = rest, skipped
	}
	return nil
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
