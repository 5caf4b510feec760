package sim

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// serverPatience only keeps a broken test from hanging.
const serverPatience = 10 * time.Second

func serverStart(t *testing.T, scheme string) *Server {
	expect.Sockets(t, scheme)
	server, err := Serve(scheme+"://127.0.0.1:0", sessionBus(socketSchemes[scheme].framing))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return server
}

func serverDial(t *testing.T, network string, server *Server) net.Conn {
	conn, err := net.Dial(network, server.Addr())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(serverPatience))
	return conn
}

func serverAsk(t *testing.T, conn io.ReadWriter, request, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, writeErr := io.WriteString(conn, request)
	if _, err := io.ReadFull(conn, got); writeErr != nil || string(got) != want {
		t.Errorf("got %q, %v; want %q", got, errors.Join(writeErr, err), want)
	}
}

func TestServeEveryScheme(t *testing.T) {
	for scheme, tt := range map[string]struct{ network, request, reply string }{
		"tcp":       {"tcp", sessionTCPRequest, sessionTCPReply},
		"udp":       {"udp", sessionTCPRequest, sessionTCPReply},
		"rtu+tcp":   {"tcp", sessionRTURequest, sessionRTUReply},
		"rtu+udp":   {"udp", sessionRTURequest, sessionRTUReply},
		"ascii+tcp": {"tcp", sessionASCIIRequest, sessionASCIIReply},
	} {
		t.Run(scheme, func(t *testing.T) {
			server := serverStart(t, scheme)
			if want := scheme + "://" + server.Addr(); server.URL() != want {
				t.Errorf("the URL is %s, want %s", server.URL(), want)
			}
			first, second := serverDial(t, tt.network, server), serverDial(t, tt.network, server)
			for _, conn := range []net.Conn{first, second, first} {
				serverAsk(t, conn, tt.request, tt.reply)
			}
		})
	}
}

func TestServeAnswersAClientThatHasClosedItsSendingSide(t *testing.T) {
	server := serverStart(t, "rtu+tcp")
	for range 50 {
		conn := serverDial(t, "tcp", server).(*net.TCPConn)
		_, err := io.WriteString(conn, strings.Repeat(sessionRTURequest, 10))
		err = errors.Join(err, conn.CloseWrite())
		if got, _ := io.ReadAll(conn); err != nil || string(got) != strings.Repeat(sessionRTUReply, 10) {
			t.Fatalf("got % X, %v; want ten replies", got, err)
		}
	}
}

func TestServerLetsClientsGo(t *testing.T) {
	server := serverStart(t, "tcp")
	for _, drop := range []func(){server.Disconnect, func() { server.Close() }} {
		conn := serverDial(t, "tcp", server)
		serverAsk(t, conn, sessionTCPRequest, sessionTCPReply)
		drop()
		if _, err := conn.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("got %v, want the connection closed", err)
		}
	}
}

func TestServeRefusals(t *testing.T) {
	failure := func(_ *Server, err error) error { return err }
	for text, err := range map[string]error{
		"does not start with tcp, udp":        failure(Serve("rtu://127.0.0.1:0", NewBus())),
		"does not end with a host and a port": failure(Serve("tcp://127.0.0.1", NewBus())),
		"the bus is nil":                      failure(Serve("tcp://127.0.0.1:0", nil)),
		"bus is nil":                          failure(ServePTY("rtu", nil)),
		`"tcp" is not rtu or ascii`:           failure(ServePTY("tcp", NewBus())),
	} {
		if !errors.Is(err, modbus.ErrInvalid) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want ErrInvalid with %q", err, text)
		}
	}
}

func TestServePTYOutlivesItsClients(t *testing.T) {
	for scheme, tt := range map[string]struct {
		framing        frame.Framing
		request, reply string
	}{
		"rtu":   {frame.RTU, sessionRTURequest, sessionRTUReply},
		"ascii": {frame.ASCII, sessionASCIIRequest, sessionASCIIReply},
	} {
		t.Run(scheme, func(t *testing.T) {
			server, err := ServePTY(scheme, sessionBus(tt.framing))
			if errors.Is(err, errors.ErrUnsupported) {
				t.Skip(err)
			} else if err != nil {
				t.Fatal(err)
			}
			defer server.Close()
			for range 2 {
				port, err := os.OpenFile(strings.TrimPrefix(server.URL(), scheme+"://"), os.O_RDWR|syscall.O_NOCTTY, 0)
				if err != nil {
					t.Fatal(err)
				}
				_ = port.SetDeadline(time.Now().Add(serverPatience))
				serverAsk(t, port, tt.request, tt.reply)
				port.Close()
			}
		})
	}
}
