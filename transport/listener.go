package transport

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// A Listener takes TCP connections from devices that dial in, as those behind
// NAT must, and keeps one [Link] for each. It is safe for concurrent use.
//
// A device's new connection replaces its old one. While two devices dial in with
// one registration, nothing is sent to either: calls fail with
// [modbus.ErrNotSent], and name both addresses. That is noticed once the first
// of them has called back, and ends some six seconds after one has left.
//
// It admits only the peers that it was given, but it authenticates no one, and
// neither does Modbus: whoever can reach the port and knows a registration can
// take that device's place. Keep it on a private network or a VPN.
type Listener struct {
	config
	socket   net.Listener
	peers    []*peer // in order of registration bytes
	byName   map[string]*peer
	arrivals chan *peer // each peer, when it first registers

	life      context.Context
	end       context.CancelFunc
	workers   sync.WaitGroup
	closeOnce func() error

	mu        sync.Mutex
	pending   list.List // of net.Conn: not yet registered, oldest first
	displaced time.Time // when a call last displaced an open connection
}

// Listen listens at a URL such as "rtu+tcp://:8886". The scheme is tcp, rtu+tcp
// or ascii+tcp, and port 0 picks a free one. Keys and options apply to every
// peer's link. The caller must close the listener.
func Listen(url string, peers []Peer, opts ...Option) (*Listener, error) {
	c, err := newConfig(url, listening, opts)
	if err == nil {
		err = checkPeers(peers)
	}
	if err != nil {
		return nil, fmt.Errorf("listen at %q: %w", url, err)
	}
	if !c.maxPendingGiven {
		c.maxPending += len(peers) // after an outage they all call at once
	}
	socket, err := net.Listen(c.network, c.address)
	if err != nil {
		return nil, err
	}
	return newListener(c, socket, peers), nil
}

func newListener(c config, socket net.Listener, peers []Peer) *Listener {
	l := &Listener{config: c, socket: socket, byName: make(map[string]*peer, len(peers)), arrivals: make(chan *peer, len(peers))}
	l.life, l.end = context.WithCancel(context.Background())
	l.closeOnce = sync.OnceValue(l.close)
	for _, listed := range byRegistration(peers) {
		p := newPeer(c, listed)
		p.onDisplace = l.noteDisplacement
		l.peers, l.byName[p.Name] = append(l.peers, p), p
	}
	l.workers.Go(l.serve)
	return l
}

// Addr returns the address that l listens at.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// Link returns the named peer's link, or false if there is no such peer. The link
// exists before the device has dialled in, and lasts through its reconnects. A
// call on it waits one timeout for an absent device, and then fails with
// [modbus.ErrNotSent]. Closing it hangs up on the device, and turns its later
// calls away.
func (l *Listener) Link(name string) (*Link, bool) {
	p, ok := l.byName[name]
	if !ok {
		return nil, false
	}
	return p.link, true
}

// Accept waits until a peer dials in for the first time, and returns its name
// and link. It returns each peer once. After Close the error is
// [modbus.ErrClosed].
func (l *Listener) Accept(ctx context.Context) (name string, link *Link, err error) {
	if l.life.Err() != nil {
		return "", nil, modbus.ErrClosed
	}
	select {
	case p := <-l.arrivals:
		return p.Name, p.link, nil
	case <-l.life.Done():
		return "", nil, modbus.ErrClosed
	case <-ctx.Done():
		return "", nil, ctx.Err()
	}
}

// Close stops listening, and closes every link and connection.
func (l *Listener) Close() error { return l.closeOnce() }

func (l *Listener) close() error {
	l.end()
	err := l.socket.Close()
	l.workers.Wait()
	for _, p := range l.peers {
		_ = p.link.Close() // it may have lost its connection to a newer one
		p.hangUp()
		p.watcher.Wait()
	}
	return err
}

func (l *Listener) serve() {
	for {
		socket, err := l.socket.Accept()
		if err == nil {
			place, crowded := l.hold(socket)
			l.workers.Go(func() { l.admit(socket, place, crowded) })
			continue
		}
		select { // the process may be out of descriptors for a while
		case <-time.After(50 * time.Millisecond):
			l.emit(TraceDisconnected, nil, err.Error())
		case <-l.life.Done():
			return
		}
	}
}

// hold makes room by closing the oldest, so that silent callers cannot keep a
// real device out. It is crowded once half the room is taken.
func (l *Listener) hold(socket net.Conn) (place *list.Element, crowded bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending.Len() == l.maxPending {
		oldest := l.pending.Front()
		_ = l.pending.Remove(oldest).(net.Conn).Close()
		oldest.Value = nil
	}
	place = l.pending.PushBack(socket)
	return place, 2*l.pending.Len() > l.maxPending
}

// unhold reports whether the socket at place was still held.
func (l *Listener) unhold(place *list.Element) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.pending.Remove(place) != nil
}

func (l *Listener) noteDisplacement() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.displaced = time.Now()
}

func (l *Listener) admit(socket net.Conn, place *list.Element, crowded bool) {
	stop := context.AfterFunc(l.life, func() { _ = socket.Close() })
	p, greeted, err := l.identify(socket, crowded)
	stop()
	if !l.unhold(place) {
		err = fmt.Errorf("more than %d connections were waiting to register", l.maxPending)
	}
	if err == nil && p.link.life.Err() != nil {
		err = errors.New("the link of " + p.Name + " is closed")
	}
	if err != nil {
		_ = socket.Close()
		l.emit(TraceDisconnected, greeted.unread, fmt.Sprintf("turned %v away: %v", socket.RemoteAddr(), err))
		return
	}
	if first := p.attach(socket, greeted); first {
		l.arrivals <- p
	}
}
