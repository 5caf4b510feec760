package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/report"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/modbus"
)

type relayFamily = family[*e831.Device]

type relayInfo struct {
	e831.Info
	address
}

func e831Command(s *session) *cobra.Command {
	f := &relayFamily{
		session: s, name: "e831", lastUnit: 247, applies: "at once, or else after a power cycle",
		newDriver: func(t modbus.Transport, unit uint8) *e831.Device {
			return e831.New(t, unit, e831.WithTimeout(s.timeout.value))
		},
	}
	return f.command("The E831-RTU(6060-ETH) relay module",
		statusCommand(f, "Show the relays, inputs and counters", (*e831.Device).ReadStatus),
		infoCommand(f, func(ctx context.Context, d *e831.Device, a address) (relayInfo, error) {
			info, err := d.ReadInfo(ctx)
			return relayInfo{info, a}, err
		}),
		eventsCommand(f, "events", "Print each change of an input; input_reports must be on", (*e831.Device).WatchInputs),
		relayConfig.command(f), f.serialCommand(), relayCommand(f), clearCountersCommand(f), f.reportCommand(report.E831),
		f.order("restart-network", "Put the stored network settings into force", (*e831.Device).RestartNetwork,
			"The network is restarting.", "The module will drop its connections, and come back with the network settings that it has stored."))
}

var relayConfig = section[*e831.Device, e831.Config]{
	name: "config", short: "Show or change the role, reports, pulse time, power-on state and network",
	read: (*e831.Device).ReadConfig, check: (*e831.Device).CheckConfig, update: (*e831.Device).UpdateConfig,
	cautions: []caution{
		{"role", "decides whether the devices on the RS-485 port can be reached"},
		{"network", "can take the module off this network once that restarts"},
	},
	vetNamed: refuseAddressUnderDHCP,
	afterwards: func(changes settings.Changes) string {
		if changes.Under("network") == nil {
			return ""
		}
		return `The network settings apply after "e831 restart-network".`
	},
}

// refuseAddressUnderDHCP is for "set" alone: a saved file has the address of a
// lease, and must restore under another.
func refuseAddressUnderDHCP(keys []string, wanted e831.Config) error {
	ip := wanted.Network.IP
	static := map[string]netip.Addr{"network.ip.address": ip.Address, "network.ip.netmask": ip.Netmask, "network.ip.gateway": ip.Gateway}
	for _, key := range keys {
		if ip.DHCP && static[key].IsValid() {
			return refusef("%s has no effect while DHCP is on: for a static address, give network.ip.dhcp=off too", key)
		}
	}
	return nil
}

func relayCommand(f *relayFamily) *cobra.Command {
	return action("relay 1|2|3|4|5|6|all on|off", "Switch one relay, or all in one frame", func(ctx context.Context, args []string) error {
		channels, err := parseChannels(args[:1])
		if err != nil {
			return err
		}
		on, err := onOff(args[1])
		if err != nil {
			return err
		}
		if channels == e831.AllChannels() {
			if !on {
				channels = e831.Channels()
			}
			return f.do(ctx, func(d *e831.Device, ctx context.Context) error { return d.SetAllRelays(ctx, channels) },
				"Switched all relays "+onOffWord(on)+".")
		}
		channel := slices.Collect(channels.All())[0]
		return f.do(ctx, func(d *e831.Device, ctx context.Context) error { return d.SetRelay(ctx, channel, on) },
			fmt.Sprintf("Switched relay %d %s.", channel, onOffWord(on)))
	})
}

func clearCountersCommand(f *relayFamily) *cobra.Command {
	return action("clear-counters CHANNEL...", `Set the pulse counters of some inputs, or of "all", to zero`, func(ctx context.Context, args []string) error {
		channels, err := parseChannels(args)
		if err != nil {
			return err
		}
		return f.do(ctx, func(d *e831.Device, ctx context.Context) error { return d.ClearCounters(ctx, channels) },
			fmt.Sprintf("Cleared counters %v.", channels))
	})
}

func parseChannels(args []string) (e831.ChannelSet, error) {
	if len(args) == 1 && strings.EqualFold(value.Plain(args[0]), "all") {
		return e831.AllChannels(), nil
	}
	var set e831.ChannelSet
	for _, arg := range args {
		channel, err := argument("channel", arg, integer(1, e831.NumChannels))
		if err != nil {
			return set, err
		}
		set = set.With(channel, true)
	}
	return set, nil
}
