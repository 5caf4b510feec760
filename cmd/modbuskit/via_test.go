package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/settings"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/sim"
)

// trips counts the frames that are not for the host at unit 1.
func (o outcome) trips() (n int) {
	for _, frame := range o.sent {
		if !strings.HasPrefix(frame, "01") {
			n++
		}
	}
	return n
}

func saveFile(t *testing.T, text string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "path.json")
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestAPathFileSparesTheReadingOfTheRadios(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, onAir(t, []sim.Device{sim.NewECTDS10(5)}).Dialer(9600))
		path := " --path " + saveFile(t, "\ufeff{“Host Unit”：1, \"remote_unit\": 2, // the well\r\n\"airspeed\": 62,5 kbit/s, \"target\": null}")
		for _, line := range []string{"ectds10 read --unit 5", "ectds10 read --unit 5 --via 2", "raw read input 2 --unit 5", "raw read coil 0 --unit 2"} {
			if o := term.run(line + path).ends(exitOK); len(o.sent) != 1 {
				t.Errorf("%s: sent %q, want one frame", line, o.sent)
			}
		}
		if o := term.run("e90dtu output on" + path).ends(exitOK); o.trips() != 1 {
			t.Errorf("a write sent %q, want one trip", o.sent)
		}
		for line, want := range map[string]string{
			"ectds10 read --unit 5 --via 3" + path:                                                "contradicts",
			"ectds10 read --unit 5 --via-margin 1s" + path:                                        "leave out",
			"ectds10 read" + path:                                                                 "one of the two radios",
			"ectds10 serial set baud=19200 --unit 5 -y" + path:                                    "cannot speak",
			"e90dtu config set tuning.channel=3 -y" + path:                                        "retune",
			"ectds10 read --path " + saveFile(t, `{}`):                                            "path.json: host unit",
			"ectds10 read --path " + saveFile(t, `{"host_unit": 1, "remote_unit": 2, "baud": 9}`): `line 1: unknown key "baud"`,
		} {
			term.run(line).ends(exitRefused, want).wrote()
		}
	})
}

func TestAReleasedPathFileOpensWhole(t *testing.T) {
	t.Parallel()
	saved, err := os.ReadFile("../../api/json/e90dtu.PathSettings.json")
	if err != nil {
		t.Fatal(err)
	}
	var got, want e90dtu.PathSettings
	patch, err := settings.Read[e90dtu.PathSettings](bytes.NewReader(saved))
	patch.Apply(&got)
	if err := errors.Join(err, json.Unmarshal(saved, &want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestAChangeOverTheAirReadsTheSettingsOnce(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		term := inMemory(t, onAir(t, nil).Dialer(9600))
		for _, line := range []string{"alarms.level=once", "power=low -y"} {
			if o := term.run("e90dtu config set --via 2 "+line).ends(exitOK, "Written."); o.trips() > 9 {
				t.Errorf("%s took %d trips: %q", line, o.trips(), o.sent)
			}
		}
	})
}

func TestAWideValueIsNotTornOverTheAir(t *testing.T) {
	t.Parallel()
	term := serve(t)
	path := saveFile(t, `{"host_unit": 1, "remote_unit": 2, "packet_length": 32}`)
	if o := term.run("raw read holding 0 4 --type uint64 --unit 5 --path "+path).ends(exitRefused, "packet"); o.sent != nil {
		t.Errorf("sent %q", o.sent)
	}
}
