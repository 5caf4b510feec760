package main

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEachOfTwoHundredModulesGivesItsOwnAnswer(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, options{unit: 1, heartbeat: "alive", wait: time.Minute, modules: 200}); err != nil {
		t.Fatalf("got %v and:\n%s", err, &out)
	}
	for i := range 200 {
		if want := fmt.Sprintf("02:00:00:00:00:%02x: relays on [], inputs closed [%d]\n", i, 1+i%6); strings.Count(out.String(), want) != 1 {
			t.Errorf("want once: %s", want)
		}
	}
	if want := "200 of 200 modules dialled in and answered\n"; !strings.HasSuffix(out.String(), want) {
		t.Errorf("want at the end: %s", want)
	}
}

func TestFailures(t *testing.T) {
	const loopback = "rtu+tcp://127.0.0.1:0"
	mac := []string{"1a:00:1c:c0:bb:ff"}
	for want, o := range map[string]options{
		"only 0 of 1 modules dialled in": {unit: 1, link: loopback, macs: mac, wait: time.Millisecond},
		"no peers are listed":            {unit: 1, link: loopback},
		`"well" is not a MAC address`:    {unit: 1, link: loopback, macs: []string{"well"}},
		"need -link":                     {unit: 1, macs: mac},
		"-modules 0 is outside 1 to 256": {unit: 1},
		"-unit 0 is outside 1 to 247":    {},
	} {
		if err := run(t.Context(), io.Discard, o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
