package main

import (
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/sim"
)

func TestRelayModule(t *testing.T) {
	t.Parallel()
	module := sim.NewE831(1)
	term := serveBus(t, module.Network())
	term.run("e831 relay 3 ON --json").prints(`{"ok":true}`).wrote("01 05 00 12 FF 00")
	term.run("e831 relay all on").ends(exitOK).wrote("01 0F 00 10 00 06 01 3F")
	term.run("e831 relay 6 off").prints("Switched relay 6 off.").wrote("01 05 00 15 00 00")
	module.Pulse(2)
	module.Pulse(4)
	term.run("e831 clear-counters 1 4").ends(exitOK).wrote("01 06 00 40 00 09")
	term.run("e831 status --json").prints(`{"relays_on":[1,2,3,4,5],"inputs_closed":[],"counters":[0,1,0,0,0,0]}`)
	term.run("e831 relay all off").ends(exitOK).wrote("01 0F 00 10 00 06 01 00")
	term.run("e831 info --json").prints(`{"mac":"1a:00:1c:c0:bb:ff","serial_number":"1905211400135550","unit":1,` +
		`"serial":{"baud":9600,"data_bits":8,"parity":"none","stop_bits":1}}`)
	term.run("e831 events").ends(exitFailed, "input reports are off")
	term.withoutEcho().run("e831 set-unit 7 --force -y").ends(exitOK).wrote("01 06 00 4D 00 07")
	term.run("e831 relay 1 on --unit 7").ends(exitOK)
	if !module.Relay(1) || module.Relay(2) {
		t.Error("want only relay 1 on")
	}
}

func TestSilenceAfterAWriteIsAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	term := serve(t)
	term.run("e831 relay 1 on --timeout 20ms").ends(exitUncertain, "The outcome is unknown").wrote("01 05 00 10 FF 00")
	term.interruptedAt("sent 01 05").run("e831 relay 1 on").ends(exitUncertain, "interrupted", "The outcome is unknown")
	term.run("e831 status --timeout 20ms").ends(exitFailed, "no reply", "modbuskit scan")
	term.interruptedAt("sent 01 01").run("e831 status").ends(exitInterrupted)
}

func TestWatchGoesOnAfterAFailure(t *testing.T) {
	t.Parallel()
	probe := sim.NewECTDS10(1)
	term := serve(t, probe)
	term.heard = func(text string) {
		if strings.Contains(text, "conductivity_us_cm") {
			probe.SetTemperatureFault(-32768)
		} else if strings.Contains(text, "sensor fault") {
			probe.SetTemperatureFault(0)
		}
	}
	o := term.run("ectds10 status --watch 1ms --count 3 --json").ends(exitFailed, "1 of 3 readings failed")
	record := `\{"time":"\d{4}-\d\d-\d\dT[0-9:.]{12}[^"]+","temperature_c":25,"conductivity_us_cm":1413,"salinity_mg_l":777,"tds_mg_l":707\}\n`
	if !regexp.MustCompile("^" + record + record + "$").MatchString(o.stdout) {
		t.Errorf("printed %s", o.stdout)
	}
	term.heard = nil
	term.run("ectds10 read --watch 1ms").ends(exitFailed, "sensor fault")
}

func TestCalibrateAndRestore(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		probe := sim.NewECTDS10(1)
		term := inMemory(t, simulating(probe).dial)
		saved := term.run("ectds10 calibration get").stdout
		const calibrate = "ectds10 calibrate 1413 --steady-for 20ms -y"

		probe.SetConductivity(700)
		term.run(calibrate).ends(exitFailed, "--any-conductivity").wrote()
		term.run(calibrate+" --any-conductivity --json").ends(exitOK, `"old":{"point_1413":223,"point_12880":1851}`).wrote("01 06 00 30 FF FF")
		term.typing(saved).run("ectds10 calibration apply - -y").ends(exitOK, "-> 223").wrote("01 10 00 30 00 02 04 00 DF 07 3B")
		term.run("ectds10 read").ends(exitOK, "conductivity  700 µS/cm")

		probe.SetIgnoresCalibration(true)
		term.run(calibrate+" --any-conductivity").ends(exitFailed, "did not take").lacks("may have been calibrated")
		probe.SetIgnoresCalibration(false)

		term.interruptedAt("sent 01 06").run(calibrate+" --any-conductivity").ends(exitUncertain, "point_1413=223 point_12880=1851")
	})
}

func TestSupply(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		device := sim.NewPSU(1)
		term := inMemory(t, simulating(device).dial)
		term.run("psu set --voltage 48").ends(exitRefused, "48 V is outside 0 V to 36 V").wrote()
		term.run("psu set --voltage 12 --current 2 --current-ceiling 1500mA").ends(exitRefused, "ceiling").wrote()
		term.run("psu set --voltage 12 --over-voltage 11").ends(exitRefused).wrote()
		term.run("psu set --voltage 12V --current 0,5 --json").ends(exitOK, `{"voltage_v":12,"current_a":0.5,"limits":{`)
		term.run("psu output on --voltage-ceiling 5").ends(exitRefused, "ceiling").wrote()
		term.run("psu output on").prints("The output is on.").wrote("01 06 00 12 00 01")
		if out := device.Output(); out.Voltage != 5 || out.Current != 0.5 {
			t.Errorf("10 Ω gets %+v", out)
		}
		term.run("psu set --over-current 100mA").ends(exitUncertain, "over-current")
		term.run("psu status").ends(exitOK, "trip               over-current", "probe temperature  none")
		term.run("psu clear-trip").ends(exitOK).wrote("01 06 00 10 00 00")
	})
}

func TestSupplyStaysOffAfterALowInput(t *testing.T) {
	t.Parallel()
	device := sim.NewPSU(1)
	term := serve(t, device)
	term.run("psu output on").ends(exitOK)
	device.SetInputVoltage(3)
	term.run("psu output off").ends(exitOK)
	if device.SetInputVoltage(24); device.Output().On {
		t.Error("the output came back with the input")
	}
}

func TestSupplyModel(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, simulating(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelSK150))).dial)
		term.run("psu set --current 7").ends(exitRefused, "0 A to 5 A")
		term.run("psu set --current 7 --model xy-sk150").ends(exitOK, "7 A")
		term.run("psu info --model sk150").ends(exitOK, "model             SK150")
	})
}

func TestThroughTheRadios(t *testing.T) {
	t.Parallel()
	module := sim.NewE831(5)
	term, remote := servePair(t, module)
	if o := term.run("e831 relay 2 on --via 2 --unit 5").ends(exitOK).wrote("05 05 00 11 FF 00"); o.stderr != "" {
		t.Errorf("progress off a terminal: %q", o.stderr)
	}
	term.run("e90dtu output on --via 2").ends(exitOK).wrote("02 05 00 00 FF 00")
	if !module.Relay(2) || !remote.Output() {
		t.Error("want the relay and the remote's output on")
	}
	term.run("e90dtu config set send_mode=fixed_point -y").ends(exitOK)
	if o := term.run("e90dtu info --via 2 --via-address 0 --via-margin 1s").ends(exitOK, "role              remote"); !strings.HasPrefix(o.sent[len(o.sent)-1], "00 00 17 02") {
		t.Errorf("want the target ahead of %s", o.sent[len(o.sent)-1])
	}
}

func TestARemoteIsNotStranded(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"config set tuning.channel=24":     `use "e90dtu retune"`,
		"config set send_mode=fixed_point": "would strand the remote",
		"retune channel=84":                "outside 0 to 83",
		"retune channel=24 --yes=false":    "not confirmed",
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				term := inMemory(t, onAir(t, nil).Dialer(9600))
				term.run("e90dtu --via 2 -y "+line).ends(exitRefused, want).wrote()
			})
		})
	}
}

func TestRetune(t *testing.T) {
	t.Parallel()
	t.Run("dry run", func(t *testing.T) {
		t.Parallel()
		term, _ := servePair(t)
		term.run("e90dtu retune --via 2 airspeed=38,4kbps --dry-run --json").
			prints(`{"changes":[{"key":"airspeed","old":"62.5kbps","new":"38.4kbps"}],"written":false}`).wrote()
	})
	t.Run("repair", func(t *testing.T) {
		t.Parallel()
		term, _ := servePair(t)
		term.run("raw write holding 0x0B75 3 --unit 2 -y").ends(exitOK)
		term.run("e90dtu retune --via 2").ends(exitOK, "has stored another tuning").wrote("02 06 0B 75 00 17")
	})
	t.Run("Ctrl-C", func(t *testing.T) {
		t.Parallel()
		term, _ := servePair(t)
		term.interruptedAt("sent 02 06 0B 75").run("e90dtu retune --via 2 channel=24 -y").
			ends(exitInterrupted, "working order", "the pair works on the old tuning")
		term.run("raw read holding 0x0B75 --unit 2").ends(exitOK, " 23\n")
	})
}

func TestADevicesControlCharactersAreEscaped(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1))
	const content = `"text:\u001b[2J\u007f"`
	term.typing(`{"network.registration.content": `+content+`}`).run("e831 config apply - -y").ends(exitOK, `-> "text:\u001b[2J\x7f"`)
	term.run("e831 config get").ends(exitOK, content)
}

func TestRaw(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1), sim.NewECTDS10(2))
	term.run("raw write coil 0x10 on off 1 -y").ends(exitOK).wrote("01 0F 00 10 00 03 01 05")
	term.run("raw read coil 16 2").prints("0x0010    16  on", "0x0011    17  off")
	term.run("raw read discrete 16 --json").prints(`{"values":[{"address":16,"value":false}]}`)
	term.run("raw read input 2 --unit 2").prints("0x0002     2  0x0585  1413")
	term.run("raw read holding 0x6C 1 --type int16").prints("0x006C   108  0xC0A8  -16216")
	term.run("raw read holding 0x6C 2 --type uint32 --json").prints(`{"values":[{"address":108,"value":3232236645},{"address":110,"value":4294967040}]}`)
	term.run("raw read holding 0x6E --type int32").prints("0x006E   110  0xFFFFFF00  -256")
	term.run("raw read holding 0x6E --type float32 --json").prints(`{"values":[{"address":110,"value":null}]}`)
	term.run("raw write holding 0x999 1,5 --type float32 --order cdab -y").ends(exitFailed, "exception 2").wrote("01 10 09 99 00 02 04 00 00 3F C0")
	term.run("raw write holding 0x999 --type int16 -y -- -2").ends(exitFailed).wrote("01 06 09 99 FF FE")
}
