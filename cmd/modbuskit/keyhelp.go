package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/psu"
)

// offerKeys lists the keys of C in cmd's completions, and with their values in its help.
func offerKeys[C any](cmd *cobra.Command) {
	keys := settings.Keys[C]()
	cmd.SetHelpFunc(func(cmd *cobra.Command, args []string) {
		device := strings.Fields(cmd.CommandPath())[1]
		width := len(slices.MaxFunc(keys, func(a, b string) int { return len(a) - len(b) }))
		cmd.Long = cmd.Short + ".\n\nKeys:"
		for _, key := range keys {
			cmd.Long += fmt.Sprintf("\n  %-*s  %s", width, key, valuesOf(device, key))
		}
		if strings.Contains(cmd.Long, onSK120) {
			cmd.Long += modelTops()
		}
		cmd.Root().HelpFunc()(cmd, args)
	})
	cmd.ValidArgsFunction = func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		words := slices.Clone(keys)
		for i := range words {
			words[i] += "="
		}
		return words, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
	}
}

func modelTops() string {
	text := "\n\nThe tops of the models:"
	for _, m := range psu.Models() {
		text += fmt.Sprintf("\n  %-8v %v, %v and %v; limits of %v, %v and %v", m, m.MaxVoltage, m.MaxCurrent, m.MaxPower, m.MaxOverVoltage, m.MaxOverCurrent, m.MaxOverPower)
	}
	return text
}

func valuesOf(device, key string) string {
	return keyValues[device][strings.TrimPrefix(strings.TrimPrefix(key, "tuning."), "limits.")]
}

const (
	onOrOff     = "on or off"
	anyParity   = "none, even or odd"
	ipAddress   = "an IPv4 address, such as 192.168.4.20"
	packetBytes = "up to 40 bytes, such as WELL-01 or hex:0A0B"
)

// keyValues says what each device's keys take: values and ranges, and after a
// semicolon any remark. A test holds them to the drivers.
var keyValues = map[string]map[string]string{
	"e831": {
		"baud":      "1200, 2400, 4800, 9600, 19200, 38400, 57600 or 115200",
		"data_bits": "8", "parity": anyParity, "stop_bits": "1",

		"role":               "slave or master",
		"input_reports":      "off, rs485 or network",
		"pulse_time":         "300ms to 65.535s or off",
		"power_on.keep_last": onOrOff,
		"power_on.relays_on": "none, all or a list of relays from 1 to 6, such as 1,3; needs keep_last off",

		"network.ip.dhcp":    onOrOff,
		"network.ip.address": ipAddress + "; needs dhcp off",
		"network.ip.netmask": "an IPv4 netmask, such as 255.255.255.0; needs dhcp off",
		"network.ip.gateway": "an IPv4 address in the subnet; needs dhcp off",

		"network.dns.primary":        "none or " + ipAddress,
		"network.dns.secondary":      "none or " + ipAddress,
		"network.socket.mode":        "tcp-server, tcp-client, udp-server or udp-client",
		"network.socket.remote_host": ipAddress,
		"network.socket.port":        "1 to 65535",
		"network.local_port":         "0 to 65535; 0 is any",

		"network.registration.mode":    "off, content-on-connect, mac-on-connect, content-every-packet or mac-every-packet",
		"network.registration.content": packetBytes,
		"network.heartbeat.interval":   "2s to 65535s or off",
		"network.heartbeat.target":     "network or rs485",
		"network.heartbeat.content":    packetBytes,

		"network.clear_cache":         onOrOff,
		"network.keep_alive.idle":     "2s to 2h or never",
		"network.keep_alive.interval": "2s to 2h",
		"network.keep_alive.probes":   "2 to 255",
		"network.cloud":               onOrOff,
		"network.idle_restart":        "60s to 65535s",
	},
	"e90dtu": {
		"baud": "1200, 2400, 4800 or 9600", "data_bits": "8", "parity": anyParity, "stop_bits": "1 or 2",

		"address":       "0 to 65535; 65535 hears all others",
		"network":       "0 to 255",
		"channel":       "0 to 83; that is 410.125MHz to 493.125MHz",
		"airspeed":      "2.4kbps, 4.8kbps, 9.6kbps, 19.2kbps, 38.4kbps or 62.5kbps",
		"packet_length": "32, 64, 128 or 240",
		"low_power":     onOrOff,
		"wor_period":    "500ms to 4s; in steps of 500ms",

		"power":                "high, medium, low or very-low; about 30, 27, 24 and 21 dBm",
		"send_mode":            "transparent or fixed-point",
		"sensor.supply":        "dc or battery",
		"sensor.early_wake_up": "0 to 65.535s",
		"sensor.timeout":       "0 to 65.535s",
		"battery_cycle":        "1min to 65535min or 0",
		"output_at_power_on":   onOrOff,

		"polling.enabled":    onOrOff,
		"polling.cycle":      "1min to 65535min",
		"polling.append_crc": onOrOff,
		"polling.entries":    `up to 10, such as [{"command":"050400000005","timeout":"1s","interval":"0s"}]`,

		"alarms.level":               "off, once or repeated",
		"alarms.input":               onOrOff,
		"alarms.input_trigger":       "open or close",
		"alarms.battery":             onOrOff,
		"alarms.battery_threshold_v": "3.45V to 4.2V; in steps of 0.05V",
	},
	"ectds10": {
		"baud": "1200, 2400, 4800, 9600, 19200 or 38400", "data_bits": "8", "parity": anyParity, "stop_bits": "1 or 2",

		"protocol":       "rtu or ascii",
		"response_delay": "10ms to 2.55s or off",
		"active_output":  "1s to 255s or off",

		"compensation":                    "external, onboard or off",
		"temperature_coefficient_percent": "0.1 to 10 or off; 2 means 2 % for each °C",
		"salinity_coefficient":            "0 to 1",
		"tds_coefficient":                 "0 to 1",
		"electrode_constant":              "0.5 to 1.5",

		"point_1413":  "1 to 65534; below point_12880",
		"point_12880": "1 to 65534; above point_1413",
	},
	"psu": {
		"baud":      "2400, 4800, 9600, 14400, 19200, 38400, 56000, 57600 or 115200",
		"data_bits": "8", "parity": "none", "stop_bits": "1",

		"locked":                 onOrOff,
		"backlight":              "0 to 5",
		"screen_sleep":           "1min to 9min or never",
		"buzzer":                 onOrOff,
		"temperature_unit":       "celsius or fahrenheit",
		"temperature_offset_c":   "-10 to 10",
		"probe_offset_c":         "-10 to 10",
		"mppt_on":                onOrOff + onlySK,
		"mppt_ratio":             "0.75 to 0.85" + onlySK,
		"full_battery_current_a": "1mA to 6A or never" + onSK120 + ", and SK models only",
		"constant_power_on":      onOrOff + onlySK,
		"constant_power_w":       "0 to 120W" + onSK120 + ", and SK models only",

		"voltage_v":          "0 to 36V" + onSK120,
		"current_a":          "0 to 6A" + onSK120,
		"output_at_power_on": onOrOff,

		"low_input_v":         "0.01V to 655.35V or off",
		"over_voltage_v":      "0.01V to 38V" + onSK120,
		"over_current_a":      "1mA to 6.2A" + onSK120,
		"over_power_w":        "0.1W to 150W" + onSK120,
		"time":                "1min to 99h59m or off",
		"charge_ah":           "1mAh to 4294967.295Ah or off",
		"energy_wh":           "10mWh to 42949672.95Wh or off",
		"over_temperature_c":  "1 to 150",
		"probe_temperature_c": "1 to 150 or off" + onlySK,
	},
}

const (
	onlySK  = "; SK models only"
	onSK120 = "; on an SK120"
)
