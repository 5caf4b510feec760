package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

func retuneCommand(f *radioFamily) *cobra.Command {
	var dryRun bool
	remotes := &remoteList{session: f.session}
	cmd := action("retune [KEY=VALUE...]", "Change the tuning of the host and of the remotes of --via, in a safe order",
		func(ctx context.Context, args []string) error {
			patch, err := settings.FromArguments[e90dtu.Tuning](args)
			if err != nil {
				return err
			}
			units, err := remotes.all()
			if err != nil {
				return err
			}
			if _, err := f.target(); err != nil {
				return err
			}
			link, err := f.open()
			if err != nil {
				return err
			}
			defer link.Close()
			return f.retune(ctx, link, units, patch, dryRun)
		})
	cmd.Flags().Var(remotes, "via", "the `UNITS` of the remote radios, such as 2 or 2,3,7-9")
	defineDryRun(cmd, &dryRun)
	offerKeys[e90dtu.Tuning](cmd)
	return cmd
}

// A remoteList is --via where it takes several units, in one flag or in many.
type remoteList struct {
	session *session
	units   []uint8
}

func (l *remoteList) String() string { return "" }
func (l *remoteList) Type() string   { return "VALUE" }

func (l *remoteList) Set(text string) error {
	units, err := list(value.Unit{}, 1, 247)(text)
	for _, unit := range units {
		if !slices.Contains(l.units, uint8(unit)) {
			l.units = append(l.units, uint8(unit))
		}
		l.session.via.imply(l.units[0])
	}
	return err
}

func (l *remoteList) all() ([]uint8, error) {
	switch s := l.session; {
	case !s.via.given:
		return nil, errNoRemote
	case len(l.units) < 2:
		return []uint8{s.via.value}, nil // it may be from --path
	case s.viaAddress.given || s.pathFile.given:
		return nil, errors.New("--via-address and --path are for one remote: leave them out")
	case slices.Contains(l.units, s.hostUnit()):
		return nil, fmt.Errorf("--via %d is the host radio's unit: list only the remotes", s.hostUnit())
	}
	return l.units, nil
}

func (s *session) retune(ctx context.Context, link modbus.Transport, units []uint8, patch settings.Patch[e90dtu.Tuning], dryRun bool) error {
	var before, after e90dtu.Tuning
	rehearsal := readonly.NewRehearsal(link)
	err := s.retuneOn(ctx, rehearsal, units, func(tuning *e90dtu.Tuning) error {
		before = *tuning
		patch.Apply(tuning)
		after = *tuning
		return nil
	})
	// An earlier retune may have left a remote elsewhere, where no rehearsal can look.
	var missed *e90dtu.RetuneError
	if _, refusal := readonly.Rehearsed(err); refusal != nil {
		switch {
		case !errors.As(err, &missed) || missed.Current == nil || missed.Found:
			return refusal
		case dryRun || before == after || ctx.Err() != nil:
			return fmt.Errorf("no answer has come from %s: %w", radios(missed.Astray()), missed.Err)
		}
	}
	p, err := retuneProposal(units, before, after, missed)
	if p.dryRun = dryRun; err != nil {
		return err
	}
	if s.pathFile.given && before != after {
		p.afterwards += ` Print the path file anew, with "e90dtu path".`
	}
	return s.carryOut(ctx, p, func() error {
		defer context.AfterFunc(ctx, func() {
			s.con.Notes("Leaving the radios in working order first. Another Ctrl-C could strand a remote.")
		})()
		return s.retuneOn(ctx, sparingTheAir{link, rehearsal.Performance(), s.hostUnit()}, units, func(tuning *e90dtu.Tuning) error {
			if *tuning != before {
				return errors.New("the tuning has changed since it was shown, so nothing was written")
			}
			*tuning = after
			return nil
		})
	})
}

func (s *session) retuneOn(ctx context.Context, t modbus.Transport, units []uint8, edit func(*e90dtu.Tuning) error) error {
	defer s.con.Begin("waiting for " + radios(units)).End()
	host := e90dtu.New(t, s.hostUnit())
	opts, err := s.pathOptions(ctx, host)
	if err != nil {
		return err
	}
	if len(units) > 1 {
		return host.RetuneAll(ctx, units, edit, opts...)
	}
	_, err = host.Retune(ctx, units[0], edit, opts...)
	return err
}

func retuneProposal(units []uint8, before, after e90dtu.Tuning, missed *e90dtu.RetuneError) (p proposal, err error) {
	p.afterwards = "Both radios run on that tuning, and have stored it."
	if len(units) > 1 {
		p.afterwards = "All radios run on that tuning, and have stored it."
	}
	if before == after {
		p.repair = "In case a remote has stored another tuning than it runs on, the one in force is to be stored again."
	} else {
		p.warnings = []string{fmt.Sprintf("That reboots %s, and leaves any other remote of the host behind.", radios(units))}
	}
	if missed != nil {
		p.warnings = append(p.warnings, fmt.Sprintf("No answer has come from %s. If none comes on the new tuning either, nothing is moved.", radios(missed.Astray())))
	}
	p.changes, err = settings.Diff(before, after)
	return p, err
}

// radios returns "radio 2" or "radios 2, 3".
func radios(units []uint8) string {
	list := strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", units), "[]"), " ", ", ")
	if len(units) == 1 {
		return "radio " + list
	}
	return "radios " + list
}

// sparingTheAir repeats none of a rehearsal's reads of the remotes, which cost
// seconds each. It does read the host again, since a question may have taken long.
type sparingTheAir struct {
	link, performance modbus.Transport
	host              uint8
}

func (t sparingTheAir) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	if req.Unit == t.host && req.Function.IsRead() {
		return t.link.RoundTrip(ctx, req)
	}
	return t.performance.RoundTrip(ctx, req)
}

func (t sparingTheAir) Notify(match modbus.Matcher, deliver func([]byte, error)) (stop func(), err error) {
	return modbus.Notify(t.link, match, deliver)
}
