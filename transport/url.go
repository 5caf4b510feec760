package transport

import (
	"maps"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A scheme is a framing and what carries it.
type scheme struct {
	framing frame.Framing
	network string // "tcp" or "udp", or empty for a serial port
}

func (s scheme) serial() bool { return s.network == "" }

var schemes = map[string]scheme{
	"rtu":       {frame.RTU, ""},
	"ascii":     {frame.ASCII, ""},
	"tcp":       {frame.TCP, "tcp"},
	"udp":       {frame.TCP, "udp"},
	"rtu+tcp":   {frame.RTU, "tcp"},
	"rtu+udp":   {frame.RTU, "udp"},
	"ascii+tcp": {frame.ASCII, "tcp"},
}

// keys turn a query's values into options.
var keys = map[string]func(c *config, value string) (want string){
	"baud":            number(WithBaud),
	"parity":          parity,
	"databits":        number(WithDataBits),
	"stopbits":        number(WithStopBits),
	"timeout":         duration(WithTimeout),
	"retries":         number(WithRetries),
	"gap":             duration(WithGap),
	"echo":            echo,
	"late":            number(WithLate),
	"probe":           onOff(WithProbe),
	"anyunit":         onOff(WithAnyUnit),
	"anyid":           onOff(WithAnyID),
	"connectdelay":    duration(WithConnectDelay),
	"rs485":           onOff(WithRS485),
	"dtr":             onOff(WithDTR),
	"rts":             onOff(WithRTS),
	"identifytimeout": duration(WithIdentifyTimeout),
	"maxpending":      number(WithMaxPending),
}

// parse is not net/url's, which refuses stray spaces and Windows port names.
func (c *config) parse(text string, as role) (err error) {
	text, query, _ := strings.Cut(strings.TrimSpace(text), "?")
	name, place, found := strings.Cut(text, "://")
	if !found {
		return errs.Invalidf("the URL has no scheme: write it like rtu:///dev/ttyUSB0 or tcp://host:502")
	}
	name = squeeze(name)
	if c.scheme, found = schemes[name]; !found {
		return errs.Invalidf("scheme %q is not one of %s", name, listKeys(schemes))
	}
	switch {
	case as == wrapping:
		c.address = place
	case as == listening && c.network != "tcp":
		err = errs.Invalidf("a listener's scheme is tcp, rtu+tcp or ascii+tcp, not %s", name)
	case c.serial():
		c.address, err = portPath(place)
	default:
		c.address, err = c.hostPort(place, as)
	}
	if err != nil {
		return err
	}
	c.name = name + "://" + strings.ReplaceAll(c.address, "%", "%25")
	return c.parseQuery(query)
}

func portPath(place string) (string, error) {
	path, err := url.PathUnescape(place)
	switch {
	case err != nil:
		return "", errs.Invalidf("port %q: %w", place, err)
	case strings.TrimSpace(path) == "":
		return "", errs.Invalidf("the URL names no port: write it like rtu:///dev/ttyUSB0 or rtu://COM3")
	case strings.HasPrefix(path, "dev/"):
		return "", errs.Invalidf("port %q lacks its first slash: write three, as in rtu:///%s", path, path)
	}
	return path, nil
}

// paddedIPv4 finds the numbers in an address such as a label's 192.168.004.020, whose
// 020 a system's resolver would read as sixteen.
var paddedIPv4 = regexp.MustCompile(`^0*(\d+)\.0*(\d+)\.0*(\d+)\.0*(\d+)$`)

// hostPort leaves a space inside a host or port for an error: closing it up
// would name another device.
func (c *config) hostPort(place string, as role) (string, error) {
	place = strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(place), "/"))
	if !strings.Contains(place, ":") || strings.HasSuffix(place, "]") {
		if c.framing != frame.TCP {
			return "", errs.Invalidf("address %q needs a port, 1 to 65535: only tcp:// and udp:// default to 502", place)
		}
		place += ":502"
	}
	host, port, err := net.SplitHostPort(strings.ReplaceAll(place, "%25", "%"))
	host, port = strings.TrimSpace(host), strings.TrimSpace(port)
	host = paddedIPv4.ReplaceAllString(host, "$1.$2.$3.$4")
	if ip, notIP := netip.ParseAddr(host); notIP == nil {
		host = ip.String() // keeps the letter case of a zone
	} else if host = strings.ToLower(host); strings.ContainsAny(host, "/\\@#:%") {
		err = notIP
	}
	if err != nil || strings.ContainsFunc(host+port, unicode.IsSpace) || host == "" && as != listening {
		return "", errs.Invalidf("address %q is not like host:502 or [::1]:502", place)
	}
	lowest := 1
	if as == listening {
		lowest = 0 // any free port
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || int(n) < lowest {
		return "", errs.Invalidf("port %q is outside %d to 65535", port, lowest)
	}
	return net.JoinHostPort(host, port), nil
}

func (c *config) parseQuery(query string) error {
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		if plain, err := url.QueryUnescape(pair); err == nil {
			pair = plain
		}
		key, value, _ := strings.Cut(squeeze(pair), "=")
		set, known := keys[key]
		switch {
		case key == "" && value == "":
			continue
		case !known:
			return errs.Invalidf("key %q is not one of %s", key, listKeys(keys))
		case seen[key]:
			return errs.Invalidf("key %q is given twice", key)
		}
		seen[key] = true
		if want := set(c, value); want != "" {
			return errs.Invalidf("%s %q is not %s", key, value, want)
		}
	}
	return nil
}

// squeeze drops spaces and capitals.
func squeeze(s string) string { return strings.ToLower(strings.Join(strings.Fields(s), "")) }

func listKeys[V any](m map[string]V) string {
	return strings.Join(slices.Sorted(maps.Keys(m)), ", ")
}

// key returns a query key's setter, which says what it wants if parse fails.
func key[T any](option func(T) Option, parse func(string) (T, error), want string) func(*config, string) string {
	return func(c *config, value string) string {
		v, err := parse(value)
		if err != nil {
			return want
		}
		option(v)(c)
		return ""
	}
}

func number(option func(int) Option) func(*config, string) string {
	return key(option, strconv.Atoi, "a whole number")
}

func duration(option func(time.Duration) Option) func(*config, string) string {
	return key(option, time.ParseDuration, "a duration such as 500ms or 2s")
}

func onOff(option func(bool) Option) func(*config, string) string {
	return key(option, parseSwitch, "on or off")
}

func parseSwitch(value string) (bool, error) {
	if value == "on" || value == "off" {
		return value == "on", nil
	}
	return strconv.ParseBool(value)
}

func parity(c *config, value string) string {
	if c.line.Parity.UnmarshalText([]byte(value)) != nil {
		return "none, even or odd"
	}
	return ""
}

func echo(c *config, value string) string {
	if value == "auto" {
		c.echo = match.EchoUnknown
		return ""
	}
	return key(WithEcho, parseSwitch, "auto, on or off")(c, value)
}
