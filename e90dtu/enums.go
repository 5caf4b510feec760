package e90dtu

import "github.com/modbuskit/modbuskit/internal/driver/enum"

// Power is the transmit power. A lower one saves little current.
type Power int32

// The powers. Only the highest is specified; the others are approximate.
const (
	PowerHigh    Power = iota + 1 // 30 dBm, the factory setting
	PowerMedium                   // 27 dBm
	PowerLow                      // 24 dBm
	PowerVeryLow                  // 21 dBm
)

var powers = enum.Table[Power]{
	{Value: PowerHigh, Text: "high", Code: 0},
	{Value: PowerMedium, Text: "medium", Code: 1},
	{Value: PowerLow, Text: "low", Code: 2},
	{Value: PowerVeryLow, Text: "very-low", Code: 3},
}

// String returns "high", "medium", "low" or "very-low".
func (p Power) String() string { return powers.String(p) }

// MarshalText returns the text of String.
func (p Power) MarshalText() ([]byte, error) { return powers.Marshal(p) }

// UnmarshalText accepts the text of String, in any case.
func (p *Power) UnmarshalText(text []byte) error { return powers.Unmarshal(p, text) }

// A SendMode says how a radio addresses what it sends.
type SendMode int32

// The send modes.
const (
	SendTransparent SendMode = iota + 1 // to its own address and channel; the factory setting
	SendFixedPoint                      // to the [Target] ahead of each frame
)

var sendModes = enum.Table[SendMode]{
	{Value: SendTransparent, Text: "transparent", Code: 0},
	{Value: SendFixedPoint, Text: "fixed-point", Code: 1},
}

// String returns "transparent" or "fixed-point".
func (m SendMode) String() string { return sendModes.String(m) }

// MarshalText returns the text of String.
func (m SendMode) MarshalText() ([]byte, error) { return sendModes.Marshal(m) }

// UnmarshalText accepts the text of String, in any case.
func (m *SendMode) UnmarshalText(text []byte) error { return sendModes.Unmarshal(m, text) }

// A Supply is where a remote takes the power for its VOUT terminal from.
type Supply int32

// The supplies. VOUT has the voltage of its supply, and gives less than 1 A.
const (
	SupplyDC      Supply = iota + 1 // the DC input, 8 V to 28 V
	SupplyBattery                   // the battery
)

var supplies = enum.Table[Supply]{
	{Value: SupplyDC, Text: "dc", Code: 0},
	{Value: SupplyBattery, Text: "battery", Code: 1},
}

// String returns "dc" or "battery".
func (s Supply) String() string { return supplies.String(s) }

// MarshalText returns the text of String.
func (s Supply) MarshalText() ([]byte, error) { return supplies.Marshal(s) }

// UnmarshalText accepts the text of String, in any case.
func (s *Supply) UnmarshalText(text []byte) error { return supplies.Unmarshal(s, text) }

// A Role is the end of a pair that a radio's DIP switches make it.
type Role int32

// The roles.
const (
	RoleHost   Role = iota + 1 // sends the wake-up code
	RoleRemote                 // listens for it; the manual's "slave"
)

var roles = enum.Table[Role]{
	{Value: RoleHost, Text: "host", Code: 1},
	{Value: RoleRemote, Text: "remote", Code: 0},
}

// String returns "host" or "remote".
func (r Role) String() string { return roles.String(r) }

// MarshalText returns the text of String.
func (r Role) MarshalText() ([]byte, error) { return roles.Marshal(r) }

// UnmarshalText accepts the text of String, in any case.
func (r *Role) UnmarshalText(text []byte) error { return roles.Unmarshal(r, text) }
