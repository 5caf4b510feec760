package transport

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

func mustConfig(t *testing.T, url string, as role, opts ...Option) config {
	t.Helper()
	c, err := newConfig(url, as, opts)
	if err != nil {
		t.Fatalf("%q: %v", url, err)
	}
	return c
}

var everyField = cmp.AllowUnexported(config{}, scheme{})

func TestAddresses(t *testing.T) {
	for _, tc := range []struct {
		url     string
		scheme  scheme
		address string
	}{
		{"rtu:///dev/ttyUSB0", scheme{frame.RTU, ""}, "/dev/ttyUSB0"},
		{" RTU:///dev/ttyUSB0 ", scheme{frame.RTU, ""}, "/dev/ttyUSB0"},
		{"rtu:///dev/serial/by-id/usb-FTDI%20A:1", scheme{frame.RTU, ""}, "/dev/serial/by-id/usb-FTDI A:1"},
		{"rtu://COM12", scheme{frame.RTU, ""}, "COM12"},
		{"ascii://COM3?baud=1200", scheme{frame.ASCII, ""}, "COM3"},
		{"tcp://plc", scheme{frame.TCP, "tcp"}, "plc:502"},
		{"TCP:// PLC : 1502 /", scheme{frame.TCP, "tcp"}, "plc:1502"},
		{"tcp://[::1]", scheme{frame.TCP, "tcp"}, "[::1]:502"},
		{"tcp://[fe80::1%25eth0]:503", scheme{frame.TCP, "tcp"}, "[fe80::1%eth0]:503"},
		{"tcp://[FE80::1%25enP3s0]:503", scheme{frame.TCP, "tcp"}, "[fe80::1%enP3s0]:503"},
		{"udp://127.0.0.1", scheme{frame.TCP, "udp"}, "127.0.0.1:502"},
		{"tcp://192.168.000.020", scheme{frame.TCP, "tcp"}, "192.168.0.20:502"},
		{"tcp://01.02.03.04.example", scheme{frame.TCP, "tcp"}, "01.02.03.04.example:502"},
		{"rtu+tcp://gw:8887", scheme{frame.RTU, "tcp"}, "gw:8887"},
		{"rtu + udp://gw:8887", scheme{frame.RTU, "udp"}, "gw:8887"},
		{"ascii+tcp://gw:65535", scheme{frame.ASCII, "tcp"}, "gw:65535"},
	} {
		if c := mustConfig(t, tc.url, opening); c.scheme != tc.scheme || c.address != tc.address {
			t.Errorf("%q is %v at %q, want %v at %q", tc.url, c.scheme, c.address, tc.scheme, tc.address)
		}
	}
}

func TestDefaults(t *testing.T) {
	want := config{
		scheme: scheme{frame.RTU, ""}, address: "COM1", name: "rtu://COM1",
		line:    modbus.Serial{Baud: 9600, Parity: modbus.ParityNone, DataBits: 8, StopBits: 1},
		timeout: time.Second, retries: 1, late: 5, probe: true, echo: match.EchoUnknown,
		identifyTimeout: 10 * time.Second, maxPending: 256,
	}
	for _, url := range []string{"rtu://COM1", "rtu://COM1?", "rtu://COM1?echo=auto&&"} {
		if diff := cmp.Diff(want, mustConfig(t, url, opening), everyField); diff != "" {
			t.Errorf("%s (-want +got):\n%s", url, diff)
		}
	}
}

func TestEveryKeyIsAnOption(t *testing.T) {
	untested := len(keys)
	for _, tc := range []struct {
		url, query string
		as         role
		option     Option
	}{
		{"rtu://COM1", " Baud = 14400", opening, WithBaud(14400)},
		{"rtu://COM1", "parity=EVEN", opening, WithParity(modbus.ParityEven)},
		{"ascii://COM1", "databits=7", opening, WithDataBits(7)},
		{"rtu://COM1", "stopbits=2", opening, WithStopBits(2)},
		{"rtu://COM1", "timeout=1.5%20S", opening, WithTimeout(1500 * time.Millisecond)},
		{"rtu://COM1", "retries=0", opening, WithRetries(0)},
		{"rtu://COM1", "gap=50ms", opening, WithGap(50 * time.Millisecond)},
		{"rtu://COM1", "echo=On", opening, WithEcho(true)},
		{"rtu://COM1", "late=2", opening, WithLate(2)},
		{"rtu://COM1", "probe=off", opening, WithProbe(false)},
		{"rtu://COM1", "rs485=true", opening, WithRS485(true)},
		{"rtu://COM1", "dtr=off", opening, WithDTR(false)},
		{"ascii://COM1", "RTS=on", opening, WithRTS(true)},
		{"tcp://gw", "anyunit=on", opening, WithAnyUnit(true)},
		{"tcp://gw", "anyid=on", opening, WithAnyID(true)},
		{"tcp://gw", "connectdelay=500ms", opening, WithConnectDelay(500 * time.Millisecond)},
		{"tcp://:0", "identifytimeout=1m", listening, WithIdentifyTimeout(time.Minute)},
		{"tcp://:0", "maxpending=3", listening, WithMaxPending(3)},
	} {
		untested--
		byKey := mustConfig(t, tc.url+"?"+tc.query, tc.as)
		if diff := cmp.Diff(mustConfig(t, tc.url, tc.as, tc.option), byKey, everyField); diff != "" {
			t.Errorf("%s (-option +key):\n%s", tc.query, diff)
		}
		if cmp.Equal(mustConfig(t, tc.url, tc.as), byKey, everyField) {
			t.Errorf("%s changes nothing", tc.query)
		}
	}
	if untested != 0 {
		t.Errorf("%d keys are not in this test", untested)
	}
}

func TestOptionWinsOverKey(t *testing.T) {
	if c := mustConfig(t, "tcp://gw?retries=3", opening, WithRetries(7)); c.retries != 7 {
		t.Errorf("retries is %d, want 7", c.retries)
	}
}

var badURLs = map[string]string{
	"":                           "no scheme",
	"/dev/ttyUSB0":               "write it like rtu:///dev/ttyUSB0",
	"modbus://gw":                `scheme "modbus" is not one of ascii, ascii+tcp, rtu, rtu+tcp, rtu+udp, tcp, udp`,
	"rtu://":                     "names no port",
	"rtu://dev/ttyUSB0":          "rtu:///dev/ttyUSB0",
	"rtu:///dev/%zz":             `port "/dev/%zz"`,
	"tcp://":                     "is not like host:502",
	"tcp://::1":                  "[::1]:502",
	"tcp://gw/path":              `"gw/path:502"`,
	"tcp://user@gw":              "is not like host:502",
	"tcp://gw:0":                 `port "0" is outside 1 to 65535`,
	"tcp://gw:65536":             `port "65536" is outside 1 to 65535`,
	"tcp://gw:http":              `port "http" is outside 1 to 65535`,
	"tcp://gw:50 2":              `"gw:50 2"`,
	"tcp://10.0.0.1 7":           `"10.0.0.1 7:502"`,
	"rtu+tcp://gw":               "needs a port, 1 to 65535",
	"rtu://COM1?speed=9600":      `key "speed" is not one of anyid, anyunit, baud,`,
	"rtu://COM1?baud=1&BAUD=2":   `key "baud" is given twice`,
	"rtu://COM1?baud":            `baud "" is not a whole number`,
	"rtu://COM1?baud=0":          "baud 0 is outside 50 to 4000000",
	"rtu://COM1?parity=mark":     `parity "mark" is not none, even or odd`,
	"rtu://COM1?databits=9":      "databits 9 is outside 7 to 8",
	"rtu://COM1?databits=7":      "for ASCII framing only",
	"rtu://COM1?stopbits=3":      "stopbits 3 is outside 1 to 2",
	"rtu://COM1?timeout=5":       `timeout "5" is not a duration such as 500ms or 2s`,
	"rtu://COM1?timeout=0s":      "timeout 0s is outside 1ms to 24h0m0s",
	"rtu://COM1?retries=-1":      "retries -1 is outside 0 to 100",
	"rtu://COM1?gap=-1s":         "gap -1s is outside 0s to 24h0m0s",
	"rtu://COM1?late=101":        "late 101 is outside 0 to 100",
	"rtu://COM1?echo=maybe":      `echo "maybe" is not auto, on or off`,
	"rtu://COM1?probe=2":         `probe "2" is not on or off`,
	"rtu://COM1?anyid=on":        "for tcp:// and udp:// only",
	"tcp://gw?echo=on":           "for RTU and ASCII framing only",
	"tcp://gw?rs485=on":          "for a serial port",
	"tcp://gw?dtr=off":           "dtr and rts are for a serial port",
	"rtu+tcp://gw:1?rts=on":      "dtr and rts are for a serial port",
	"rtu://COM1?dtr=low":         `dtr "low" is not on or off`,
	"rtu://COM1?rts=0&rs485=1":   "rts cannot go with rs485=on",
	"tcp://gw?maxpending=3":      "maxpending is for a listener only",
	"tcp://gw?connectdelay=100h": "connectdelay 100h0m0s is outside",
}

func TestBadURLs(t *testing.T) {
	for url, want := range badURLs {
		link, err := Open(url)
		if link != nil || !errors.Is(err, modbus.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%q): %v, want ErrInvalid saying %q", url, err, want)
		}
	}
}

func FuzzURL(f *testing.F) {
	for url := range badURLs {
		f.Add(url)
	}
	f.Add("tcp://[fe80::1%25eth0]:503?timeout=2s&anyid=on")
	f.Add("ascii:///dev/ttyS0?databits=7&parity=even")
	f.Add("tcp://[fe80::%25%250]:1")
	f.Fuzz(func(t *testing.T, url string) {
		for _, as := range []role{opening, wrapping, listening} {
			c, err := newConfig(url, as, nil)
			if err != nil {
				if !errors.Is(err, modbus.ErrInvalid) {
					t.Fatalf("%v is not ErrInvalid", err)
				}
				continue
			}
			if c.silence() < 0 || c.wireTime(frame.MaxASCII) < 0 {
				t.Fatalf("negative times in %+v", c)
			}
			if as == wrapping || c.serial() {
				continue
			}
			if again := mustConfig(t, c.name, as); again.scheme != c.scheme || again.address != c.address {
				t.Fatalf("the name %q leads to %q, not %q", c.name, again.address, c.address)
			}
		}
	})
}
