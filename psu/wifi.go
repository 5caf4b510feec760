package psu

import (
	"context"
	"net/netip"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// WiFi is the registers that the supply shares with its optional Wi-Fi module.
// A fitted module is a second master on the line: its requests can collide with
// this package's, and it knows nothing of the caller's ceilings.
type WiFi struct {
	Host    WiFiHost    `json:"host"`
	Pairing WiFiPairing `json:"pairing"`
	State   WiFiState   `json:"state"`
	IP      netip.Addr  `json:"ip"` // the zero Addr if there is none

	// Unknown lists the address if it is erased.
	Unknown modbus.UnknownKeys `json:"unknown,omitzero"`
}

// MarshalJSON writes every field as text.
func (w WiFi) MarshalJSON() ([]byte, error) { return wifiTable.Marshal(w) }

// UnmarshalJSON sets the fields that data names. An unknown key is an error.
func (w *WiFi) UnmarshalJSON(data []byte) error { return wifiTable.Unmarshal(data, w) }

// ReadWiFi reads the Wi-Fi registers.
func (d *Device) ReadWiFi(ctx context.Context) (WiFi, error) {
	return read(ctx, d, "read Wi-Fi", anyModel, func(s *supply) (WiFi, error) {
		return wifiTable.Read(ctx, s.client, spanWiFi)
	})
}

// UpdateWiFi writes the Wi-Fi registers that edit changes. Setting Pairing asks
// the module to pair; the other fields are normally the module's to write.
// Nothing is read back, since the module may answer at once.
//
// If edit returns an error, nothing is written. It must not change the supply
// through d, except to switch off.
func (d *Device) UpdateWiFi(ctx context.Context, edit func(*WiFi) error) error {
	return d.change(ctx, "update Wi-Fi", anyModel, func(ctx context.Context, s *supply) error {
		held, err := wifiTable.Read(ctx, s.client, spanWiFi)
		if err != nil {
			return err
		}
		want, err := regmap.Edit(held, edit)
		if err != nil {
			return err
		}
		writes, err := wifiTable.Changes(held, want)
		if err != nil {
			return err
		}
		return regmap.Apply(ctx, s.client, writes...)
	})
}

// A WiFiHost is the kind of master that has announced itself to the supply.
type WiFiHost int32

// The hosts.
const (
	WiFiHostNone WiFiHost = iota
	WiFiHostModule
)

var wifiHosts = enum.Table[WiFiHost]{
	{Value: WiFiHostNone, Text: "none", Code: 0},
	{Value: WiFiHostModule, Text: "module", Code: 0x3B3A},
}

// String returns "none" or "module".
func (h WiFiHost) String() string { return wifiHosts.String(h) }

// MarshalText returns the text of String.
func (h WiFiHost) MarshalText() ([]byte, error) { return wifiHosts.Marshal(h) }

// UnmarshalText accepts the text of String, in any case.
func (h *WiFiHost) UnmarshalText(text []byte) error { return wifiHosts.Unmarshal(h, text) }

// A WiFiPairing is a way for the module to join a network.
type WiFiPairing int32

// The ways of pairing.
const (
	WiFiPairingNone WiFiPairing = iota
	WiFiPairingTouch
	WiFiPairingAccessPoint
)

var wifiPairings = enum.Table[WiFiPairing]{
	{Value: WiFiPairingNone, Text: "none", Code: 0},
	{Value: WiFiPairingTouch, Text: "touch", Code: 1},
	{Value: WiFiPairingAccessPoint, Text: "access-point", Code: 2},
}

// String returns "none", "touch" or "access-point".
func (p WiFiPairing) String() string { return wifiPairings.String(p) }

// MarshalText returns the text of String.
func (p WiFiPairing) MarshalText() ([]byte, error) { return wifiPairings.Marshal(p) }

// UnmarshalText accepts the text of String, in any case.
func (p *WiFiPairing) UnmarshalText(text []byte) error { return wifiPairings.Unmarshal(p, text) }

// A WiFiState is how far the module has got.
type WiFiState int32

// The states. Router and Server say what the module has reached.
const (
	WiFiStateOffline WiFiState = iota
	WiFiStateRouter
	WiFiStateServer
	WiFiStateTouchPairing
	WiFiStateAccessPointPairing
)

var wifiStates = enum.Table[WiFiState]{
	{Value: WiFiStateOffline, Text: "offline", Code: 0},
	{Value: WiFiStateRouter, Text: "router", Code: 1},
	{Value: WiFiStateServer, Text: "server", Code: 2},
	{Value: WiFiStateTouchPairing, Text: "touch-pairing", Code: 3},
	{Value: WiFiStateAccessPointPairing, Text: "access-point-pairing", Code: 4},
}

// String returns text such as "router".
func (s WiFiState) String() string { return wifiStates.String(s) }

// MarshalText returns the text of String.
func (s WiFiState) MarshalText() ([]byte, error) { return wifiStates.Marshal(s) }

// UnmarshalText accepts the text of String, in any case.
func (s *WiFiState) UnmarshalText(text []byte) error { return wifiStates.Unmarshal(s, text) }
