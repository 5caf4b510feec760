package main

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func TestASilentSupplyGetsItsRate(t *testing.T) {
	t.Parallel()
	serve(t).run("psu status --timeout 300ms").ends(exitFailed, "115200 baud: the gateway's")
	serve(t).run("psu output on --timeout 300ms").ends(exitFailed, "115200")

	term := servePTY(t, sim.NewPSU(1))
	term.run("psu status --timeout 300ms").ends(exitFailed, "?baud=115200")
	term.link += "?baud=115200"
	term.run("psu status --timeout 300ms --unit 2").ends(exitFailed, "--unit").lacks("factory")
}

func TestWhatHasAnsweredIsNotBlamed(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		supply := simulating(sim.NewPSU(1))
		inMemory(t, mock(func(req modbus.Request) []byte {
			if req.Data[1] == 0x16 {
				return supply(req)
			}
			return nil
		}).behindGateway().dial).run("psu status").ends(exitFailed).lacks("115200", "wiring", "--unit")

		stranger := func(req modbus.Request) []byte { return rtuFrame(23, req.Function, 2, 0, 7) }
		inMemory(t, mock(stranger).dial).run("raw read holding 0 --timeout 1s").ends(exitFailed, "unit 23").lacks("wiring")
	})
}

func TestAnotherKindOfDevice(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1), sim.NewECTDS10(2), sim.NewPSU(3))
	for _, line := range []string{"ectds10 read", "psu status", "e90dtu info", "e831 status --unit 2", "psu info --unit 2", "e831 relay 1 on --unit 3"} {
		term.run(line).ends(exitFailed, "another kind of device", "check --unit")
	}
	term.run("ectds10 read --via 2 --unit 5").ends(exitFailed, "check --via-host")
	term.run("raw read holding 0x999").ends(exitFailed).lacks("another kind")
}

func TestAManualsAddress(t *testing.T) {
	t.Parallel()
	meter := modbustest.NewMemory(1)
	meter.SetHoldingRegisters(40001, 7)
	term := serveMock(t, passingTo(meter))
	term.run("raw read holding 40001").prints("0x9C41 40001  0x0007  7").lacks("wire")
	term.run("raw read holding 40002").ends(exitFailed, `40002 is address 1 on the wire: write "holding 1"`)
	term.run("raw read holding 30011").ends(exitFailed, `write "input 10"`)
	term.run("raw write holding 40100 1 -y").ends(exitFailed, `write "holding 99"`)
	term.run("raw read holding 0x9C42").ends(exitFailed).lacks("wire")
	for address, want := range map[string]string{"300002": "input 1", "465536": "holding 65535", "4x0001": "holding 0", "00017": "coil 16"} {
		term.run("raw read input "+address).ends(exitRefused, want)
	}
}

// TestHelpGivesEachKeysValues has the drivers judge each value that the help
// names, and what lies just beyond each range.
func TestHelpGivesEachKeysValues(t *testing.T) {
	t.Parallel()
	beyond := map[string]string{
		"300ms": "299ms", "65.535s": "65.536s", "65535": "65536", "2s": "1s", "65535s": "65536s", "2h": "7201s", "255": "256", "60s": "59s",
		"83": "84", "4s": "4.5s", "65535min": "65536min", "3.45V": "3.4V", "4.2V": "4.25V", "2.55s": "2.56s", "255s": "256s", "10": "10.1",
		"0": "-1", "-10": "-10.1", "0.5": "0.499", "1.5": "1.501", "5": "6", "9min": "10min", "0.75": "0.74", "0.85": "0.86", "6A": "6.3A",
		"120W": "121W", "36V": "36.1V", "38V": "38.1V", "6.2A": "6.21A", "150W": "151W", "99h59m": "100h", "150": "151", "655.35V": "655.36V",
	}
	// These are refused for what another key holds.
	conflicts := []string{"point_1413=65534", "point_12880=1", "network.registration.mode=content", "network.heartbeat.interval=", "over_voltage_v=0.01V", "alarms.input=on", "alarms.level="}
	for _, section := range []string{
		"e831 config set", "e831 serial set", "e90dtu config set", "e90dtu serial set", "e90dtu retune",
		"ectds10 config set", "ectds10 serial set", "ectds10 calibration set", "psu config set", "psu serial set", "psu limits set", "psu group set 3",
	} {
		t.Run(section, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				device := map[string]sim.Device{"e831": sim.NewE831(1), "e90dtu": sim.NewE90DTU(1), "ectds10": sim.NewECTDS10(1), "psu": sim.NewPSU(1)}
				term := inMemory(t, simulating(device[strings.Fields(section)[0]]).dial)
				_, help, _ := strings.Cut(term.run(section+" --help").ends(exitOK, "Keys:", "--dry-run").stdout, "Keys:\n")
				help, _, _ = strings.Cut(help, "\n\n")
				for line := range strings.Lines(help) {
					key, values, _ := strings.Cut(strings.TrimSpace(line), " ")
					if values, _, _ = strings.Cut(strings.TrimSpace(values), ";"); values == "" {
						t.Errorf("%s has no values", key)
					}
					if strings.Contains(values, "such as") || strings.Contains(values, "IPv4") || strings.HasSuffix(section, "retune") {
						continue
					}
					for choice := range strings.SplitSeq(strings.ReplaceAll(values, " or ", ", "), ", ") {
						for word := range strings.SplitSeq(choice, " to ") {
							try := section + " --dry-run " + key + "="
							if !containsAny(key+"="+word, conflicts) {
								term.run(try + word).ends(exitOK)
							}
							if word != choice && beyond[word] != "" {
								term.run(try + beyond[word]).ends(exitRefused)
							}
						}
					}
				}
			})
		})
	}
}

func containsAny(text string, parts []string) bool {
	for _, part := range parts {
		if strings.Contains(text, part) {
			return true
		}
	}
	return false
}

func TestAManualsAddressInPlaceOfTheTable(t *testing.T) {
	t.Parallel()
	term := serve(t)
	for line, want := range map[string]string{"read 40001": `"holding 0"`, "read 300002 2": `"input 1"`, "write 40010 5 -y": `"holding 9"`} {
		term.run("raw "+line).ends(exitRefused, "the table is missing", want)
	}
}

func TestOnlyAFlagThatWouldHelpIsOffered(t *testing.T) {
	t.Parallel()
	probe := sim.NewECTDS10(1)
	term := serve(t, probe)
	const calibrate = "ectds10 calibrate 1413 --steady-for 20ms -y"
	term.run("ectds10 config set compensation=off").ends(exitOK)
	probe.SetTemperature(22.5)
	term.run(calibrate).ends(exitFailed, "ectds10 config set").lacks("--any-temperature").wrote()
	probe.SetTemperature(20)
	term.run(calibrate).ends(exitFailed, "--any-temperature").wrote()
	term.run(calibrate+" --any-temperature").ends(exitFailed, "ectds10 config set").lacks("--any-temperature").wrote()
}

func TestARefusalUnderConstantPowerNamesTheWayOut(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, simulating(sim.NewPSU(1)).dial)
		const cure = "psu config set constant_power_on=off"
		term.run("psu set --voltage 48").ends(exitRefused).lacks(cure)
		term.run("psu config set constant_power_on=on constant_power_w=5 -y").ends(exitOK)
		term.run("psu set --voltage 3.3").ends(exitRefused, cure).wrote()
		term.run("psu output on --voltage-ceiling 12").ends(exitRefused, cure).wrote()
		term.run(cure + " -y").ends(exitOK)
		term.run("psu set --voltage 3.3").ends(exitOK)
	})
}
