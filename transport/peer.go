package transport

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A Peer is a device that may dial in to a [Listener].
type Peer struct {
	Name         string // of the program's choice
	Registration []byte // the first bytes of each of its connections
	EveryPacket  bool   // it repeats Registration ahead of every packet
	Heartbeat    []byte // what it sends to keep the connection open, if anything
}

// maxGreeting keeps a registration or heartbeat within what the matcher waits for.
const maxGreeting = 256

func checkPeers(peers []Peer) error {
	if len(peers) == 0 {
		return errs.Invalidf("no peers are listed, so nobody could connect")
	}
	for i, p := range peers {
		switch {
		case p.Name == "":
			return errs.Invalidf("the peer at index %d has no name", i)
		case len(p.Registration) < 1 || len(p.Registration) > maxGreeting:
			return errs.Invalidf("peer %q: a registration of %d bytes is outside 1 to %d", p.Name, len(p.Registration), maxGreeting)
		case len(p.Heartbeat) > maxGreeting:
			return errs.Invalidf("peer %q: a heartbeat of %d bytes is outside 0 to %d", p.Name, len(p.Heartbeat), maxGreeting)
		}
		for _, other := range peers[:i] {
			if other.Name == p.Name {
				return errs.Invalidf("peer %q is listed twice", p.Name)
			}
			if bytes.HasPrefix(p.Registration, other.Registration) || bytes.HasPrefix(other.Registration, p.Registration) {
				return errs.Invalidf("peers %q and %q cannot be told apart: one's registration starts with the other's", other.Name, p.Name)
			}
		}
	}
	return nil
}

// A peer hands its device's newest connection to its link.
type peer struct {
	Peer
	link *Link
	next chan *registered // a connection that the link has yet to take

	mu     sync.Mutex
	newest stream.Stream
}

func newPeer(c config, listed Peer) *peer {
	listed.Registration, listed.Heartbeat = bytes.Clone(listed.Registration), bytes.Clone(listed.Heartbeat)
	p := &peer{Peer: listed, next: make(chan *registered, 1)}
	from := source{connect: p.await, passive: true, ignore: [][]byte{p.Registration}}
	if len(p.Heartbeat) > 0 {
		from.ignore = append(from.ignore, p.Heartbeat)
	}
	c.name = p.Name
	p.link = newLink(c, from)
	return p
}

// await runs with the link's turn.
func (p *peer) await(ctx context.Context) (stream.Stream, error) {
	select {
	case s := <-p.next:
		if !s.promptUntil.IsZero() {
			// Only the link knows what else is owed, and so which reply is the prompt's.
			p.link.matcher.Owe(*p.link.prompt, s.promptUntil)
		}
		return s, nil
	case <-time.After(p.link.timeout):
		return nil, fmt.Errorf("%s is not connected, and did not dial in within %v", p.Name, p.link.timeout)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// attach replaces the peer's connection: a device that dials again has given up
// the old one, though no word of that may have come.
func (p *peer) attach(socket net.Conn, greeted greeting) (first bool) {
	_ = socket.SetDeadline(time.Time{})
	s := &registered{Stream: stream.New(socket), greeting: greeted, prefix: p.prefix()}
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.next:
	default:
	}
	if first = p.newest == nil; !first {
		_ = p.newest.Close()
	}
	p.newest = s
	p.next <- s
	return first
}

func (p *peer) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.newest != nil {
		_ = p.newest.Close()
	}
}

func (p *peer) prefix() []byte {
	if p.EveryPacket {
		return p.Registration
	}
	return nil
}

// registered is a connection after its registration. It takes the prefix off
// each packet, since one may start in the middle of a frame. Those between
// frames the matcher drops, wherever they are.
type registered struct {
	stream.Stream
	greeting
	prefix []byte
}

func (r *registered) Read(b []byte) (int, error) { return r.take(b, r.Stream.Read) }
func (r *registered) Poll(b []byte) (int, error) { return r.take(b, r.Stream.Poll) }

func (r *registered) take(b []byte, read func([]byte) (int, error)) (int, error) {
	if len(r.unread) > 0 {
		n := copy(b, r.unread)
		r.unread = r.unread[n:]
		return n, nil
	}
	for {
		n, err := read(b)
		if rest := bytes.TrimPrefix(b[:n], r.prefix); len(rest) > 0 || n == 0 || err != nil {
			return copy(b, rest), err
		}
	}
}
