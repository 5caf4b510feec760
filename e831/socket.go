package e831

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
)

// A SocketMode is the protocol of the module's socket, and who calls whom.
type SocketMode int32

// The socket modes.
const (
	SocketTCPServer SocketMode = iota + 1 // the factory setting
	SocketTCPClient                       // the module dials in, as it must from behind NAT
	SocketUDPServer
	SocketUDPClient
)

var socketModes = enum.Table[SocketMode]{
	{Value: SocketTCPServer, Text: "tcp-server", Code: 0},
	{Value: SocketTCPClient, Text: "tcp-client", Code: 1},
	{Value: SocketUDPServer, Text: "udp-server", Code: 2},
	{Value: SocketUDPClient, Text: "udp-client", Code: 3},
}

// String returns text such as "tcp-server".
func (m SocketMode) String() string { return socketModes.String(m) }

// MarshalText returns the text of String.
func (m SocketMode) MarshalText() ([]byte, error) { return socketModes.Marshal(m) }

// UnmarshalText accepts the text of String, in any case.
func (m *SocketMode) UnmarshalText(text []byte) error { return socketModes.Unmarshal(m, text) }

// Socket is where the module listens, or whom it calls.
type Socket struct {
	Mode SocketMode `json:"mode"`

	// RemoteHost is the IPv4 address that a client calls. No register can hold
	// a domain name. A server ignores it.
	RemoteHost netip.Addr `json:"remote_host"`

	// Port is the one that a server listens on, or that a client calls: 1 to
	// 65535. It is 8886 from the factory.
	Port uint16 `json:"port"`
}

// MarshalJSON returns an object with every field.
func (s Socket) MarshalJSON() ([]byte, error) { return textjson.Marshal(s) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (s *Socket) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, s) }

func decodeSocket(regs []uint16) (Socket, error) {
	return Socket{Mode: socketModes.Decode(regs[0]), RemoteHost: decodeAddr(regs[1:]), Port: regs[3]}, nil
}

func encodeSocket(s Socket) ([]uint16, error) {
	mode, err := socketModes.Encode(s.Mode)
	if err != nil {
		return nil, fmt.Errorf("mode: %w", err)
	}
	host, err := encodeAddrs(namedAddr{"remote_host", s.RemoteHost})
	if err != nil {
		return nil, err
	}
	if s.Port == 0 {
		return nil, errs.Invalidf("port: 0 is outside 1 to 65535")
	}
	if s.Mode == SocketTCPClient || s.Mode == SocketUDPClient {
		err = checkHost("remote_host", s.RemoteHost.Unmap())
	}
	return slices.Concat([]uint16{mode}, host, []uint16{s.Port}), err
}

// KeepAlive is how the module finds out that a TCP connection is dead.
type KeepAlive struct {
	// Idle is the silence after which it starts to probe: 2 s to 2 h, or zero
	// for never. The other fields must be in range even then.
	Idle time.Duration `json:"idle"`

	Interval time.Duration `json:"interval"` // between probes: 2 s to 2 h
	Probes   int           `json:"probes"`   // unanswered, before it hangs up: 2 to 255
}

// MarshalJSON writes durations as text.
func (k KeepAlive) MarshalJSON() ([]byte, error) { return textjson.Marshal(k) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (k *KeepAlive) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, k) }

func decodeKeepAlive(regs []uint16) (KeepAlive, error) {
	return KeepAlive{Idle: time.Duration(regs[0]) * time.Second, Interval: time.Duration(regs[1]) * time.Second, Probes: int(regs[2])}, nil
}

func encodeKeepAlive(k KeepAlive) ([]uint16, error) {
	idle, err := regKeepAliveIdle.Prepare(k.Idle)
	if err != nil {
		return nil, err
	}
	interval, err := regKeepAliveInterval.Prepare(k.Interval)
	if err != nil {
		return nil, err
	}
	probes, err := regKeepAliveProbes.Prepare(k.Probes)
	return slices.Concat(idle.Regs, interval.Regs, probes.Regs), err
}
