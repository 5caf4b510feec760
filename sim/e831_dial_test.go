package sim

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/modbus"
)

// e831Client returns a TCP client with a heartbeat every 5 s.
func e831Client(t *testing.T, registration, heartbeatTarget uint16) *E831 {
	t.Helper()
	e := NewE831(1)
	e831Set(t, e, 0x0081, 1, 0xC0A8, 0x040A, 8886)
	e831Set(t, e, 0x0091, registration)
	e831Set(t, e, 0x013D, heartbeatTarget)
	e831Set(t, e, 0x0141, 5)
	e831Set(t, e, 0x0067, 1)
	return e
}

// e831DialPipes has e dial in, and returns the server's end of each connection.
func e831DialPipes(t *testing.T, e *E831) (*E831Dialer, <-chan net.Conn) {
	t.Helper()
	calls := make(chan net.Conn)
	d, err := e.startDialer(frame.RTU, func(ctx context.Context) (net.Conn, error) {
		client, server := net.Pipe()
		select {
		case calls <- server:
			return client, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	return d, calls
}

// e831WantFrom checks all that conn brings within d.
func e831WantFrom(t *testing.T, conn net.Conn, d time.Duration, want string) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(d))
	if got, _ := io.ReadAll(conn); string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestE831RegistersAndBeats(t *testing.T) {
	const mac, custom, reply = "\x1A\x00\x1C\xC0\xBB\xFF", "regist msg", "\x01\x05\x00\x11\xFF\x00\xDC\x3F"
	for mode, tt := range []struct{ opening, prefix string }{{"", ""}, {custom, ""}, {mac, ""}, {"", custom}, {"", mac}} {
		synctest.Test(t, func(t *testing.T) {
			d, calls := e831DialPipes(t, e831Client(t, uint16(mode), 0))
			for range 2 {
				conn := <-calls
				e831WantFrom(t, conn, time.Second, tt.opening)
				_, _ = io.WriteString(conn, reply)
				e831WantFrom(t, conn, 3*time.Second, tt.prefix+reply)
				e831WantFrom(t, conn, 7*time.Second, tt.prefix+"heartbeat msg"+tt.prefix+"heartbeat msg")
				d.Disconnect()
			}
		})
	}
}

func TestE831BeatsOnRS485(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := e831Client(t, 0, 1)
		e831Set(t, e, 0x0050, 0)
		heard := e831Overhear(NewBus(e))
		d, calls := e831DialPipes(t, e)
		e831WantFrom(t, <-calls, 6*time.Second, "")
		_ = d.Close()
		if want := []string{"68 65 61 72 74 62 65 61 74 20 6D 73 67"}; !slices.Equal(*heard, want) {
			t.Errorf("RS-485 heard %q, want %q", *heard, want)
		}
	})
}

func TestE831DialsWithTheSettingsInForce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := e831Client(t, 1, 0)
		e831Set(t, e, 0x0091, 2)
		_, calls := e831DialPipes(t, e)
		conn := <-calls
		e831WantFrom(t, conn, time.Second, "regist msg")

		_, _ = conn.Write(e831Hex(t, "01 06 00 67 00 01 F9 D5"))
		e831WantFrom(t, conn, time.Second, "")
		e831WantFrom(t, <-calls, time.Second, "\x1A\x00\x1C\xC0\xBB\xFF")

		e831Set(t, e, 0x0081, 0, 0, 0, 8886)
		e.PowerCycle()
		select {
		case <-calls:
			t.Error("a TCP server dialled")
		case <-time.After(time.Minute):
		}
	})
}

func TestE831DialInRefusals(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	addr := listener.Addr().String()
	refused := func(why string, e *E831, url string) {
		t.Helper()
		if _, err := e.DialIn(url); !errors.Is(err, modbus.ErrInvalid) {
			t.Errorf("%s: got %v, want ErrInvalid", why, err)
		}
	}
	e := e831Client(t, 0, 0)
	refused("a TCP server", NewE831(1), "tcp://"+addr)
	refused("UDP", e, "udp://"+addr)
	refused("no port", e, "tcp://127.0.0.1")
	for range 2 {
		d, err := e.DialIn("tcp://" + addr)
		if err != nil {
			t.Fatal(err)
		}
		refused("a second dialer", e, "tcp://"+addr)
		_ = d.Close()
	}
}
