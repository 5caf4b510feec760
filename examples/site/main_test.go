package main

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strings"
	"testing"
)

func TestServesOnLoopback(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	urls, done := make(chan string, 1), make(chan error)
	log := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == "url" {
			urls <- a.Value.String()
		}
		return a
	}}))
	go func() { done <- run(ctx, nil, log) }()

	var url string
	select {
	case url = <-urls:
	case err := <-done:
		t.Fatal(err)
	}
	defer func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	}()
	resp, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	var v values
	if err := json.NewDecoder(resp.Body).Decode(&v); err != nil || len(v) != 7 || !strings.HasPrefix(url, "http://127.0.0.1:") {
		t.Errorf("%s gave %v, %v", url, v, err)
	}
}

// No port that is named here exists, so nothing can be reached.
func TestBadFlags(t *testing.T) {
	a, b := "rtu://"+t.TempDir()+"/a", "rtu://"+t.TempDir()+"/b"
	const needsBoth = "hardware needs -line and -relay"
	for _, test := range []struct {
		args []string
		want string
	}{
		{[]string{"-line", a}, needsBoth},
		{[]string{"-relay", b}, needsBoth},
		{[]string{"-line", "", "-relay", ""}, needsBoth},
		{[]string{"-line", a, "-relay", a}, needsBoth},
		{[]string{"-line", a, "-relay", b}, "-line: "},
		{[]string{"-period", "0"}, "-period 0s is outside"},
		{[]string{"-listen", "127.0.0.1"}, "-listen: "},
		{[]string{"5s"}, `"5s" is not a flag`},
	} {
		if err := run(t.Context(), test.args, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q: got %v; want %q", test.args, err, test.want)
		}
	}
}
