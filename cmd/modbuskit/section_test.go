package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/sim"
)

func TestWhatGetPrintsAppliesWithoutAWrite(t *testing.T) {
	t.Parallel()
	for section, changes := range map[string]string{
		"e831 config":                  `pulse_time=1,5s power_on.keep_last=no power_on.relays_on=[1,6] network.heartbeat.content=hex:00FF network.dns.secondary=`,
		"e831 serial":                  "parity=odd",
		"e90dtu config --unit 2":       `alarms.battery_threshold_v=3650mV polling.entries=[{},{"command":"050400020001","timeout":1s}]`,
		"e90dtu serial --unit 2":       "stop_bits=2",
		"ectds10 config --unit 3":      "temperature_coefficient_percent=1,9% electrode_constant=1.001",
		"ectds10 serial --unit 3":      "protocol=ASCII response_delay=20ms",
		"ectds10 calibration --unit 3": "point_12880=1900",
		"psu config --unit 4":          "temperature_offset_c=-1,5°C full_battery_current_a=50mA buzzer=false",
		"psu limits --unit 4":          "charge_ah=2200mAh time=1h30m",
		"psu serial --unit 4":          "baud=56000",
	} {
		t.Run(section, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				term := inMemory(t, simulating(sim.NewE831(1), sim.NewE90DTU(2), sim.NewECTDS10(3), sim.NewPSU(4)).dial)
				factory := term.run(section + " get").ends(exitOK).stdout
				term.typing(factory).run(section + " apply -").prints("Nothing to change.").wrote()

				term.run(section+" set -y "+changes).ends(exitOK, "Written.")
				changed := term.run(section + " get --json").ends(exitOK).stdout
				term.typing(changed).run(section + " apply - --json").prints(`{"changes":[],"written":false}`).wrote()

				term.typing(factory).run(section+" apply - -y").ends(exitOK, "Written.")
				term.run(section + " get").prints(strings.TrimSpace(factory))
			})
		})
	}
}

func TestApplyShowsAndWritesOnlyTheChanges(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewECTDS10(1))
	file := filepath.Join(t.TempDir(), "probe.json")
	if err := os.WriteFile(file, []byte("\ufeff{\r\n\"TDS_Coefficient\": 0,704,\r\n\"compensation\": \"External\"\r\n}"), 0o600); err != nil {
		t.Fatal(err)
	}
	term.run("ectds10 config apply --dry-run "+file).prints("tds_coefficient: 0.5 -> 0.7", "Dry run: nothing was written.").wrote()
	term.run("ectds10 config apply --json " + file).
		prints(`{"changes":[{"key":"tds_coefficient","old":0.5,"new":0.7}],"written":true}`).wrote("01 06 00 24 00 46")
}

func TestOneBadValueStopsTheWholeFile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, simulating(sim.NewE831(1), sim.NewE90DTU(2), sim.NewECTDS10(3), sim.NewPSU(4)).dial)
		for line, want := range map[string]string{
			"e831 config set pulse_time=1s network.idle_restart=1s":          "idle_restart",
			"e831 serial set stop_bits=0":                                    "stop_bits",
			"e90dtu config set --unit 2 power=low tuning.channel=84":         "tuning.channel: 84 is outside 0 to 83",
			"e90dtu serial set --unit 2 data_bits=7":                         "needs 8",
			"ectds10 config set --unit 3 compensation=off tds_coefficient=2": "tds_coefficient",
			"ectds10 serial set --unit 3 baud=19200 active_output=1h":        "active",
			"ectds10 calibration set --unit 3 point_1413=65535":              "point_1413",
			"psu config set --unit 4 locked=on backlight=6":                  "backlight",
			"psu limits set --unit 4 time=1h over_voltage_v=39":              "over_voltage_v",
			"psu group set 2 --unit 4 voltage_v=13 --voltage-ceiling 12":     "ceiling",
		} {
			for _, flag := range []string{" --yes", " --dry-run", ""} {
				if o := term.run(line+flag).ends(exitRefused, want).wrote(); strings.Contains(o.stderr, "Go on?") {
					t.Errorf("%s: asked ahead of refusing", line)
				}
			}
		}
		term.typing("{\n\"backlight\": 2,\n\"mppt\": 1,\n\"constant_power_w\": 1,500\n}").run("psu config apply - --unit 4").
			ends(exitRefused, `standard input: line 3: unknown key "mppt"`, `standard input: line 4: constant_power_w: "1,500" is ambiguous`)
	})
}

func TestAFileOnStandardInputIsNoAnswer(t *testing.T) {
	t.Parallel()
	serve(t, sim.NewE831(1)).typing(`{"role": "master"}`).run("e831 config apply - --json").
		ends(exitRefused, `role: "slave" -> "master"`, "no answer came").wrote()
}

func TestSettingsThatMoveDuringTheQuestionAreLeftAlone(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1))
	term.typing("y\n").upon("[y/N]", func() { term.run("e831 config set pulse_time=1s").ends(exitOK) }).
		run("e831 config set role=master pulse_time=0").ends(exitFailed, "have changed since they were shown").wrote()
}

func TestRoundedLimitsAreReportedAsHeld(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewPSU(1))
	term.run("psu limits set over_voltage_v=12.344").ends(exitOK, "over_voltage_v is held as 12.34\n")
	term.run("psu limits set over_voltage_v=12.341").prints("Nothing to change.").wrote()
}
