package stream

import "testing"

func TestWindowsPath(t *testing.T) {
	for port, want := range map[string]string{
		"COM3":      `\\.\COM3`,
		"COM10":     `\\.\COM10`,
		"/COM12":    `\\.\COM12`,
		`\\.\COM12`: `\\.\COM12`,
	} {
		if got := WindowsPath(port); got != want {
			t.Errorf("%s is opened as %s, want %s", port, got, want)
		}
	}
}
