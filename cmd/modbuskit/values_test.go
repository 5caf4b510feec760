package main

import (
	"encoding/csv"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
)

func serveRegisters(t *testing.T, values ...uint16) terminal {
	meter := modbustest.NewMemory(1)
	meter.SetHoldingRegisters(0, values...)
	meter.SetCoils(0, false)
	return serveMock(t, passingTo(meter))
}

// The registers are those of Python's struct.pack.
func TestRawWideTypes(t *testing.T) {
	t.Parallel()
	term := serveRegisters(t, 0, 0, 0, 0)
	for _, c := range []struct{ flags, value, bytes string }{
		{"uint64", "18446744073709551615", "FF FF FF FF FF FF FF FF"},
		{"int64", "-9223372036854775807", "80 00 00 00 00 00 00 01"},
		{"int64 --order CDAB", "9007199254740993", "00 01 00 00 00 00 00 20"},
		{"float64", "230.1", "40 6C C3 33 33 33 33 33"},
		{"float64 --order DCBA", "-1.5", "00 00 00 00 00 00 F8 BF"},
	} {
		term.run("raw write holding 0 -y --type " + c.flags + " -- " + c.value).ends(exitOK).wrote("01 10 00 00 00 04 08 " + c.bytes)
		term.run("raw read holding 0 --json --type " + c.flags).prints(`{"values":[{"address":0,"value":` + c.value + `}]}`)
	}
	term.run("raw write holding 0 Meter --type text -y").ends(exitOK).wrote("01 10 00 00 00 03 06 4D 65 74 65 72 00")
	term.run("raw read holding 0 4 --type text").prints("0x0000     0  Meter")
	term.run("raw read holding 0 2 --type text --order badc --json").prints(`{"values":[{"address":0,"value":"eMet"}]}`)
}

func TestRawWriteWithFunction16(t *testing.T) {
	t.Parallel()
	term := serveRegisters(t, 0)
	term.run("raw write holding 0 7 --multiple -y").ends(exitOK).wrote("01 10 00 00 00 01 02 00 07")
	term.run("raw write coil 0 on --multiple -y").ends(exitOK).wrote("01 0F 00 00 00 01 01 01")
}

var timestamp = regexp.MustCompile(`\d{4}-\d\d-\d\dT[0-9:.]{12}(Z|[+-]\d\d:\d\d)|\d\d:\d\d:\d\d`)

// timeless has T in place of each time.
func (o outcome) timeless() outcome {
	o.stdout = timestamp.ReplaceAllString(o.stdout, "T")
	return o
}

func TestRawWatchHasALineForEachReading(t *testing.T) {
	t.Parallel()
	term := serveRegisters(t, 5, 0xFFFE)
	const watch = "raw read holding 0 2 --type int16 --watch 1ms --count 2"
	for flag, want := range map[string][]string{
		"":        slices.Repeat([]string{"T  0x0000 5, 0x0001 -2"}, 2),
		" --json": slices.Repeat([]string{`{"time":"T","values":[{"address":0,"value":5},{"address":1,"value":-2}]}`}, 2),
		" --csv":  {"time,0,1", "T,5,-2", "T,5,-2"},
	} {
		term.run(watch + flag).timeless().prints(want...)
	}
}

func TestCSV(t *testing.T) {
	t.Parallel()
	probe := sim.NewECTDS10(2)
	probe.SetTemperature(-2.5)
	term := serve(t, sim.NewE831(1), probe, sim.NewPSU(3))
	term.run("--csv ectds10 read --unit 2").ends(exitOK, "temperature_c,conductivity_us_cm,salinity_mg_l,tds_mg_l\n-2.5,")
	term.run("raw write coil 16 1 0 1 -y").ends(exitOK)
	term.run("e831 status --csv --watch 1ms --count 1").timeless().
		prints("time,relays_on,inputs_closed,counters.1,counters.2,counters.3,counters.4,counters.5,counters.6", "T,1 3,,0,0,0,0,0,0")
	term.run("psu info --unit 3 --csv").ends(exitOK, "serial.baud", "SK120,")
	term.run("scan --units 2-3 --csv").ends(exitOK, "unit,device,detail,baud,shared\n", `3,psu,"SK120, firmware 1.3.6",,`)
}

func TestADevicesTextIsNoFormula(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-5": "'-5", "@A1": "'@A1", "  =1": "'  =1", "\t=1": `\t=1`, "\r=1": `\r=1`, "＝1": "'＝1",
		"a;=1": "a;'=1", `a",=1`: `a",=1`, "a-b": "a-b", "a\nb": `a\nb`, "": "",
	} {
		words := make([]uint16, 4)
		for i, b := range []byte(text) {
			words[i/2] |= uint16(b) << (8 - i%2*8)
		}
		o := serveRegisters(t, words...).run("raw read holding 0 4 --type text --csv").ends(exitOK)
		if rows, err := csv.NewReader(strings.NewReader(o.stdout)).ReadAll(); err != nil || len(rows) != 2 || !slices.Equal(rows[1], []string{want}) {
			t.Errorf("%q gave %q, %v; want %q", text, rows, err, want)
		}
	}
}

func TestArgumentsFromAWordProcessor(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewPSU(1))
	term.run("psu set –voltage “３．３Ｖ” ——current＝0。5").ends(exitOK, "Set to 3.3 V and 0.5 A")
	term.run("psu serial set ‘baud＝9.6kbit/s’ –y").ends(exitOK, "baud: 115200 -> 9600")
	if got := plainFlags([]string{"--unit\u00a04", "–5", "--link=a\u00a0b", "--", "–a"}); !slices.Equal(got, []string{"--unit", "4", "–5", "--link=a\u00a0b", "--", "–a"}) {
		t.Errorf("got %q", got)
	}
}

func TestArgumentsAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	term := serve(t, sim.NewE90DTU(1), sim.NewE831(2), sim.NewECTDS10(3))
	term.run("e90dtu config set tuning.airspeed=9.6 kbit/s battery_cycle=5 min --dry-run").ends(exitOK, `-> "9.6kbps"`, `-> "5m0s"`)
	term.run("e90dtu config set tuning.channel=24 power --dry-run").ends(exitRefused, `"24 power"`)
	term.run("e90dtu config set tuning.channel = 24").ends(exitRefused, "no space around =")
	term.run("e831 config set --unit 2 network.registration.content='WELL-01' --dry-run").ends(exitOK, `-> "text:WELL-01"`)
	for standard, want := range map[string]string{"1413uS/cm": "1413 µS/cm", "1413μS/cm": "1413 µS/cm", "12.88mS/cm": "12880 µS/cm"} {
		term.run("ectds10 calibrate --unit 3 "+standard).ends(exitRefused, "must be in the "+want).wrote()
	}
}

func TestALinkAsPeopleTypeIt(t *testing.T) {
	t.Parallel()
	for typed, want := range map[string]string{
		`"rtu://COM3?baud=19200bps&parity=even"`: "rtu://COM3?baud=19200&parity=even",
		"rtu://COM3?parity=odd&Baud=115.2k":      "rtu://COM3?parity=odd&Baud=115200",
		"rtu://COM3?baud=9,600":                  "rtu://COM3?baud=9,600",
	} {
		if got := newSession(process{getenv: func(string) string { return typed }}).linkText(); got != want {
			t.Errorf("%s became %s, want %s", typed, got, want)
		}
	}
}
