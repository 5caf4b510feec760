package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/scan"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

const linkVariable = "MODBUSKIT_LINK"

// defineLinkFlags gives cmd the flags that say how to reach a line.
func (s *session) defineLinkFlags(cmd *cobra.Command) {
	s.link.define(cmd, "link", "the line's `URL`, such as rtu:///dev/ttyUSB0?baud=9600 (default $"+linkVariable+")",
		verbatim)
	s.timeout.define(cmd, "timeout", "`TIME` that the device may take to answer, in place of the link's timeout", duration)
	s.via.define(cmd, "via", "go over the air, through the remote radio at this `UNIT`", integer[uint8](1, 247))
	s.viaHost.define(cmd, "via-host", "`UNIT` of the host radio on the link (default 1)", integer[uint8](1, 247))
	s.viaAddress.define(cmd, "via-address", "the remote's LoRa `ADDRESS`, for a host in fixed-point mode (default the host's own; for a host at 65535, the one that the remote reports)",
		integer[uint16](0, 0xFFFF))
	s.viaMargin.define(cmd, "via-margin", "`TIME` allowed for the remote's early wake-up until that has been read (default 15s)", duration)
	s.pathFile.define(cmd, "path", "go over the air by the `FILE` that \"e90dtu path\" printed, without reading the radios first", verbatim)
}

var urlRate = regexp.MustCompile(`(?i)([?&]\s*baud\s*=)([^&]+)`)

// linkText returns the URL, with its rate spelled as a link takes it.
func (s *session) linkText() string {
	text := value.Plain(value.Unquoted(s.link.or(s.getenv(linkVariable))))
	if m := urlRate.FindStringSubmatch(text); m != nil {
		if rate, err := value.Count(m[2], value.BitRate, 1, math.MaxInt32); err == nil {
			text = strings.Replace(text, m[0], fmt.Sprint(m[1], rate), 1)
		}
	}
	return text
}

// A parsedURL is what the command needs to know of the URL. Opening it judges it.
type parsedURL struct {
	scheme string
	keys   url.Values
}

func (s *session) linkURL() parsedURL {
	place, query, _ := strings.Cut(strings.ToLower(strings.Join(strings.Fields(s.linkText()), "")), "?")
	scheme, _, _ := strings.Cut(place, ":")
	keys, _ := url.ParseQuery(query)
	return parsedURL{scheme, keys}
}

func (u parsedURL) isSerial() bool { return u.scheme == "rtu" || u.scheme == "ascii" }

// givenTimeout returns the timeout that the flag or the URL gives.
func (s *session) givenTimeout() (timeout time.Duration, given bool) {
	keys := s.linkURL().keys
	timeout, _ = value.Duration(keys.Get("timeout"))
	return s.timeout.or(timeout), s.timeout.given || keys.Has("timeout")
}

// url checks the link flags against each other, and returns the link's URL.
func (s *session) url() (string, error) {
	url := s.linkText()
	switch {
	case strings.TrimSpace(url) == "" && s.link.given: // most likely a script's unset variable
		return "", errors.New("--link is empty")
	case strings.TrimSpace(url) == "":
		return "", errors.New("no link: give --link or set " + linkVariable + `; "modbuskit ports" lists the serial ports`)
	case !s.via.given && (s.viaHost.given || s.viaAddress.given || s.viaMargin.given):
		return "", errors.New("--via-host, --via-address and --via-margin need --via")
	case s.via.given && s.via.value == s.hostUnit():
		return "", fmt.Errorf("--via %d is the host radio's unit: name the remote, or the host with --via-host", s.via.value)
	}
	return url, nil
}

func (s *session) takeCensus() { s.census = &scan.Census{Scheme: s.linkURL().scheme} }

// open opens the link, which the caller must close.
func (s *session) open(opts ...transport.Option) (line, error) {
	url, err := s.url()
	if err != nil {
		return line{}, err
	}
	opts = slices.Concat(s.linkOptions, opts)
	if s.timeout.given {
		opts = append(opts, transport.WithTimeout(s.timeout.value))
	}
	if s.trace || s.census != nil {
		opts = append(opts, transport.WithTrace(func(t transport.Trace) {
			if s.census != nil {
				s.census.Observe(t)
			}
			if s.trace {
				s.con.Notes(t.Time.Format("15:04:05.000 ") + t.String())
			}
		}))
	}
	s.started = true
	link, err := s.openLink(url, opts...)
	return line{link, &s.history, s.con}, err
}

// connect runs use on the link, or with --via or --path on the path through the radios.
func (s *session) connect(ctx context.Context, use func(modbus.Transport) error) error {
	link, err := s.open()
	if err != nil {
		return err
	}
	defer link.Close()
	t, err := s.route(ctx, link)
	if err != nil {
		return err
	}
	return use(t)
}
