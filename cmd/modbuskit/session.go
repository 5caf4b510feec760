package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

const linkVariable = "MODBUSKIT_LINK"

// A session is one run of the command.
type session struct {
	con        *console.Console
	getenv     func(string) string
	trace, yes bool

	link         option[string]
	timeout      option[time.Duration]
	via, viaHost option[uint8]
	viaAddress   option[uint16]
	viaMargin    option[time.Duration]

	// started is set once the input has been found sound.
	started bool
}

// defineLinkFlags gives cmd the flags that say how to reach a line.
func (s *session) defineLinkFlags(cmd *cobra.Command) {
	s.link.define(cmd, "link", "the line's `URL`, such as rtu:///dev/ttyUSB0?baud=9600 (default $"+linkVariable+")",
		func(url string) (string, error) { return url, nil })
	s.timeout.define(cmd, "timeout", "`TIME` that the device may take to answer, in place of the link's timeout", duration)
	s.via.define(cmd, "via", "go over the air, through the remote radio at this `UNIT`", integer[uint8](1, 247))
	s.viaHost.define(cmd, "via-host", "`UNIT` of the host radio on the link (default 1)", integer[uint8](1, 247))
	s.viaAddress.define(cmd, "via-address", "the remote's LoRa `ADDRESS`, for a host in fixed-point mode (default the host's own)",
		integer[uint16](0, 0xFFFF))
	s.viaMargin.define(cmd, "via-margin", "`TIME` allowed for the remote's early wake-up until that has been read (default 15s)", duration)
}

// url checks the link flags against each other, and returns the link's URL.
func (s *session) url() (string, error) {
	url := s.link.or(s.getenv(linkVariable))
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

func (s *session) hostUnit() uint8 { return s.viaHost.or(1) }

// hasRadioAt reports whether one of the two radios of --via has this unit.
func (s *session) hasRadioAt(unit uint8) bool {
	return s.via.given && (unit == s.via.value || unit == s.hostUnit())
}

// open opens the link, which the caller must close.
func (s *session) open(opts ...transport.Option) (*transport.Link, error) {
	url, err := s.url()
	if err != nil {
		return nil, err
	}
	if s.trace {
		opts = append(opts, transport.WithTrace(func(t transport.Trace) {
			s.con.Notes(t.Time.Format("15:04:05.000 ") + t.String())
		}))
	}
	s.started = true
	return transport.Open(url, opts...)
}

// connect runs use on the link, or with --via on the path through the radios.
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

func (s *session) route(ctx context.Context, link *transport.Link) (modbus.Transport, error) {
	if !s.via.given {
		return link, nil
	}
	defer s.awaitRadio().End()
	host := e90dtu.New(link, s.hostUnit())
	opts, err := s.pathOptions(ctx, host)
	if err != nil {
		return nil, err
	}
	path, err := host.PathTo(ctx, s.via.value, opts...)
	return shownPath{path, s}, err
}

func (s *session) pathOptions(ctx context.Context, host *e90dtu.Device) ([]e90dtu.PathOption, error) {
	var opts []e90dtu.PathOption
	if s.viaMargin.given {
		opts = append(opts, e90dtu.WithWakeUpMargin(s.viaMargin.value))
	}
	if !s.viaAddress.given {
		return opts, nil
	}
	channel, err := host.ReadChannel(ctx) // replies come back on no other
	return append(opts, e90dtu.WithTarget(e90dtu.Target{Address: s.viaAddress.value, Channel: channel})), err
}

func (s *session) awaitRadio() *console.Progress {
	return s.con.Begin(fmt.Sprintf("waiting for radio %d", s.via.value))
}

// A shownPath shows progress while a request is on the air.
type shownPath struct {
	*e90dtu.Path
	session *session
}

func (p shownPath) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	defer p.session.awaitRadio().End()
	return p.Path.RoundTrip(ctx, req)
}

// confirm asks whether to go on, unless there is no warning or --yes was given.
func (s *session) confirm(ctx context.Context, warnings ...string) error {
	if s.yes || len(warnings) == 0 {
		return nil
	}
	return s.con.Confirm(ctx, warnings...)
}

// done reports a command that has no other result, unless it has failed.
func (s *session) done(err error, text string) error {
	if err != nil {
		return err
	}
	return console.Result(s.con, struct {
		OK bool `json:"ok"`
	}{true}, text)
}
