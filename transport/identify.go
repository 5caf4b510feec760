package transport

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// A greeting is what has passed on a connection before its link gets it.
type greeting struct {
	unread      []byte    // came after the registration
	promptUntil time.Time // if a prompt was sent: until when its reply may come
}

// identify reads a new connection's registration.
func (l *Listener) identify(socket net.Conn) (p *peer, g greeting, err error) {
	start := time.Now()
	deadline := start.Add(l.identifyTimeout)
	wake := deadline
	if l.prompt != nil {
		wake = start.Add(l.identifyTimeout / 10)
	}
	buf := make([]byte, 256)
	for p == nil && err == nil {
		_ = socket.SetDeadline(wake) // a dead socket fails the read too
		var n int
		n, err = socket.Read(buf)
		g.unread = append(g.unread, buf[:n]...)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) && wake.Before(deadline):
			wake = deadline
			_ = socket.SetDeadline(wake)
			g.promptUntil = time.Now().Add(cmp.Or(l.prompt.Timeout, l.timeout) * time.Duration(1+l.late))
			g.promptUntil = later(g.promptUntil, deadline)
			err = l.sendPrompt(socket)
		case err == nil:
			p, err = l.recognise(g.unread)
		}
	}
	if err == nil {
		g.unread = g.unread[len(p.Registration):]
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it did not identify itself within %v", l.identifyTimeout)
	}
	return p, g, err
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

func (l *Listener) sendPrompt(socket net.Conn) error {
	matching := l.matching()
	wire := matching.Aside(*l.prompt)
	l.emit(TraceSent, wire, "prompt")
	_, err := socket.Write(wire)
	return err
}
