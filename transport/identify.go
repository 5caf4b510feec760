package transport

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/internal/match"
)

// identify reads a new connection's registration. It returns the peer, and the
// bytes that it has read and not used.
func (l *Listener) identify(socket net.Conn) (p *peer, got []byte, err error) {
	start := time.Now()
	deadline := start.Add(l.identifyTimeout)
	wake := deadline
	if l.prompt != nil {
		wake = start.Add(l.identifyTimeout / 10)
	}
	var prompted *match.Matcher
	buf := make([]byte, 256)
	for p == nil && err == nil {
		_ = socket.SetDeadline(wake) // a dead socket fails the read too
		var n int
		n, err = socket.Read(buf)
		got = append(got, buf[:n]...)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) && wake.Before(deadline):
			wake = deadline
			_ = socket.SetDeadline(wake)
			prompted, err = l.sendPrompt(socket, deadline)
		case err == nil:
			p, err = l.recognise(got)
		}
	}
	if err == nil {
		if got = got[len(p.Registration):]; prompted != nil {
			got, err = nil, dropReply(prompted, p, socket, got)
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it did not identify itself within %v", l.identifyTimeout)
	}
	return p, got, err
}

// recognise returns neither peer nor error while got may still become one's
// registration.
func (l *Listener) recognise(got []byte) (*peer, error) {
	err := errors.New("its first bytes are no peer's registration")
	for _, p := range l.peers {
		if bytes.HasPrefix(got, p.Registration) {
			return p, nil
		}
		if bytes.HasPrefix(p.Registration, got) {
			err = nil
		}
	}
	return nil, err
}

func (l *Listener) sendPrompt(socket net.Conn, deadline time.Time) (*match.Matcher, error) {
	matching := l.matching()
	matching.Subscribers, matching.Report = new(hub.Hub), func(match.Fate, []byte) {}
	m := match.New(matching)
	wire := m.Begin(match.Attempt{Request: *l.prompt, Expires: deadline}, time.Now())
	l.emit(TraceSent, wire, "prompt")
	_, err := socket.Write(wire)
	return m, err
}

// dropReply reads to the end of the prompt's reply, which the peer's link would
// otherwise take for that of its first request.
func dropReply(m *match.Matcher, p *peer, socket net.Conn, got []byte) error {
	m.Ignore = p.link.ignore
	buf := make([]byte, 256)
	for m.Feed(got, time.Now()); m.Status() == match.Waiting || m.Status() == match.Held; {
		n, err := socket.Read(buf)
		if err != nil {
			return err
		}
		m.Feed(bytes.TrimPrefix(buf[:n], p.prefix()), time.Now())
	}
	return nil
}
