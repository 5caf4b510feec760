package sim

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
)

// A Server offers a [Bus] on a socket or a pseudo-terminal.
type Server struct {
	url     string
	addr    string
	workers sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	owned    []io.Closer
	sessions map[io.Closer]bool // accepted connections
}

// acceptPause is the wait after a failed accept, such as for want of descriptors.
const acceptPause = 50 * time.Millisecond

var errNilBus = errs.Invalidf("sim: the bus is nil")

var socketSchemes = map[string]struct {
	network string
	framing frame.Framing
}{
	"tcp":       {"tcp", frame.TCP},
	"rtu+tcp":   {"tcp", frame.RTU},
	"ascii+tcp": {"tcp", frame.ASCII},
	"udp":       {"udp", frame.TCP},
	"rtu+udp":   {"udp", frame.RTU},
}

// Serve offers bus at a URL such as "tcp://127.0.0.1:0", where port 0 picks a
// free one. The schemes are tcp, udp, rtu+tcp, rtu+udp and ascii+tcp. Over UDP
// it serves one client at a time: the one that spoke last.
func Serve(url string, bus *Bus) (*Server, error) {
	name, addr, _ := strings.Cut(url, "://")
	scheme, ok := socketSchemes[name]
	if !ok {
		return nil, errs.Invalidf("sim: %q does not start with tcp, udp, rtu+tcp, rtu+udp or ascii+tcp and ://", url)
	}
	if _, port, err := net.SplitHostPort(addr); err != nil || port == "" {
		return nil, errs.Invalidf("sim: %q does not end with a host and a port, such as 127.0.0.1:0", url)
	}
	if bus == nil {
		return nil, errNilBus
	}
	s := &Server{sessions: map[io.Closer]bool{}}
	listen := s.listenTCP
	if scheme.network == "udp" {
		listen = s.listenUDP
	}
	if err := listen(addr, bus, scheme.framing); err != nil {
		return nil, fmt.Errorf("sim: %w", err)
	}
	s.url = name + "://" + s.addr
	return s, nil
}

// URL returns what to pass to transport.Open.
func (s *Server) URL() string { return s.url }

// Addr returns the host and port, or the pseudo-terminal's path.
func (s *Server) Addr() string { return s.addr }

// Disconnect closes the TCP connections that are open now, as a gateway that
// reboots does. Clients can connect again.
func (s *Server) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn := range s.sessions {
		_ = conn.Close()
	}
}

// Close stops serving, and waits until every client has been let go.
func (s *Server) Close() error {
	s.mu.Lock()
	owned := s.owned
	s.closed, s.owned = true, nil
	s.mu.Unlock()
	for _, c := range owned {
		_ = c.Close() // its session may have closed it first
	}
	s.Disconnect()
	s.workers.Wait()
	return nil
}

func (s *Server) listenTCP(addr string, bus *Bus, framing frame.Framing) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	s.addr, s.owned = listener.Addr().String(), []io.Closer{listener}
	s.workers.Go(func() {
		for {
			switch conn, err := listener.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptPause)
			default:
				s.start(&session{bus: bus, conn: conn, framing: framing})
			}
		}
	})
	return nil
}

func (s *Server) start(client *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		_ = client.conn.Close()
		return
	}
	s.sessions[client.conn] = true
	s.workers.Go(func() {
		client.run()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.sessions, client.conn)
	})
}

func (s *Server) listenUDP(addr string, bus *Bus, framing frame.Framing) error {
	conn, err := net.ListenPacket("udp", addr)
	if err != nil {
		return err
	}
	s.addr, s.owned = conn.LocalAddr().String(), []io.Closer{conn}
	s.workers.Go((&session{bus: bus, conn: &datagrams{PacketConn: conn}, framing: framing}).run)
	return nil
}

// datagrams is a UDP socket as a stream to whoever spoke last.
type datagrams struct {
	net.PacketConn
	peer atomic.Pointer[net.Addr]
}

func (d *datagrams) Read(p []byte) (int, error) {
	n, peer, err := d.ReadFrom(p)
	if err == nil {
		d.peer.Store(&peer)
	}
	return n, err
}

func (d *datagrams) Write(p []byte) (int, error) {
	peer := d.peer.Load()
	if peer == nil {
		return len(p), nil
	}
	return d.WriteTo(p, *peer)
}
