package main

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnTheSimulatorsOverLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		defer time.Sleep(time.Second) // for packets that are still on the air
		var out strings.Builder
		err := run(t.Context(), []string{"-target", "1150"}, &out)
		if got := out.String(); err != nil || !strings.Contains(got, "dose 1 of") || !strings.HasSuffix(got, "target reached\npump off, valve closed\n") {
			t.Errorf("got %v and\n%s", err, got)
		}
	})
}

// No port that is named here exists, so nothing can be reached.
func TestBadFlags(t *testing.T) {
	dir := "rtu://" + t.TempDir()
	a, b, c := dir+"/a", dir+"/b", dir+"/c"
	const needsAll = "hardware needs all of -radio, -relay and -supply"
	for _, test := range []struct {
		args []string
		want string
	}{
		{[]string{"-radio", a}, needsAll},
		{[]string{"-relay", b}, needsAll},
		{[]string{"-supply", c}, needsAll},
		{[]string{"-radio", a, "-relay", b}, needsAll},
		{[]string{"-radio", a, "-supply", c}, needsAll},
		{[]string{"-relay", b, "-supply", c}, needsAll},
		{[]string{"-radio", "", "-relay", "", "-supply", ""}, needsAll},
		{[]string{"-model", "SK150"}, needsAll},
		{[]string{"-radio", a, "-relay", b, "-supply", b}, "three different links"},
		{[]string{"-radio", a, "-relay", b, "-supply", c}, "-radio: "},
		{[]string{"-target", "NaN"}, "-target NaN µS/cm is outside"},
		{[]string{"-target", "0"}, "-target 0 µS/cm is outside"},
		{[]string{"-target", "20001"}, "-target 20001 µS/cm is outside"},
		{[]string{"1400"}, `"1400" is not a flag`},
	} {
		if err := run(t.Context(), test.args, io.Discard); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q: got %v; want %q", test.args, err, test.want)
		}
	}
}
