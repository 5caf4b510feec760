package main

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

// loadPath reads the file of --path, which then stands for the flags of --via.
func (s *session) loadPath(ctx context.Context) error {
	if !s.pathFile.given {
		return nil
	}
	if s.viaAddress.given || s.viaMargin.given {
		return errors.New("--path has the remote's address and times: leave out --via-address and --via-margin")
	}
	patch, err := readPatch[e90dtu.PathSettings](ctx, s.con, s.pathFile.value)
	if err != nil {
		return err
	}
	var p e90dtu.PathSettings
	patch.Apply(&p)
	if _, err := e90dtu.NewPath(readonly.Nowhere, p); err != nil {
		return fmt.Errorf("%s: %w", s.pathFile.value, errors.Unwrap(err))
	}
	if s.via.or(p.RemoteUnit) != p.RemoteUnit || s.viaHost.or(p.HostUnit) != p.HostUnit {
		return fmt.Errorf("%s leads from host %d to remote %d, which --via or --via-host contradicts", s.pathFile.value, p.HostUnit, p.RemoteUnit)
	}
	s.path = p
	s.via.imply(p.RemoteUnit)
	s.viaHost.imply(p.HostUnit)
	if p.Target != nil {
		s.viaAddress.imply(p.Target.Address)
	}
	return nil
}

func (s *session) hostUnit() uint8 { return s.viaHost.or(1) }

// hasRadioAt reports whether one of the two radios of --via has this unit.
func (s *session) hasRadioAt(unit uint8) bool {
	return s.via.given && (unit == s.via.value || unit == s.hostUnit())
}

func (s *session) route(ctx context.Context, link line) (modbus.Transport, error) {
	if !s.via.given {
		return link, nil
	}
	if s.pathFile.given {
		path, err := e90dtu.NewPath(&hostFirst{line: link, session: s}, s.path)
		return shownPath{path, s}, err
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

// hostFirst reads the host ahead of a write that would be the link's first
// request. That shows on the wire whether the line echoes, which the link would
// otherwise spend a trip over the air to find out.
type hostFirst struct {
	line
	session *session
	once    sync.Once
}

func (t *hostFirst) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	t.once.Do(func() {
		if !req.Function.IsRead() && !t.session.linkURL().keys.Has("echo") {
			_, _ = e90dtu.New(t.Link, t.session.hostUnit()).ReadUnit(ctx) // the write goes in any case
		}
	})
	return t.line.RoundTrip(ctx, req)
}

// A shownPath shows progress while a request is on the air.
type shownPath struct {
	*e90dtu.Path
	session *session
}

func (p shownPath) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	defer p.session.awaitRadio().End()
	resp, err := p.Path.RoundTrip(ctx, req)
	if err != nil {
		p.session.history.lastFailed.Store(true) // the path may refuse what the link took
	}
	return resp, err
}
