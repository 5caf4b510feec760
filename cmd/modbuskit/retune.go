package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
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
			return f.retune(ctx, link, patch, dryRun)
		})
	defineDryRun(cmd, &dryRun)
	offerKeys[e90dtu.Tuning](cmd)
	return cmd
}

func (s *session) retune(ctx context.Context, link modbus.Transport, patch settings.Patch[e90dtu.Tuning], dryRun bool) error {
	var before, after e90dtu.Tuning
	retuneOn := func(t modbus.Transport) error {
		defer s.awaitRadio().End()
		host := e90dtu.New(t, s.hostUnit())
		opts, err := s.pathOptions(ctx, host)
		if err != nil {
			return err
		}
		_, err = host.Retune(ctx, s.via.value, func(tuning *e90dtu.Tuning) error {
			before = *tuning
			patch.Apply(tuning)
			after = *tuning
			return nil
		}, opts...)
		return err
	}
	wouldWrite, err := readonly.Rehearsed(retuneOn(readonly.Wrap(link)))
	if err != nil {
		return err
	}
	p := proposal{dryRun: dryRun, afterwards: "Both radios run on that tuning, and have stored it."}
	if p.changes, err = settings.Diff(before, after); err != nil {
		return err
	}
	switch {
	case len(p.changes) > 0:
		p.warnings = []string{fmt.Sprintf("Radio %d will reboot, and any other remote of the host will be left behind.", s.via.value)}
	case wouldWrite:
		p.repair = "The remote has stored another tuning than it runs on. That is to be undone."
	}
	return s.carryOut(ctx, p, func() error {
		defer context.AfterFunc(ctx, func() {
			s.con.Notes("Leaving the pair in working order first. Another Ctrl-C could strand the remote.")
		})()
		return retuneOn(link)
	})
}
