package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/report"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/transport"
)

var reportable = map[string]func(unit uint8) sim.Device{
	"e831":    func(unit uint8) sim.Device { return sim.NewE831(unit) },
	"e90dtu":  func(unit uint8) sim.Device { return sim.NewE90DTU(unit) },
	"ectds10": func(unit uint8) sim.Device { return sim.NewECTDS10(unit) },
	"psu": func(unit uint8) sim.Device {
		supply := sim.NewPSU(unit)
		if err := psu.New(sim.NewBus(supply), unit).SetSerial(context.Background(), modbus.Serial{Baud: 9600, DataBits: 8, StopBits: 1}); err != nil {
			panic(err)
		}
		supply.PowerCycle()
		return supply
	},
}

// A tap is a connection that counts the RTU frames sent.
type tap struct {
	net.Conn
	reads, others *atomic.Int32
}

func (c tap) Write(frame []byte) (int, error) {
	if modbus.Function(frame[1]).IsRead() {
		c.reads.Add(1)
	} else {
		c.others.Add(1)
	}
	return c.Conn.Write(frame)
}

// runReport runs a command line in a bubble, on a real link with a line in
// memory. It wants nothing but reads on the line, and an end within a minute.
func runReport(t *testing.T, bus *sim.Bus, line string) outcome {
	t.Helper()
	return runReportOn(t, bus.Dialer(9600), line)
}

func runReportOn(t *testing.T, dial dialer, line string) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	var reads, others atomic.Int32
	s := newSession(process{nil, &stdout, &stderr, func(string) string { return "" }})
	s.linkOptions = []transport.Option{transport.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		return tap{conn, &reads, &others}, err
	})}
	start := time.Now()
	status := s.run(t.Context(), strings.Fields(line+" --link rtu+tcp://secret.example:502?baud=9600"))
	if took := time.Since(start); took > time.Minute {
		t.Errorf("%s took %v", line, took)
	}
	time.Sleep(time.Minute) // for what is still under way
	if reads.Load() == 0 || others.Load() > 0 {
		t.Errorf("%s sent %d reads and %d other frames", line, reads.Load(), others.Load())
	}
	if all := stdout.String() + stderr.String(); strings.Contains(all, "secret") {
		t.Errorf("%s names the link: %s", line, all)
	}
	return outcome{t: t, line: line, status: status, stdout: stdout.String(), stderr: stderr.String()}
}

// verdicts counts those of a report in JSON.
func (o outcome) verdicts() map[report.Verdict]int {
	o.t.Helper()
	var file reportFile
	expect.OK(o.t, json.Unmarshal([]byte(o.ends(exitOK).stdout), &file))
	counts := map[report.Verdict]int{}
	for _, f := range file.Assumptions {
		counts[f.Verdict]++
	}
	return counts
}

// onAir returns the bus of a host at unit 1, with a remote at 2.
func onAir(t *testing.T, behind []sim.Device, opts ...sim.E90DTUOption) *sim.Bus {
	host, remote := sim.NewE90DTU(1, opts...), sim.NewE90DTU(2, append(opts, sim.E90DTUInMode(sim.E90DTURemote))...)
	t.Cleanup(remote.PowerOff)
	sim.NewAir(host, remote)
	sim.NewBus(append(behind, remote)...)
	return sim.NewBus(host)
}

func TestReportOnlyReadsByEveryRoute(t *testing.T) {
	t.Parallel()
	path := "--path " + saveFile(t, `{"host_unit": 1, "remote_unit": 2}`)
	for name, simulate := range reportable {
		synctest.Test(t, func(t *testing.T) {
			runs := []outcome{runReport(t, sim.NewBus(simulate(1)), name+" report --json")}
			for _, route := range []string{"--via 2", path} {
				if name == "e90dtu" {
					runs = append(runs, runReport(t, onAir(t, nil), "e90dtu report --json "+route))
				} else {
					runs = append(runs, runReport(t, onAir(t, []sim.Device{simulate(5)}), name+" report --json --unit 5 "+route))
				}
			}
			for _, o := range runs {
				if got := o.verdicts(); got[report.Contradicted] > 0 || got[report.Confirmed] < 4 || strings.Contains(o.stdout, `"error"`) {
					t.Errorf("%s: %s", o.line, o.stdout)
				}
			}
		})
	}
}

func TestReportEndsInTimeOnADeviceThatIgnoresReads(t *testing.T) {
	t.Parallel()
	for name, simulate := range reportable {
		for _, answered := range []int{2, 3, 5} {
			for _, flags := range []string{"", " --timeout 50s"} {
				synctest.Test(t, func(t *testing.T) {
					var asked []string
					device := modbustest.NewFaulty(sim.NewBus(simulate(1)))
					device.Always(modbustest.LoseRequest(), func(req modbus.Request) bool {
						read := fmt.Sprintf("%v %X", req.Function, req.Data)
						if !slices.Contains(asked, read) {
							asked = append(asked, read)
						}
						return slices.Index(asked, read)%answered != 0
					})
					runReport(t, sim.NewBus(sim.NewDevice(1, device)), name+" report"+flags).ends(exitOK, "FAILED READS", "no reply")
				})
			}
		}
	}
}

func TestReportGetsPastAnIgnoredRead(t *testing.T) {
	t.Parallel()
	for name, simulate := range reportable {
		synctest.Test(t, func(t *testing.T) {
			var first []byte
			device := modbustest.NewFaulty(sim.NewBus(simulate(1)))
			device.Always(modbustest.LoseRequest(), func(req modbus.Request) bool {
				if first == nil {
					first = slices.Clone(req.Data)
				}
				return slices.Equal(req.Data, first)
			})
			o := runReport(t, sim.NewBus(sim.NewDevice(1, device)), name+" report --json")
			if got := o.verdicts(); got[report.Contradicted] > 0 || got[report.Confirmed] < 2 {
				t.Errorf("%s: %s", o.line, o.stdout)
			}
		})
	}
}

func TestReportOfASleepingRemote(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		bus := onAir(t, nil, sim.E90DTULowPower(2*time.Second, 5*time.Second, 5*time.Second))
		o := runReport(t, bus, "e90dtu report --via 2 --json")
		if got := o.verdicts(); got[report.Contradicted] > 0 || got[report.Confirmed] == 0 {
			t.Errorf("%s: %s", o.line, o.stdout)
		}
	})
}

func TestReportOfARemoteThatSleepsTooLongToBeFound(t *testing.T) {
	t.Parallel()
	path := saveFile(t, `{"host_unit": 1, "remote_unit": 2}`)
	synctest.Test(t, func(t *testing.T) {
		bus := onAir(t, nil, sim.E90DTULowPower(4*time.Second, 14*time.Second, 5*time.Second))
		runReport(t, bus, "e90dtu report --via 2").ends(exitFailed, "--path")
		runReport(t, bus, "e90dtu report --timeout 25s --path "+path).ends(exitOK, "is 3.9 V", " 0 contradicted")
	})
}

func TestReportJudgesASupplyByItsFlags(t *testing.T) {
	t.Parallel()
	served := serve(t, sim.NewPSU(1)).link
	for flags, want := range map[string]string{
		"--link rtu://COM9?baud=115200 --model SK120": "7 confirmed, 0 contradicted",
		"--link rtu://COM9 --model SK60":              "Code 6 is taken for 115200 baud and the link has 9600",
		"--link tcp://gateway --model SK60":           "taken for an SK120, and --model says SK60",
	} {
		var stdout, stderr strings.Builder
		s := newSession(process{nil, &stdout, &stderr, func(string) string { return "" }})
		s.openLink = func(string, ...transport.Option) (*transport.Link, error) { return transport.Open(served) }
		if status := s.run(t.Context(), strings.Fields("psu report "+flags)); status != exitOK || !strings.Contains(stdout.String(), want) {
			t.Errorf("%s: status %d, printed %s%swant %q", flags, status, &stdout, &stderr, want)
		}
	}
}

func TestAReportOfAnotherKindOfDeviceSaysToCheckTheUnit(t *testing.T) {
	t.Parallel()
	for name := range reportable {
		for kind, simulate := range reportable {
			synctest.Test(t, func(t *testing.T) {
				o := runReport(t, sim.NewBus(simulate(4)), name+" report --unit 4").ends(exitOK)
				if strings.Contains(o.stderr, "Check that unit 4 is the "+name) != (kind != name) {
					t.Errorf("%s, on the %s, printed %s%s", o.line, kind, o.stdout, o.stderr)
				}
			})
		}
	}
}

func TestAReportNamesEachFailedReadInTheCommandsTerms(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		o := inMemory(t, simulating(sim.NewPSU(1, sim.PSUWithModelCode(0x1234))).dial).run("psu report --model SK120").
			ends(exitOK, "Code 0x1234 is not known", "  ReadGroup(9): the model code is not known\n")
		if strings.Contains(o.stdout, "WithModel") {
			t.Errorf("printed %s", o.stdout)
		}
		inMemory(t, refusing(modbus.ExceptionBusy).dial).run("ectds10 report").ends(exitOK, "  ReadRaw: exception 6 (device busy)\n")
	})
}

func TestNoReportOfASilentDevice(t *testing.T) {
	t.Parallel()
	for name := range reportable {
		synctest.Test(t, func(t *testing.T) {
			if o := runReport(t, sim.NewBus(), name+" report --json").ends(exitFailed, "no reply", "Check the wiring"); o.stdout != "" {
				t.Errorf("%s printed %s", o.line, o.stdout)
			}
		})
	}
	synctest.Test(t, func(t *testing.T) {
		runReport(t, onAir(t, nil), "e90dtu report --via 3").ends(exitFailed, "no reply")
		runReport(t, onAir(t, nil), "ectds10 report --via 2 --unit 5").ends(exitFailed, "no reply")
	})
}

func TestReportOfAProbeWithTheLongestDelay(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		probe := sim.NewECTDS10(1)
		bus := sim.NewBus(probe)
		expect.OK(t, modbus.NewClient(bus, 1).WriteRegister(t.Context(), 0x0206, 255))
		probe.PowerCycle()
		runReport(t, bus, "ectds10 report").ends(exitOK, "All 9 calls gave a value")
	})
}

func TestReportKeepsADevicesTextText(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		radio := modbustest.NewMemory(1)
		radio.SetHoldingRegisters(0x07D0, 'E'<<8|'9', '0'<<8|0x1B, '['<<8|'J', 0xC29B, 0xE280, 0xAE<<8|'\r', '"'<<8|'\n')
		radio.SetHoldingRegisters(0x07DC, 0x0100)
		radio.SetHoldingRegisters(0x0B80, 1)
		for _, line := range []string{"e90dtu report", "e90dtu report --json"} {
			o := runReport(t, sim.NewBus(sim.NewDevice(1, radio)), line).ends(exitOK, `x1b[J`)
			if strings.ContainsFunc(o.stdout, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
				t.Errorf("%s printed %q", line, o.stdout)
			}
		}
	})
}

func TestReportHidesARegistrationPacket(t *testing.T) {
	t.Parallel()
	for status, spoilsOneIn := range map[int]int{exitOK: 4, exitFailed: 1} {
		synctest.Test(t, func(t *testing.T) {
			module := simulating(sim.NewE831(1))
			answer := mock(func(req modbus.Request) []byte {
				if int(req.Data[1])%spoilsOneIn == 0 && (req.Function == modbus.FuncReadHoldingRegisters || status != exitOK) {
					return []byte("secret 203.0.113.9")
				}
				return module(req)
			})
			o := runReportOn(t, answer.dial, "e831 report --json").ends(status, "no reply")
			for _, secret := range []string{"203.0", "73 65 63", "1a:00", "C0 A8", "192.168"} {
				if strings.Contains(o.stdout+o.stderr, secret) {
					t.Errorf("%q is in %s%s", secret, o.stdout, o.stderr)
				}
			}
		})
	}
}

func TestAnInterruptedReportPrintsNone(t *testing.T) {
	t.Parallel()
	if o := serve(t, sim.NewE831(1)).interruptedAt("00 4D").run("e831 report").ends(exitInterrupted); o.stdout != "" {
		t.Errorf("printed %s", o.stdout)
	}
}

func TestReportManual(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/report.md")
	expect.OK(t, err)
	for i, block := range codeBlock.FindAllStringSubmatch(string(manual), -1) {
		switch block[1] {
		case "json":
			serve(t, sim.NewECTDS10(1)).run("ectds10 report --json").ends(exitOK, strings.NewReplacer("\n  ", "", "\n", "").Replace(block[2]))
		case "sh", "console":
			t.Run(strconv.Itoa(i+1), func(t *testing.T) { runBlock(t, block[1] == "console", block[2]) })
		}
	}
}
