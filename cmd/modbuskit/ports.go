package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/ports"
)

func portsCommand(s *session) *cobra.Command {
	return withCSV(action("ports", "List the serial ports and their link URLs, without opening any", func(context.Context, []string) error {
		s.started = true
		found, err := ports.List()
		if err != nil {
			return err
		}
		if len(found) == 0 {
			s.con.Notes("No serial port was found.")
		}
		for _, p := range found {
			if err := console.Result(s.con, p, fmt.Sprintf("%-14s %s", p.Path, p.Link)); err != nil {
				return err
			}
		}
		return nil
	}))
}
