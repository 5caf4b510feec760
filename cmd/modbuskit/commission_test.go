package main

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

func TestSetUnitOntoAnotherDevice(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		at9   mock
		taken bool
	}{
		"a probe":            {simulating(sim.NewECTDS10(9)), true},
		"a refusal":          {refusing(modbus.ExceptionIllegalFunction), true},
		"a busy device":      {refusing(modbus.ExceptionBusy), true},
		"a mute module":      {simulating(sim.NewE831(9)).mute().behindGateway(), true},
		"a mute radio":       {simulating(sim.NewE90DTU(9)).mute().behindGateway(), true},
		"gateway's no path":  {refusing(modbus.ExceptionGatewayNoPath), false},
		"gateway's no reply": {refusing(modbus.ExceptionGatewayNoReply), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			term := serveMock(t, simulating(sim.NewECTDS10(1)).or(c.at9))
			if c.taken {
				term.run("ectds10 set-unit 9 -y").ends(exitRefused, "unit 9 is taken", "--force").wrote()
				term.run("ectds10 set-unit 9 -y --force").ends(exitOK).wrote("01 06 02 00 00 09")
			} else {
				term.run("ectds10 set-unit 9 -y").ends(exitOK).wrote("01 06 02 00 00 09")
			}
			term.run("ectds10 set-unit 1 -y").ends(exitOK).wrote("01 06 02 00 00 01")
		})
	}
}

func TestSetUnitFromASharedUnit(t *testing.T) {
	t.Parallel()
	for _, other := range []sim.Device{sim.NewECTDS10(1), sim.NewE831(1)} {
		term := serveMock(t, simulating(other).and(simulating(sim.NewECTDS10(1))).behindGateway())
		term.run("ectds10 set-unit 9 -y").ends(exitRefused, "several devices share unit 1").wrote()
	}
}

func TestSetUnitOntoSilence(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		inMemory(t, simulating(sim.NewE831(1)).dial).run("e831 set-unit 9 -y --timeout 1s").ends(exitOK).wrote("01 06 00 4D 00 09")
	})
}

func TestSetUnitOntoRepliesThatCollide(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		inMemory(t, mock(colliding).dial).run("e831 set-unit 9 -y --timeout 1s").ends(exitRefused, "unit 9 is taken").wrote()
	})
}

func TestSetUnitOntoARemote(t *testing.T) {
	t.Parallel()
	term, _ := servePair(t, sim.NewECTDS10(5), sim.NewE831(6))
	term.run("e90dtu set-unit 2 -y").ends(exitRefused, "unit 2 is taken").wrote()
	term.run("ectds10 set-unit 6 --unit 5 --via 2 -y").ends(exitRefused, "unit 6 is taken").wrote()
}

func TestTheSlowestProbeNeedsNoFlag(t *testing.T) {
	t.Parallel()
	for line, status := range map[string]int{"ectds10 read --unit 9": exitOK, "e831 set-unit 9 -y": exitRefused} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				probe := simulating(sim.NewECTDS10(9))
				term := inMemory(t, simulating(sim.NewE831(1)).or(func(req modbus.Request) []byte {
					time.Sleep(ectds10.MaxResponseDelay)
					return probe(req)
				}).dial)
				term.link = strings.TrimSuffix(term.link, patience)
				term.run(line).ends(status).wrote()
			})
		})
	}
}

func TestAFormatThatTheRemoteCannotSpeak(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"ectds10 serial set --unit 5 baud=19200":           "cannot speak 19200 8N1",
		"ectds10 serial set --unit 5 protocol=ascii":       "the radios speak RTU",
		"e831 serial set --unit 6 baud=115200 --dry-run":   "cannot speak 115200 8N1",
		"ectds10 serial set --unit 5 baud=4800 parity=odd": "",
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			term, _ := servePair(t, sim.NewECTDS10(5), sim.NewE831(6))
			if o := term.run(line + " --via 2 -y"); want == "" {
				o.ends(exitOK, "The radio needs the same format")
			} else {
				o.ends(exitRefused, want).wrote()
			}
		})
	}
}

func TestAModelThatTheSupplyContradicts(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		device := sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY6020L))
		term := inMemory(t, simulating(device).dial)
		term.run("psu output on --model XY6020L").ends(exitOK)
		for _, line := range []string{"set --current 1.5", "output on", "status", "info", "limits set time=1h", "group recall 1"} {
			term.run("psu --model SK120 "+line).ends(exitRefused, "--model is SK120", "XY6020L").wrote()
		}
		term.run("psu --model XY6015 status").ends(exitRefused, "XY6020L")
		if term.run("psu output off --model SK120").ends(exitOK); device.Output().On {
			t.Error("the output is on")
		}

		inMemory(t, simulating(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY7025))).dial).run("psu set --voltage 65 --model XY7025").ends(exitOK, "Set to 65 V")

		unknown := inMemory(t, simulating(sim.NewPSU(1)).showing(0x16, 0x1234).dial)
		unknown.run("psu status").ends(exitFailed, "--model")
		unknown.run("psu status --model SK120").ends(exitOK)
		unknown.run("psu output off").ends(exitOK)
	})
}

func TestOneSupplysSettingsApplyToAnother(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		sk, xy := inMemory(t, simulating(sim.NewPSU(1)).dial), inMemory(t, simulating(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY6020L))).dial)
		sk.run("psu config set backlight=2 mppt_on=on constant_power_w=100 -y").ends(exitOK)
		saved := sk.run("psu config get").stdout

		xy.typing(saved).run("psu config apply -").ends(exitOK, "mppt_on is skipped: the XY6020L has no such setting", "-> 2", "Written.")
		xy.typing(saved).run("psu config apply - --json").ends(exitOK, `"written":false,"skipped":[{"key":"mppt_on"`).wrote()
		xy.run("psu config set backlight=3 mppt_on=on").ends(exitRefused, "mppt_on").wrote()
		xy.typing(`{"mppt_on": true}`).run("psu config apply -").ends(exitRefused, "mppt_on").wrote()

		sk.typing(xy.run("psu config get").stdout).run("psu config apply - -y").ends(exitOK, "mppt_ratio is skipped", "mppt_on: true -> false")
		inMemory(t, simulating(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelSK60))).dial).typing(saved).run("psu config apply -").ends(exitOK, "constant_power_w is skipped")
		inMemory(t, simulating(sim.NewPSU(1)).showing(0x1C, 0xFFFF).dial).typing(saved).run("psu config apply - -y").ends(exitOK, "buzzer is skipped: none is fitted")

		sk.run("psu limits set probe_temperature_c=60").ends(exitOK)
		xy.typing(sk.run("psu limits get").stdout).run("psu limits apply -").ends(exitOK, "probe_temperature_c is skipped")
		sk.typing(`{"time": "1h", "over_voltage_v": 60}`).run("psu limits apply -").ends(exitRefused, "over_voltage_v").wrote()
	})
}

func TestAStaticAddressUnderDHCP(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE831(1))
	term.run("e831 config set network.ip.dhcp=on -y").ends(exitOK)
	for _, keys := range []string{"network.ip.address=192.168.4.20", "pulse_time=1s network.ip.gateway=192.168.4.2", `network={"ip":{"netmask":255.255.0.0}}`} {
		term.run("e831 config set -y "+keys).ends(exitRefused, "DHCP", "network.ip.dhcp=off").wrote()
	}
	term.typing(`{"network": {"ip": {"dhcp": true, "address": "192.168.4.21"}}}`).run("e831 config apply - -y").ends(exitOK)
	term.run("e831 config set network.ip.address=192.168.004.020 network.ip.dhcp=off -y").ends(exitOK, `-> "192.168.4.20"`)
}

func TestUnknownValuesShowAndSurvive(t *testing.T) {
	t.Parallel()
	const content, cloud = 0x95, 0x161
	var repaired atomic.Bool
	module := simulating(sim.NewE831(1))
	erased := module.showing(content, slices.Repeat([]uint16{0xFFFF}, 21)...).showing(cloud, 0xFFFF)
	term := serveMock(t, func(req modbus.Request) []byte {
		if repaired.Load() {
			return module(req)
		}
		return erased(req)
	})
	saved := term.run("e831 config get").ends(exitOK, `"content": "unknown(0xFFFF)"`, `"unknown": "network.cloud"`).stdout
	term.typing(saved).run("e831 config apply -").prints("Nothing to change.").wrote()
	term.run("e831 config set pulse_time=1s").prints(`pulse_time: "0s" -> "1s"`, "Written.").wrote("01 06 00 52 03 E8")
	term.run("e831 config set network.cloud=on -y").ends(exitOK, `network.cloud: "unknown" -> true`).wrote("01 06 01 61 00 01")
	term.run("e831 config set network.registration.content=WELL-01 -y").ends(exitOK, `"unknown(0xFFFF)" -> "text:WELL-01"`)

	repaired.Store(true)
	term.typing(saved).run("e831 config apply -").ends(exitOK, "network.registration.content is skipped").wrote("01 06 00 52 00 00")
}

func TestEachDevicesUnknownValuesSurvive(t *testing.T) {
	t.Parallel()
	erased := slices.Repeat([]uint16{0xFFFF}, 13)
	for section, c := range map[string]struct {
		line        mock
		other, cure string
	}{
		"e90dtu config":  {simulating(sim.NewE90DTU(1)).showing(0x1838, erased...).showing(0x1B62, 0xFFFF), "battery_cycle=5min", "alarms.input=on"},
		"ectds10 config": {simulating(sim.NewECTDS10(1)).showing(0x20, 9).showing(0x24, 0xFFFF), "salinity_coefficient=0.6", "compensation=off"},
		"psu config":     {simulating(sim.NewPSU(1)).showing(0x1F, 0xFFFF), "backlight=1", ""},
	} {
		t.Run(section, func(t *testing.T) {
			t.Parallel()
			term := serveMock(t, c.line)
			saved := term.run(section+" get").ends(exitOK, "unknown").stdout
			term.typing(saved).run(section + " apply -").prints("Nothing to change.").wrote()
			for change := range strings.FieldsSeq(c.other + " " + c.cure) {
				if writes := term.run(section + " set " + change).ends(exitOK).writes(); len(writes) != 1 {
					t.Errorf("%s wrote %q", change, writes)
				}
			}
		})
	}
}

func TestAFormatWithACodeOfNoMeaning(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		device sim.Device
		baud   uint16 // its register
		cure   string
	}{
		"e831":    {sim.NewE831(1), 0x4E, "01 06 00 4E 00 02"},
		"e90dtu":  {sim.NewE90DTU(1), 0x834, "01 10 08 34 00 04 08 00 02 00 00 00 00 00 00"},
		"ectds10": {sim.NewECTDS10(1), 0x201, "01 06 02 01 00 02"},
		"psu":     {sim.NewPSU(1), 0x19, "01 06 00 19 00 08"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sound := simulating(c.device)
			term := serveMock(t, sound.showing(c.baud, 0xFFFF))
			term.run(name+" info").ends(exitOK, "serial unknown")
			saved := term.run(name+" serial get").ends(exitOK, `"unknown": "baud data_bits parity stop_bits"`).stdout
			for _, target := range []terminal{term, serveMock(t, sound)} {
				target.typing(saved).run(name + " serial apply -").prints("Nothing to change.").wrote()
			}
			term.run(name+" serial set baud=4800 -y").ends(exitRefused, "give all of it").wrote()
			term.run(name+" serial set baud=4800 data_bits=8 parity=none stop_bits=1 -y").ends(exitOK, `baud: "unknown" -> 4800`).wrote(c.cure)
		})
	}
	serveMock(t, simulating(sim.NewECTDS10(1)).showing(0x201, 9)).run("ectds10 serial set response_delay=20ms -y").ends(exitOK).wrote("01 06 02 06 00 02")
}

func TestLimitsThatStandWideOpenApplyToASmallerModel(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		large, small := inMemory(t, simulating(sim.NewPSU(1, sim.PSUOfModel(sim.PSUModelXY6020L))).dial), inMemory(t, simulating(sim.NewPSU(1)).dial)
		large.run("psu limits set time=1h over_voltage_v=66 over_current_a=22 over_power_w=100").ends(exitOK)
		small.typing(large.run("psu limits get").stdout).run("psu limits apply -").
			ends(exitOK, "over_voltage_v is skipped: it is the top of a larger model", "over_current_a is skipped", "over_power_w: 150 -> 100", `-> "1h0m0s"`)
		small.typing(`{"voltage_v": 3, "limits": {"over_voltage_v": 66}}`).run("psu group apply 2 -").ends(exitOK, "limits.over_voltage_v is skipped", "-> 3")
		small.typing(large.run("psu group get 4").stdout).run("psu group apply 4 -").ends(exitOK, "current_a is skipped")
		small.typing(`{"voltage_v": 3, "current_a": 15}`).run("psu group apply 4 -").ends(exitRefused, "current_a").wrote()
		small.run("psu limits set time=2h over_voltage_v=66").ends(exitRefused, "over_voltage_v").wrote()
	})
}
