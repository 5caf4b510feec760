package transport

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/when"
)

// A greeting is what has passed on a connection before its link gets it.
type greeting struct {
	unread      []byte    // came after the registration
	promptUntil time.Time // if a prompt was sent: until when its reply may come
}

// How soon a silent connection is prompted if it may be pushed out before long, and
// if it may be a twin that calls back.
const crowdedWait, redialWait = 5 * time.Millisecond, 100 * time.Millisecond

// promptDelay returns how long a new connection may stay silent before its prompt.
func (l *Listener) promptDelay(crowded bool) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	usual := l.identifyTimeout / 10
	switch {
	case crowded:
		return min(usual, crowdedWait)
	case time.Since(l.displaced) < twinMemory:
		return min(usual, redialWait)
	}
	return usual
}

// identify reads a new connection's registration.
func (l *Listener) identify(socket net.Conn, crowded bool) (p *peer, g greeting, err error) {
	start := time.Now()
	deadline := start.Add(l.identifyTimeout)
	wake := deadline
	if l.prompt != nil {
		wake = start.Add(l.promptDelay(crowded))
	}
	p, err = l.recognise(nil) // a peer with no registration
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
			g.promptUntil = when.Later(g.promptUntil, deadline)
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
	i, found := slices.BinarySearchFunc(l.peers, got, func(p *peer, got []byte) int { return bytes.Compare(p.Registration, got) })
	switch {
	case found:
		return l.peers[i], nil
	case i > 0 && bytes.HasPrefix(got, l.peers[i-1].Registration):
		return l.peers[i-1], nil
	case i < len(l.peers) && bytes.HasPrefix(l.peers[i].Registration, got):
		return nil, nil
	}
	return nil, errors.New("its first bytes are no peer's registration")
}

func (l *Listener) sendPrompt(socket net.Conn) error {
	matching := l.matching()
	wire := matching.Aside(*l.prompt)
	l.emit(TraceSent, wire, "prompt")
	_, err := socket.Write(wire)
	return err
}
