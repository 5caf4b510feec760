package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/scan"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/transport"
)

// A session is one run of the command.
type session struct {
	process
	openLink   func(string, ...transport.Option) (*transport.Link, error)
	con        *console.Console
	trace, yes bool

	link         option[string]
	timeout      option[time.Duration]
	via, viaHost option[uint8]
	viaAddress   option[uint16]
	viaMargin    option[time.Duration]
	pathFile     option[string]

	path        e90dtu.PathSettings // from pathFile
	linkOptions []transport.Option  // a command's own
	census      *scan.Census        // if set, observes the link
	history     history

	// started is set once the input has been found sound.
	started bool
}

func newSession(p process) *session {
	s := &session{process: p, openLink: transport.Open, con: console.New(p.stdin, p.stdout, p.stderr)}
	s.con.Dumb = p.getenv("TERM") == "dumb"
	return s
}

// withCSV marks a command whose results are rows of values.
func withCSV(cmd *cobra.Command) *cobra.Command {
	cmd.Annotations = map[string]string{"csv": "yes"}
	return cmd
}

func (s *session) checkFormat(cmd *cobra.Command) error {
	switch {
	case !s.con.CSV:
	case s.con.JSON:
		return errors.New("--csv and --json rule each other out")
	case cmd.Annotations["csv"] == "" && !cmd.HasSubCommands():
		return fmt.Errorf("%q has no values for --csv: use --json", cmd.Name())
	}
	return nil
}

// asks reports whether confirm would.
func (s *session) asks(warnings []string) bool { return !s.yes && len(warnings) > 0 }

// confirm asks whether to go on, unless there is no warning or --yes was given.
func (s *session) confirm(ctx context.Context, warnings ...string) error {
	if !s.asks(warnings) {
		return nil
	}
	return s.con.Confirm(ctx, warnings...)
}

// done reports a command that has no other result, unless it has failed.
func (s *session) done(err error, text string) error {
	if err != nil {
		return err
	}
	return console.Result(s.con, struct {
		OK bool `json:"ok"`
	}{true}, text)
}
