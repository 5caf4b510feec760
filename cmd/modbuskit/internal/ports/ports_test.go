package ports

import (
	"io/fs"
	"slices"
	"testing"
	"testing/fstest"
)

func TestLinux(t *testing.T) {
	got := sorted(listLinux(fstest.MapFS{
		"dev/tty1": {}, "dev/ttyUSB10": {}, "dev/ttyUSB2": {}, "dev/ttyACM0": {}, "dev/ttyAMA0": {}, "dev/ttyS0": {}, "dev/ttyS1": {},
		"sys/class/tty/ttyS0/type":    {Data: []byte("4\n")},
		"sys/class/tty/ttyS1/type":    {Data: []byte("0\n")},
		"dev/serial/by-id/usb-100%_A": {Mode: fs.ModeSymlink, Data: []byte("../../ttyUSB2")},
	}))
	want := []Port{
		{"/dev/ttyACM0", "rtu:///dev/ttyACM0"},
		{"/dev/ttyAMA0", "rtu:///dev/ttyAMA0"},
		{"/dev/ttyS0", "rtu:///dev/ttyS0"},
		{"/dev/ttyUSB2", "rtu:///dev/serial/by-id/usb-100%25_A"},
		{"/dev/ttyUSB10", "rtu:///dev/ttyUSB10"},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
