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
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the program at once
	os.Exit(run(ctx, os.Args[1:], process{os.Stdin, os.Stdout, os.Stderr, os.Getenv}))
}

// A process is what the command gets from the operating system.
type process struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	getenv         func(string) string
}

// run carries out one command line, and returns the exit status.
func run(ctx context.Context, args []string, p process) int {
	s := &session{con: console.New(p.stdin, p.stdout, p.stderr), getenv: p.getenv}
	root := rootCommand(s)
	if len(args) == 0 {
		args = []string{"--help"}
	}
	root.SetArgs(args)
	root.SetOut(p.stdout)
	root.SetErr(p.stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	return s.explain(cmd, err)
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
	if info, ok := debug.ReadBuildInfo(); ok {
		root.Version = info.Main.Version
	}
	root.SetFlagErrorFunc(rewordFlagError)
	flags := root.PersistentFlags()
	flags.BoolVar(&s.con.JSON, "json", false, "print JSON for programs, one value to a line")
	flags.BoolVar(&s.trace, "trace", false, "print every frame on standard error")
	flags.BoolVarP(&s.yes, "yes", "y", false, "go on without asking")
	return root
}
