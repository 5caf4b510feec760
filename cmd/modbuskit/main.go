// Command modbuskit finds, commissions and checks Modbus field devices from a
// terminal: the E90-DTU radio, the E831 relay module, the ECTDS10 conductivity
// probe and the XY-SK power supplies.
//
//	modbuskit sim
//	modbuskit scan --link rtu:///dev/ttyUSB0
//	modbuskit ectds10 read --link rtu:///dev/ttyUSB0 --unit 4
//
// "modbuskit help" lists the commands, and the repository's docs/command.md is
// their manual. Nothing here has been tried on hardware.
package main

import (
	"context"
	"io"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func main() {
	os.Exit(newSession(process{os.Stdin, os.Stdout, os.Stderr, os.Getenv}).runUnderSignals(os.Args[1:]))
}

// A process is what the command gets from the operating system.
type process struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(string) string
}

// run carries out one command line, and returns the exit status.
func (s *session) run(ctx context.Context, args []string) int {
	ctx, release := s.con.Bind(ctx)
	defer release()
	root := rootCommand(s)
	if len(args) == 0 {
		args = []string{"--help"}
	}
	root.SetArgs(plainFlags(args))
	root.SetOut(s.stdout)
	root.SetErr(s.stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	return s.explain(cmd, withCause(ctx, err))
}

func rootCommand(s *session) *cobra.Command {
	root := group("modbuskit", "Find, commission and check Modbus field devices",
		e831Command(s), e90dtuCommand(s), ectds10Command(s), psuCommand(s),
		portsCommand(s), rawCommand(s), scanCommand(s), simCommand(s))
	root.Example = `  modbuskit sim
  modbuskit scan --link rtu:///dev/ttyUSB0
  modbuskit ectds10 read --link rtu:///dev/ttyUSB0 --unit 4 --watch 1s
  modbuskit e831 relay 3 on --link rtu+tcp://192.168.4.101:8886`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = version()
	root.SetFlagErrorFunc(rewordFlagError)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if err := s.checkFormat(cmd); err != nil {
			return err
		}
		return s.loadPath(cmd.Context())
	}
	flags := root.PersistentFlags()
	flags.BoolVar(&s.con.JSON, "json", false, "print JSON for programs, one value to a line")
	flags.BoolVar(&s.con.CSV, "csv", false, "print values as CSV for spreadsheets, under a header")
	flags.BoolVar(&s.trace, "trace", false, "print every frame on standard error")
	flags.BoolVarP(&s.yes, "yes", "y", false, "go on without asking")
	return root
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return info.Main.Version
	}
	return ""
}
