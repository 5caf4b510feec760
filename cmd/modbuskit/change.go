package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
)

// A proposal is changes that have been checked and not yet written.
type proposal struct {
	changes    settings.Changes
	warnings   []string // any makes it ask first
	afterwards string   // what is left to do, if anything
	dryRun     bool
}

type changeReport struct {
	Changes settings.Changes `json:"changes"`
	Written bool             `json:"written"`
}

func defineDryRun(cmd *cobra.Command, dryRun *bool) {
	cmd.Flags().BoolVar(dryRun, "dry-run", false, "check and show the changes, and write nothing")
}

// carryOut shows the changes, asks if it must, and calls write.
func (s *session) carryOut(ctx context.Context, p proposal, write func() error) error {
	if len(p.changes) == 0 {
		return console.Result(s.con, changeReport{Changes: p.changes}, "Nothing to change.")
	}
	var lines []string
	for _, c := range p.changes {
		lines = append(lines, fmt.Sprintf("%s: %s -> %s", c.Key, c.Old, c.New))
	}
	if p.dryRun {
		return console.Result(s.con, changeReport{Changes: p.changes}, slices.Concat(lines, p.warnings, []string{"Dry run: nothing was written."})...)
	}
	if !s.con.JSON {
		if err := s.con.Lines(lines...); err != nil {
			return err
		}
	} else if len(p.warnings) > 0 {
		p.warnings = slices.Concat(lines, p.warnings)
	}
	if err := s.confirm(ctx, p.warnings...); err != nil {
		return err
	}
	if err := write(); err != nil {
		return err
	}
	return console.Result(s.con, changeReport{Changes: p.changes, Written: true}, strings.TrimSpace("Written. "+p.afterwards))
}

// readPatch gives up when ctx ends, since a pipe or a terminal may never do so.
func readPatch[C any](ctx context.Context, con *console.Console, name string) (settings.Patch[C], error) {
	var patch settings.Patch[C]
	done := make(chan error, 1)
	go func() {
		file, label := con.In, "standard input"
		if name != "-" {
			opened, err := os.Open(name)
			if err != nil {
				done <- err
				return
			}
			defer opened.Close()
			file, label = opened, name
		}
		var err error
		if patch, err = settings.Read[C](file); err != nil {
			err = errors.New(label + ": " + strings.ReplaceAll(err.Error(), "\n", "\n"+label+": "))
		}
		done <- err
	}()
	select {
	case err := <-done:
		return patch, err
	case <-ctx.Done():
		return settings.Patch[C]{}, ctx.Err()
	}
}

// offerKeys lists the keys of C in cmd's help and completions.
func offerKeys[C any](cmd *cobra.Command) {
	keys := settings.Keys[C]()
	cmd.Long = cmd.Short + ".\n\nKeys:\n  " + strings.Join(keys, "\n  ")
	cmd.ValidArgsFunction = func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		words := slices.Clone(keys)
		for i := range words {
			words[i] += "="
		}
		return words, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
	}
}
