package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/report"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

type radioFamily = family[*e90dtu.Device]

var errNoRemote = errors.New("--via is missing: it names the remote")

type radioInfo struct {
	e90dtu.Info
	address
}

func e90dtuCommand(s *session) *cobra.Command {
	f := &radioFamily{
		session: s, name: "e90dtu", isRadio: true, lastUnit: 247,
		applies: `at once on a host, and otherwise after "e90dtu reboot"`,
		newDriver: func(t modbus.Transport, unit uint8) *e90dtu.Device {
			return e90dtu.New(t, unit, e90dtu.WithTimeout(s.timeout.value))
		},
	}
	return f.command("The E90-DTU(400SL30L) LoRa radio: the one on the link, or with --via a remote",
		statusCommand(f, "Show the battery, signal, input and output", (*e90dtu.Device).ReadStatus),
		infoCommand(f, func(ctx context.Context, d *e90dtu.Device, a address) (radioInfo, error) {
			info, err := d.ReadInfo(ctx)
			return radioInfo{info, a}, err
		}),
		eventsCommand(f, "events", "Print the alarms of every remote that the host hears", (*e90dtu.Device).Alarms),
		eventsCommand(f, "poll-replies", "Print the replies to a remote's automatic polling", (*e90dtu.Device).WatchPollReplies),
		radioConfig(f).command(f), f.serialCommand(), pathCommand(f), retuneCommand(f), f.reportCommand(report.E90DTU),
		f.outputCommand("Switch the transistor on DO", (*e90dtu.Device).SetOutput),
		f.order("clear-alarm", "Stop a remote from repeating its alarm", (*e90dtu.Device).ClearAlarm, "The alarm is cleared."),
		f.order("reboot", "Restart the radio, which applies what it has stored", (*e90dtu.Device).Reboot, "The radio is restarting.",
			"The radio will apply all that it has stored, which can cut it off, and set DO to its power-on state."),
		f.order("factory-reset", "Bring back every factory setting", (*e90dtu.Device).FactoryReset, "The radio is restarting as unit 1, at 9600 8N1.",
			"The radio will lose every setting and become unit 1 at 9600 8N1. A remote may be out of reach afterwards."))
}

func pathCommand(f *radioFamily) *cobra.Command {
	return action("path", "Print what it takes to reach the remote of --via, as JSON for --path", func(ctx context.Context, _ []string) error {
		switch {
		case f.pathFile.given:
			return errors.New("--path would only be printed again: give --via to read the radios")
		case !f.via.given:
			return errNoRemote
		}
		return f.with(ctx, func(c conn[*e90dtu.Device]) error {
			settings := c.transport.(shownPath).Settings()
			if _, err := e90dtu.NewPath(c.transport, settings); err != nil { // --path would refuse them
				return err
			}
			return console.File(f.con, settings)
		})
	})
}

func radioConfig(f *radioFamily) section[*e90dtu.Device, e90dtu.Config] {
	return section[*e90dtu.Device, e90dtu.Config]{
		name: "config", short: "Show or change the tuning, power, sensor supply, polling and alarms",
		read: (*e90dtu.Device).ReadConfig, check: (*e90dtu.Device).CheckConfig, update: (*e90dtu.Device).UpdateConfig,
		cautions: []caution{
			{"tuning", `cuts this radio off from the other end; "e90dtu retune" changes both`},
			{"power", "changes how far the radio reaches"},
			{"send_mode", "can cut the radio off from the other end"},
			{"sensor", "can cut off the devices behind a remote"},
		},
		review: func(changes settings.Changes) error {
			// No path could be made afterwards, not even to undo it.
			if keys := changes.Under("tuning"); keys != nil && f.via.given {
				return refusef(`changing %s on the remote alone would strand it: use "e90dtu retune"`, strings.Join(keys, ", "))
			}
			if changes.Under("send_mode") != nil && f.via.given {
				return refusef("changing send_mode would strand the remote: replies come back only from a transparent one")
			}
			return nil
		},
		afterwards: func(settings.Changes) string { return "That applies " + f.applies + "." },
	}
}
