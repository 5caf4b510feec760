package value

import (
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// check runs parse on texts that it must read, and on those that it must refuse
// in the given words.
func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q = %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestNumber(t *testing.T) {
	check(t, func(text string) (float64, error) { return Number(text, Amps) }, map[string]float64{
		"12": 12, "12A": 12, " 12 a ": 12, "12\u00a0A": 12, "2 amps": 2, "+1": 1, "−1,5": -1.5, ".5": 0.5, "007": 7,
		"500mA": 0.5, "500 MA": 0.5, "1,5mA": 0.0015, "350mA": 0.35, "5e2mA": 0.5, "1E-3": 0.001,
		"0,5": 0.5, "0,500": 0.5, "1,50": 1.5, "1,5000": 1.5, "1.500": 1.5, "1234,567": 1234.567,
		"１２．５Ａ": 12.5, "0。5": 0.5, "０，５": 0.5, "–2": -2, "“2\u3000A”": 2, "\u200e2": 2,
	}, map[string]string{
		"1,500": "ambiguous: write 1.5 or 1500", "-12,000A": "write 12 or 12000", "1,234": "write 1.234 or 1234",
		"1,500mA": "ambiguous", "1.500mA": "ambiguous", "1.234mA": "write 1.2340 or 1234",
		"1,500.5": "separator", "1.000.000": "separator", "1 500": "not a number", "1'500": "not a number", "1_500": "not a number",
		"12V": "not in A", "12mAh": "not in A", "5m": "not in A", "50%": "not in A", "1A5": "not a number", "0x10": "not a number",
		"": "not a number", "A": "not a number", "NaN": "not a number", "inf": "not a number", "1e999": "too large", "--1": "not a number",
		"10²": "not in A", "1½": "not in A", "１，５００": "ambiguous",
	})
	if _, err := Number("80%", Unit{}); err == nil {
		t.Error("a plain number took a unit")
	}
}

func TestInteger(t *testing.T) {
	check(t, func(text string) (int64, error) { return Integer[int64](text, -5, 65535) },
		map[string]int64{"23": 23, "023": 23, "23.0": 23, "0x1F": 31, "0XFE": 254, "-5": -5, "65535": 65535},
		map[string]string{
			"65536": "outside -5 to 65535", "-6": "outside", "0x10000": "outside", "0xG": "hexadecimal", "2.5": "whole",
			"1.000": "write 1 or 1000", "8,886": "ambiguous", "1,0": "whole", "1E3": "whole", "１，０": "whole", "5V": "plain", "18446744073709551617": "outside",
		})
}

func TestCount(t *testing.T) {
	check(t, func(text string) (int64, error) { return Count(text, BitRate, 50, 115200) }, map[string]int64{
		"9600": 9600, "9.6 kbit/s": 9600, "19200bps": 19200, "115.2k": 115200, "38,4 Kbps": 38400, "9600 Baud": 9600, "2.400kbps": 2400, "９６００": 9600,
	}, map[string]string{
		"9.6": "whole", "9.6bps": "whole", "9.600 baud": "ambiguous", "9,600": "ambiguous", "9600V": "not in bit/s", "9600kbps": "outside",
	})
}

func TestAddress(t *testing.T) {
	want := netip.AddrFrom4([4]byte{192, 168, 4, 20})
	check(t, Address, map[string]netip.Addr{
		"192.168.4.20": want, "192.168.004.020": want, "１９２。１６８。4．020": want, "“192.168.4.20”": want,
		"010.008.009.000": netip.AddrFrom4([4]byte{10, 8, 9, 0}), "": {}, "None": {},
	}, map[string]string{"192.168.4": "four numbers", "192.168.4.256": "0 to 255", "1.2.x.3.4": "four", "0x1.2.3.4": "four", "1.2.3.4/24": "four"})
}

func TestDuration(t *testing.T) {
	check(t, Duration, map[string]time.Duration{
		"0": 0, "0s": 0, "500ms": 500 * time.Millisecond, "1,5 S": 1500 * time.Millisecond, "1.500s": 1500 * time.Millisecond,
		"2 min": 2 * time.Minute, "1h30m": 90 * time.Minute, "1 h 0 m 5 s": time.Hour + 5*time.Second,
	}, map[string]string{
		"15": "needs a unit", "1,500s": "ambiguous", "1.500ms": "ambiguous", "1m30": "not a time", "1m 5m": "not a time",
		"-1s": "not a time", "": "not a time", "5V": "not a time", "1:30": "not a time", "9999999h": "too long",
	})
}

func TestSwitch(t *testing.T) {
	check(t, Switch, map[string]bool{"ON": true, "True": true, "1": true, "no": false, "off": false},
		map[string]string{"": "not on or off", "2": "not on or off", "of": "not on or off"})
}

func TestList(t *testing.T) {
	if got, err := List("30, 1-3,2", Unit{}, 1, 247); err != nil || !slices.Equal(got, []int{30, 1, 2, 3}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, text := range []string{"", "1,", "3-1", "1-2-3", "0", "1-4000000", "1-200,300-400"} {
		if got, err := List(text, Unit{}, 1, 4000000); err == nil {
			t.Errorf("%q = %v", text, got)
		}
	}
}

// FuzzValues holds the parsers to the standard library, wherever both read a text.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{"12V", "500 mA", "0,5", "1,500", "1e-3", "0x1F", "1h30m", "1,5 s", "1-3,7"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := Number(text, Volts); err == nil {
			want, err := strconv.ParseFloat(text, 64)
			if math.IsNaN(got) || math.IsInf(got, 0) || err == nil && got != want {
				t.Errorf("Number(%q) = %v", text, got)
			}
		}
		if got, err := Integer[int64](text, -100, 70000); err == nil {
			want, err := strconv.ParseInt(text, 10, 64)
			if got < -100 || got > 70000 || err == nil && got != want {
				t.Errorf("Integer(%q) = %v", text, got)
			}
		}
		if got, err := Duration(text); err == nil {
			want, err := time.ParseDuration(text)
			if got < 0 || err == nil && got != want {
				t.Errorf("Duration(%q) = %v", text, got)
			}
		}
		if got, err := List(text, Unit{}, 1, 247); err == nil && (slices.Min(got) < 1 || slices.Max(got) > 247) {
			t.Errorf("List(%q) = %v", text, got)
		}
	})
}
