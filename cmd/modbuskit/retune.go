package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/e90dtu"
)

func retuneCommand(f *radioFamily) *cobra.Command {
	var dryRun bool
	cmd := action("retune [KEY=VALUE...]", "Change the tuning of the host and of the remote of --via, in a safe order",
		func(ctx context.Context, args []string) error {
			patch, err := settings.FromArguments[e90dtu.Tuning](args)
			if err != nil {
				return err
			}
			if !f.via.given {
				return errors.New("--via is missing: it names the remote")
			}
			if _, err := f.target(); err != nil {
				return err
			}
			link, err := f.open()
			if err != nil {
				return err
			}
			defer link.Close()
			r := retuning{session: f.session, host: e90dtu.New(link, f.hostUnit()), patch: patch}
			return r.run(ctx, dryRun)
		})
	defineDryRun(cmd, &dryRun)
	offerKeys[e90dtu.Tuning](cmd)
	return cmd
}

type retuning struct {
	*session
	host  *e90dtu.Device
	patch settings.Patch[e90dtu.Tuning]
}

func (r retuning) run(ctx context.Context, dryRun bool) error {
	old, err := r.tuningInForce(ctx)
	if err != nil {
		return err
	}
	checked, err := r.host.CheckConfig(ctx, func(c *e90dtu.Config) error {
		c.Tuning = old
		r.patch.Apply(&c.Tuning)
		c.Alarms.Input = false // a host does not act on it; Retune checks the remote's
		return nil
	})
	if err != nil {
		return err
	}
	p := proposal{dryRun: dryRun, afterwards: "Both radios run on the new tuning.", warnings: []string{
		fmt.Sprintf("Radio %d will reboot. The host's other remotes are left behind, and a faster airspeed may not reach.", r.via.value),
	}}
	if p.changes, err = settings.Diff(old, checked.Tuning); err != nil {
		return err
	}
	if len(p.changes) == 0 && !dryRun { // the remote may have stored another tuning, which this undoes
		if err := r.write(ctx); err != nil {
			return err
		}
	}
	return r.carryOut(ctx, p, func() error { return r.write(ctx) })
}

// tuningInForce has Retune find the remote, and stops it before it writes.
func (r retuning) tuningInForce(ctx context.Context) (old e90dtu.Tuning, err error) {
	errSeen := errors.New("seen")
	err = r.retune(ctx, func(t *e90dtu.Tuning) error {
		old = *t
		return errSeen
	})
	if errors.Is(err, errSeen) {
		err = nil
	}
	return old, err
}

func (r retuning) retune(ctx context.Context, edit func(*e90dtu.Tuning) error) error {
	defer r.awaitRadio().End()
	opts, err := r.pathOptions(ctx, r.host)
	if err == nil {
		_, err = r.host.Retune(ctx, r.via.value, edit, opts...)
	}
	return err
}

func (r retuning) write(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() {
		r.con.Notes("Leaving the pair in working order first. Another Ctrl-C could strand the remote.")
	})()
	return r.retune(ctx, func(t *e90dtu.Tuning) error {
		r.patch.Apply(t)
		return nil
	})
}
