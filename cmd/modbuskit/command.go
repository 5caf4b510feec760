package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// group returns a command that only holds others. Left to cobra, a misspelt
// one of those would print the help and succeed.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2}
	cmd.FParseErrWhitelist.UnknownFlags = true // the misspelt command is the better complaint
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var names []string
		for _, c := range commands {
			names = append(names, c.Name())
		}
		if len(args) == 0 {
			return fmt.Errorf("a command is missing: one of %s", strings.Join(names, ", "))
		}
		if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
			return fmt.Errorf("unknown command %q: did you mean %s?", args[0], strings.Join(similar, " or "))
		}
		return fmt.Errorf("unknown command %q: the commands are %s", args[0], strings.Join(names, ", "))
	}
	cmd.AddCommand(commands...)
	return cmd
}

// action returns a command that does something. Its use, such as "set-unit
// UNIT", also says how many arguments it takes: one in brackets may be left
// out, and one with dots repeated.
func action(use, short string, do func(ctx context.Context, args []string) error) *cobra.Command {
	wanted := strings.Fields(use)[1:]
	least, repeats := len(wanted)-strings.Count(use, "["), strings.Contains(use, "...")
	return &cobra.Command{
		Use: use, Short: short,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) < least:
				return fmt.Errorf("%s is missing: the form is %q", strings.TrimSuffix(wanted[len(args)], "..."), use)
			case len(args) > len(wanted) && !repeats:
				return fmt.Errorf("unexpected argument %q: the form is %q", args[len(wanted)], use)
			}
			return nil
		},
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			switch next := len(args); {
			case next < len(wanted) && wanted[next] == "FILE":
				return nil, cobra.ShellCompDirectiveDefault
			case next < len(wanted) && strings.Contains(wanted[next], "|"):
				return strings.Split(wanted[next], "|"), cobra.ShellCompDirectiveNoFileComp
			}
			return nil, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error { return do(cmd.Context(), args) },
	}
}
