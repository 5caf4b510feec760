package transport

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/transport/internal/stream"
)

// A Peer is a device that may dial in to a [Listener].
type Peer struct {
	Name string // of the program's choice

	// Registration is the first bytes of each of its connections. A listener's
	// only peer may have none: every caller is then taken for it.
	Registration []byte

	EveryPacket bool   // it repeats Registration ahead of every packet
	Heartbeat   []byte // what it sends to keep the connection open, if anything
}

// maxGreeting keeps a registration or heartbeat within what the matcher waits for.
const maxGreeting = 256

func checkPeers(peers []Peer) error {
	if len(peers) == 0 {
		return errs.Invalidf("no peers are listed, so nobody could connect")
	}
	named := make(map[string]bool, len(peers))
	for i, p := range peers {
		switch {
		case p.Name == "":
			return errs.Invalidf("the peer at index %d has no name", i)
		case named[p.Name]:
			return errs.Invalidf("peer %q is listed twice", p.Name)
		case len(p.Registration) == 0 && len(peers) > 1:
			return errs.Invalidf("peer %q: a registration of 0 bytes is outside 1 to %d: only a list of one peer may have none", p.Name, maxGreeting)
		case len(p.Registration) > maxGreeting:
			return errs.Invalidf("peer %q: a registration of %d bytes is outside 1 to %d", p.Name, len(p.Registration), maxGreeting)
		case len(p.Heartbeat) > maxGreeting:
			return errs.Invalidf("peer %q: a heartbeat of %d bytes is outside 0 to %d", p.Name, len(p.Heartbeat), maxGreeting)
		}
		named[p.Name] = true
	}
	sorted := byRegistration(peers)
	for i, p := range sorted[1:] {
		if other := sorted[i]; bytes.HasPrefix(p.Registration, other.Registration) {
			return errs.Invalidf("peers %q and %q cannot be told apart: one's registration starts with the other's", other.Name, p.Name)
		}
	}
	return nil
}

// byRegistration sorts a copy, which puts bytes just ahead of all that start with them.
func byRegistration(peers []Peer) []Peer {
	return slices.SortedStableFunc(slices.Values(peers), func(a, b Peer) int { return bytes.Compare(a.Registration, b.Registration) })
}

// A peer hands its device's newest connection to its link.
type peer struct {
	Peer
	link       *Link
	changed    chan struct{}  // wakes await
	watcher    sync.WaitGroup // of a displaced connection
	onDisplace func()         // runs before an open connection is given up

	mu      sync.Mutex
	newest  *registered
	untaken bool // by the link
	twins   twinSigns
}

func newPeer(c config, listed Peer) *peer {
	listed.Registration, listed.Heartbeat = bytes.Clone(listed.Registration), bytes.Clone(listed.Heartbeat)
	p := &peer{Peer: listed, changed: make(chan struct{}, 1)}
	ignore := slices.DeleteFunc([][]byte{p.Registration, p.Heartbeat}, func(b []byte) bool { return len(b) == 0 })
	c.name = p.Name
	p.link = newLink(c, source{connect: p.await, passive: true, ignore: ignore})
	context.AfterFunc(p.link.life, p.hangUp) // the link closes only what it has taken
	return p
}

// await runs with the link's turn.
func (p *peer) await(ctx context.Context) (stream.Stream, error) {
	absent := time.After(p.link.timeout)
	for {
		switch s, err := p.take(); {
		case err != nil:
			pauseBeforeRefusal(ctx)
			return nil, err
		case s != nil:
			if !s.promptUntil.IsZero() {
				// Only the link knows what else is owed, and so which reply is the prompt's.
				p.link.matcher.Owe(*p.link.prompt, s.promptUntil)
			}
			return s, nil
		}
		select {
		case <-p.changed:
		case <-absent:
			return nil, fmt.Errorf("%s is not connected, and did not dial in within %v", p.Name, p.link.timeout)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// pauseBeforeRefusal keeps a link that has subscribers from asking without rest.
// It leaves a call the time to be told why it fails.
func pauseBeforeRefusal(ctx context.Context) {
	pause := 100 * time.Millisecond
	if deadline, ok := ctx.Deadline(); ok {
		pause = min(pause, time.Until(deadline)/4)
	}
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
}

// take returns the connection that the link may use, if a new one has come.
func (p *peer) take() (*registered, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.twins.refusal(time.Now()); err != nil || !p.untaken {
		return nil, err
	}
	p.untaken = false
	return p.newest, nil
}

// attach replaces the peer's connection: a device that dials again has given up
// the old one, though no word of that may have come.
func (p *peer) attach(socket net.Conn, greeted greeting) (first bool) {
	s := newRegistered(socket, greeted, p.prefix())
	p.update(func() {
		if p.link.life.Err() != nil {
			s.hangUp()
			return
		}
		old := p.newest
		p.newest, p.untaken = s, true
		if first = old == nil; !first {
			p.retire(old)
		}
	})
	return first
}

// update changes p under its lock, wakes await, and traces twins when they are found.
func (p *peer) update(change func()) {
	p.mu.Lock()
	before := p.twins.refusal(time.Now())
	change()
	after := p.twins.refusal(time.Now())
	p.mu.Unlock()
	select {
	case p.changed <- struct{}{}:
	default:
	}
	if before == nil && after != nil {
		p.link.emit(TraceDisconnected, nil, after.Error())
	}
}

func (p *peer) hangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.newest != nil {
		p.newest.hangUp()
	}
}

func (p *peer) prefix() []byte {
	if p.EveryPacket {
		return p.Registration
	}
	return nil
}
