package main

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/sim"
)

func TestBadInputSendsNothing(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1))
	for line, want := range map[string]string{
		"--bogus scan":                                            "a command is missing",
		"bogus":                                                   `unknown command "bogus"`,
		"e831":                                                    "a command is missing",
		"e831 realy 3 on":                                         "did you mean relay?",
		"e831 config aply f --dry-run":                            "did you mean apply?",
		"e831 relay 3":                                            "on|off is missing",
		"e831 relay 3 on off":                                     `unexpected argument "off"`,
		"e831 relay 0 on":                                         `channel: "0" is outside 1 to 6`,
		"e831 relay 7 on --via 2 --unit 3":                        `channel: "7" is outside 1 to 6`,
		"e831 relay 1,0 on":                                       "not a whole number",
		"e831 relay 1 0":                                          `"0" is not one of on, off`,
		"e831 relay 1 on --unit 0":                                `--unit: "0" is outside 1 to 255`,
		"e831 relay 1 on --unit 257":                              "outside 1 to 255",
		"e831 relay 1 on --dry-run":                               "unknown flag: --dry-run",
		"e831 relay 1 on --link=":                                 "--link is empty",
		"e831 relay 1 on --link tcp:":                             "no scheme",
		"e831 relay 1 on --via 2":                                 "unit 1 is one of the two radios",
		"e831 relay 1 on --via 1":                                 "the host radio's unit",
		"e831 status --via-host 3":                                "need --via",
		"e831 status --count 3":                                   "--count needs --watch",
		"e831 status --watch 5":                                   "needs a unit",
		"e831 status --watch 0":                                   "outside 1ms to 24h",
		"e831 clear-counters 1 9":                                 "outside 1 to 6",
		"e831 set-unit 248 -y":                                    "outside 1 to 247",
		"e831 set-unit 2 --via 2 --unit 3 -y":                     "belongs to one of the two radios",
		"e831 config apply absent.json":                           "absent.json",
		"e831 config apply -":                                     "standard input: there is nothing in it",
		"e831 config set pulse_time":                              "not KEY=VALUE",
		"e831 config set role=master Role=slave":                  "role: the key is given twice",
		"e90dtu status --via 2 --unit 3":                          "--unit cannot be 3",
		"e90dtu retune channel=3":                                 "--via is missing",
		"e90dtu retune --via 2 airspeed=2,400":                    "airspeed",
		"ectds10 calibrate 1,413 -y":                              "not one of 1413, 12880",
		"ectds10 calibrate 1413 --max-wait 1s":                    "less than --steady-for",
		"psu set":                                                 "give --voltage",
		"psu set --voltage 12A":                                   `--voltage: "12A" is not in V`,
		"psu set --current 1,500":                                 "ambiguous: write 1.5 or 1500",
		"psu set --current 500 mA":                                `unexpected argument "mA"`,
		"psu set --voltage NaN":                                   "not a number",
		"psu set --voltage -1":                                    "negative",
		"psu set --voltage 5 --voltage 50":                        `given twice, as "5" and "50"`,
		"psu output on --voltage-ceiling 1A":                      "not in V",
		"psu output on --model SK999":                             "SK120",
		"psu group recall 10":                                     "outside 0 to 9",
		"raw read holding 0 126":                                  "outside 1 to 125",
		"raw read holding 0xFFFF 2":                               "outside 1 to 1",
		"raw read holding 0xFFFF --type int32":                    "does not fit",
		"raw read holding 0010":                                   "write 10 or 0x0010",
		"raw read holding 0 --order CDAB":                         "32-bit",
		"raw read coil 0 --type int16":                            "one bit",
		"raw write input 0 1 -y":                                  "not one of holding, coil",
		"raw write holding 0 1 65536 -y":                          "outside 0 to 65535",
		"raw write holding 0 -5 -y":                               "-- ahead of a negative number",
		"raw write holding 0 1e39 --type float32 -y":              "does not fit a float32",
		"raw write holding 0xFFFF 1 2 -y":                         "more than the 1 that fit",
		"raw write coil 0 2 -y":                                   "not on or off",
		"psu status --baud 115200":                                "?baud=",
		"psu status -b 115200":                                    "?baud=",
		"--baud=9600 raw read coil 0":                             "?baud=",
		"e831 status --parity even":                               "?parity=",
		"e831 status --slave 3":                                   "--unit",
		"scan --baud 9600":                                        "did you mean --bauds?",
		"e831 status --csv --json":                                "rule each other out",
		"e831 relay 1 on --csv":                                   "no values for --csv",
		"raw read holding 0 --count 2":                            "--count needs --watch",
		"raw read holding 0 --type text":                          "COUNT is missing",
		"raw read holding 0 2 --type text --order CDAB":           "BADC",
		"raw write holding 0 a b --type text -y":                  "in quotes",
		"raw write holding 0 9223372036854775808 --type int64 -y": "outside",
		"scan --bauds 9600":                                       "for a serial link",
		"scan --units 5-1":                                        "outside 5 to 255",
		"scan --unit 3":                                           "unknown flag",
		"sim --pty --port 5020":                                   "rule each other out",
	} {
		if o := term.run(line).ends(exitRefused, want); o.sent != nil || o.stdout != "" {
			t.Errorf("%s: sent %q, printed %q", line, o.sent, o.stdout)
		}
	}
	term.link = ""
	term.run("psu status").ends(exitRefused, "give --link or set MODBUSKIT_LINK")
}

func TestRiskyCommandsAskFirst(t *testing.T) {
	t.Parallel()
	for _, line := range []string{
		"e831 set-unit 9 --force", "e831 serial set parity=odd", "e831 restart-network",
		"e831 config set pulse_time=1s network.ip.dhcp=on", "e831 config set role=master",
		"e90dtu set-unit 9 --force --unit 2", "e90dtu serial set baud=4800 --unit 2", "e90dtu reboot --unit 2", "e90dtu factory-reset --unit 2",
		"e90dtu config set tuning.channel=1 --unit 2", "e90dtu config set send_mode=fixed_point --unit 2",
		"e90dtu config set power=low --unit 2", "e90dtu config set sensor.timeout=1ms --unit 2",
		"ectds10 set-unit 255 --force --unit 3", "ectds10 serial set active_output=5s --unit 3",
		"ectds10 calibrate 1413 --steady-for 20ms --unit 3", "ectds10 calibration set point_1413=200 --unit 3",
		"psu set-unit 9 --force --unit 4", "psu serial set baud=9600 --unit 4", "psu group set 1 output_at_power_on=on --unit 4",
		"psu config set constant_power_w=5W --unit 4", "raw write coil 0x10 on",
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			term := serve(t, sim.NewE831(1), sim.NewE90DTU(2), sim.NewECTDS10(3), sim.NewPSU(4)).withoutEcho()
			term.run(line).ends(exitRefused, "Go on? [y/N]", "give --yes").wrote()
			term.typing("yes please\n").run(line).ends(exitRefused, "not confirmed").wrote()
			if term.typing("y\r\n").run(line).ends(exitOK).writes() == nil {
				t.Error("nothing was written after a yes")
			}
		})
	}
}

func TestCtrlCWhileWaitingForInput(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1)).interruptedAt("[y/N]")
	stdin, keyboard := io.Pipe()
	defer keyboard.Close()
	term.stdin = stdin
	term.run("e831 set-unit 9 --force").ends(exitInterrupted).wrote()
	term.run("e831 config apply -").ends(exitInterrupted).wrote()
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestUnsavedSettingsAreAFailure(t *testing.T) {
	t.Parallel()
	var stderr strings.Builder
	args := []string{"ectds10", "calibration", "get", "--link", serve(t, sim.NewECTDS10(1)).link}
	status := newSession(process{nil, fullDisk{}, &stderr, func(string) string { return "" }}).run(t.Context(), args)
	if status != exitFailed || !strings.Contains(stderr.String(), "no space left") {
		t.Errorf("status %d, %q", status, stderr.String())
	}
}
