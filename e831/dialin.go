package e831

import (
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
)

// A RegistrationMode is what a module sends to say who it is, and when.
type RegistrationMode int32

// The registration modes.
const (
	RegistrationOff                RegistrationMode = iota // the factory setting
	RegistrationContentOnConnect                           // its content, once on connecting
	RegistrationMACOnConnect                               // its MAC address, once on connecting
	RegistrationContentEveryPacket                         // its content, ahead of every packet
	RegistrationMACEveryPacket                             // its MAC address, ahead of every packet
)

var registrationModes = enum.Table[RegistrationMode]{
	{Value: RegistrationOff, Text: "off", Code: 0},
	{Value: RegistrationContentOnConnect, Text: "content-on-connect", Code: 1},
	{Value: RegistrationMACOnConnect, Text: "mac-on-connect", Code: 2},
	{Value: RegistrationContentEveryPacket, Text: "content-every-packet", Code: 3},
	{Value: RegistrationMACEveryPacket, Text: "mac-every-packet", Code: 4},
}

// String returns text such as "mac-on-connect".
func (m RegistrationMode) String() string { return registrationModes.String(m) }

// MarshalText returns the text of String.
func (m RegistrationMode) MarshalText() ([]byte, error) { return registrationModes.Marshal(m) }

// UnmarshalText accepts the text of String, in any case.
func (m *RegistrationMode) UnmarshalText(text []byte) error {
	return registrationModes.Unmarshal(m, text)
}

func (m RegistrationMode) usesContent() bool {
	return m == RegistrationContentOnConnect || m == RegistrationContentEveryPacket
}

// Registration is how a module that dials in says who it is. It proves nothing:
// anyone can send the same bytes.
type Registration struct {
	Mode    RegistrationMode `json:"mode"`
	Content Content          `json:"content"` // not empty, if Mode sends it
}

// MarshalJSON returns an object with every field.
func (r Registration) MarshalJSON() ([]byte, error) { return textjson.Marshal(r) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (r *Registration) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, r) }

// A HeartbeatTarget is the port that heartbeats leave by.
type HeartbeatTarget int32

// The heartbeat targets.
const (
	HeartbeatNetwork HeartbeatTarget = iota + 1 // the factory setting
	HeartbeatRS485                              // known only from a sibling product
)

var heartbeatTargets = enum.Table[HeartbeatTarget]{
	{Value: HeartbeatNetwork, Text: "network", Code: 0},
	{Value: HeartbeatRS485, Text: "rs485", Code: 1},
}

// String returns "network" or "rs485".
func (t HeartbeatTarget) String() string { return heartbeatTargets.String(t) }

// MarshalText returns the text of String.
func (t HeartbeatTarget) MarshalText() ([]byte, error) { return heartbeatTargets.Marshal(t) }

// UnmarshalText accepts the text of String, in any case.
func (t *HeartbeatTarget) UnmarshalText(text []byte) error {
	return heartbeatTargets.Unmarshal(t, text)
}

// Heartbeat is a packet that the module repeats, which keeps a path through NAT
// open.
type Heartbeat struct {
	Interval time.Duration   `json:"interval"` // 2 s to 65535 s, or zero for off
	Target   HeartbeatTarget `json:"target"`
	Content  Content         `json:"content"` // not empty, unless it is off
}

// MarshalJSON writes durations as text.
func (h Heartbeat) MarshalJSON() ([]byte, error) { return textjson.Marshal(h) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (h *Heartbeat) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, h) }

// checkPackets refuses a change that would have the module send an empty packet,
// or start to send unknown content.
func checkPackets(before, after Network) error {
	unfit := func(c Content, wasSent bool) bool { return c == Content{} || c.isUnknown() && !wasSent }
	if r, old := after.Registration, before.Registration; r != old && r.Mode.usesContent() && unfit(r.Content, old.Mode.usesContent()) {
		return errs.Invalidf("%s: mode %v needs 1 to %d bytes, not %q", regRegistrationContent.Name, r.Mode, maxContent, r.Content)
	}
	if h, old := after.Heartbeat, before.Heartbeat; h != old && h.Interval > 0 && unfit(h.Content, old.Interval > 0) {
		return errs.Invalidf("%s: a heartbeat every %v needs 1 to %d bytes, not %q", regHeartbeatContent.Name, h.Interval, maxContent, h.Content)
	}
	return nil
}

// An Identity is what a listener must know of a module that dials in. Its
// fields are those of the same name in package transport's Peer.
type Identity struct {
	Registration []byte `json:"registration"`
	EveryPacket  bool   `json:"every_packet"`
	Heartbeat    []byte `json:"heartbeat"` // nil if none goes to the network
}

// Identity returns what the module with these settings and the given MAC
// address sends besides Modbus. mac matters only in the modes that send it. It
// is an error if the module would not register, since a listener could not
// tell it from another, or if it would send unknown content.
func (n Network) Identity(mac MAC) (Identity, error) {
	var id Identity
	switch mode := n.Registration.Mode; {
	case mode.usesContent() && n.Registration.Content.isUnknown():
		return Identity{}, errs.Invalidf("e831: %s is %v: overwrite it", regRegistrationContent.Name, n.Registration.Content)
	case mode.usesContent():
		id.Registration = n.Registration.Content.Bytes()
	case mode != RegistrationMACOnConnect && mode != RegistrationMACEveryPacket:
		return Identity{}, errs.Invalidf("e831: %s is %v: choose one that sends the content or the MAC", regRegistrationMode.Name, mode)
	case mac != MAC{}:
		id.Registration = mac[:]
	}
	if len(id.Registration) == 0 {
		return Identity{}, errs.Invalidf("e831: %s is %v, and what that sends is empty", regRegistrationMode.Name, n.Registration.Mode)
	}
	id.EveryPacket = n.Registration.Mode == RegistrationContentEveryPacket || n.Registration.Mode == RegistrationMACEveryPacket
	if h := n.Heartbeat; h.Interval > 0 && h.Target != HeartbeatRS485 && h.Content != (Content{}) {
		if h.Content.isUnknown() {
			return Identity{}, errs.Invalidf("e831: %s is %v: overwrite it, or switch the heartbeat off", regHeartbeatContent.Name, h.Content)
		}
		id.Heartbeat = h.Content.Bytes()
	}
	return id, nil
}
