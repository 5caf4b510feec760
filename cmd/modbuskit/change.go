package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/modbus"
)

// A proposal is changes that have been checked and not yet written.
type proposal struct {
	changes    settings.Changes
	repair     string   // a write that changes no setting in force, if any
	warnings   []string // any makes it ask first
	afterwards string   // what is left to do, if anything
	skipped    []skip
	dryRun     bool

	// readBack, if set, returns the changes as the device has rounded them.
	readBack func() (settings.Changes, error)
}

// A skip is a key of a file that the device cannot take.
type skip struct {
	Key    string `json:"key"`
	Reason string `json:"reason"` // for people
}

type changeReport struct {
	Changes settings.Changes `json:"changes"`
	Written bool             `json:"written"`
	Skipped []skip           `json:"skipped,omitempty"`
}

func defineDryRun(cmd *cobra.Command, dryRun *bool) {
	cmd.Flags().BoolVar(dryRun, "dry-run", false, "check and show the changes, and write nothing")
}

// carryOut shows the changes, asks if it must, and calls write.
func (s *session) carryOut(ctx context.Context, p proposal, write func() error) error {
	var lines []string
	for _, skipped := range p.skipped {
		lines = append(lines, fmt.Sprintf("%s is skipped: %s", skipped.Key, skipped.Reason))
	}
	report := changeReport{Changes: p.changes, Skipped: p.skipped}
	if p.repair == "" && len(p.changes) == 0 {
		return console.Result(s.con, report, append(lines, "Nothing to change.")...)
	}
	if p.repair != "" {
		lines = append(lines, p.repair)
	}
	for _, c := range p.changes {
		lines = append(lines, fmt.Sprintf("%s: %s -> %s", c.Key, c.Old, c.New))
	}
	if p.dryRun {
		return console.Result(s.con, report, slices.Concat(lines, p.warnings, []string{"Dry run: nothing was written."})...)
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
	return s.reportWritten(p)
}

func (s *session) reportWritten(p proposal) (err error) {
	made := p.changes
	if p.readBack != nil {
		if made, err = p.readBack(); err != nil {
			return unshown(err)
		}
	}
	var lines []string
	for _, c := range made {
		if !slices.ContainsFunc(p.changes, func(shown settings.Change) bool { return shown.Key == c.Key && bytes.Equal(shown.New, c.New) }) {
			lines = append(lines, fmt.Sprintf("%s is held as %s", c.Key, c.New))
		}
	}
	return console.Result(s.con, changeReport{Changes: made, Written: true, Skipped: p.skipped}, append(lines, strings.TrimSpace("Written. "+p.afterwards))...)
}

// unshown is the failure to read what has just been written.
func unshown(err error) error {
	return &modbus.PartialError{Applied: []string{"every change"}, Failed: "show the result", Err: err}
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
