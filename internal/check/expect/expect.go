// Package expect has the assertions that the drivers' tests share.
package expect

import (
	"errors"
	"strings"
	"testing"
)

// OK ends the test if err is not nil.
func OK(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Value checks a call's two results, as in Value(t, 3)(d.ReadCounter(ctx, 2)).
func Value[V comparable](t *testing.T, want V) func(V, error) {
	return func(got V, err error) {
		t.Helper()
		if err != nil || got != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

// Error checks that err is of the given kind, and says text.
func Error(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %q; want %q with %q", err, kind, text)
	}
}
