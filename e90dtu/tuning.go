package e90dtu

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/modbus"
)

// BroadcastAddress is the LoRa address that hears, and is heard by, every other
// on its channel.
const BroadcastAddress uint16 = 0xFFFF

// A Tuning is the settings that two radios must share to hear each other.
type Tuning struct {
	// Address is the LoRa address, which has nothing to do with the Modbus
	// unit. It may differ if one end has [BroadcastAddress].
	Address uint16 `json:"address"`

	Network  uint8    `json:"network"`
	Channel  Channel  `json:"channel"`
	Airspeed Airspeed `json:"airspeed"`

	// PacketLength is 240, 128, 64 or 32 bytes. A longer frame is lost.
	PacketLength int `json:"packet_length"`

	// LowPower makes a remote sleep, and listen for its host once in each
	// WORPeriod (wake on radio): 500 ms to 4 s in steps of 500 ms.
	LowPower  bool          `json:"low_power"`
	WORPeriod time.Duration `json:"wor_period"`
}

// String lists the settings on one line.
func (t Tuning) String() string { return strings.Join(t.parts(), ", ") }

// MarshalJSON writes durations as text.
func (t Tuning) MarshalJSON() ([]byte, error) { return textjson.Marshal(t) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (t *Tuning) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, t) }

// tuningKeys names the parts.
var tuningKeys = []string{
	regChannel.Name, regAirspeed.Name, regNetwork.Name, regAddress.Name, regPacketLength.Name, regWORPeriod.Name, regLowPower.Name,
}

func (t Tuning) parts() []string {
	lowPower := "low power off"
	if t.LowPower {
		lowPower = "low power on"
	}
	return []string{
		fmt.Sprintf("channel %d", t.Channel),
		fmt.Sprintf("airspeed %v", t.Airspeed),
		fmt.Sprintf("network %d", t.Network),
		fmt.Sprintf("LoRa address %d", t.Address),
		fmt.Sprintf("packet length %d", t.PacketLength),
		fmt.Sprintf("WOR period %v", t.WORPeriod),
		lowPower,
	}
}

// writesTo validates what differs in next, and returns the writes for it.
func (t Tuning) writesTo(next Tuning) ([]regmap.Write, error) {
	return tuningTable.Changes(Config{Tuning: t}, Config{Tuning: next})
}

// writes returns the write for each of t's settings that can be written, in the
// order of writesTo.
func (t Tuning) writes() []regmap.Write { return tuningTable.Writes(Config{Tuning: t}) }

// taking returns t with other's value for the register at addr.
func (t Tuning) taking(addr uint16, other Tuning) Tuning {
	switch addr {
	case regAddress.Addr:
		t.Address = other.Address
	case regNetwork.Addr:
		t.Network = other.Network
	case regAirspeed.Addr:
		t.Airspeed = other.Airspeed
	case regChannel.Addr:
		t.Channel = other.Channel
	case regPacketLength.Addr:
		t.PacketLength = other.PacketLength
	case regWORPeriod.Addr:
		t.WORPeriod = other.WORPeriod
	case regLowPower.Addr:
		t.LowPower = other.LowPower
	}
	return t
}

// apartFrom reports whether radios on t and on other surely cannot hear each
// other. Some differences do not keep them from it.
func (t Tuning) apartFrom(other Tuning) bool {
	return t.Channel != other.Channel || t.Network != other.Network || t.Airspeed != other.Airspeed || t.LowPower != other.LowPower
}

func hearEachOther(a, b uint16) bool { return a == b || a == BroadcastAddress || b == BroadcastAddress }

// ReadTuning returns the stored tuning, in two requests.
func (d *Device) ReadTuning(ctx context.Context) (Tuning, error) {
	var c Config
	image := regmap.Image{}
	err := d.readBlocks(ctx, image, radioBlock, featureBlock)
	if err == nil {
		c, err = tuningTable.Decode(image)
	}
	return c.Tuning, d.base.Wrap("read tuning", err)
}

// A survey is what a path needs to know of one radio. An odd value in a register
// never bars the way to putting it right.
type survey struct {
	tuning   Tuning
	unknown  modbus.UnknownKeys // of the tuning
	role     Role
	sendMode SendMode
}

var surveyTable = tuningTable.OrUnknown(unknownKeys)

// surveyOf decodes an image that holds radioBlock and featureBlock.
func surveyOf(image regmap.Image) survey {
	c, _ := surveyTable.Decode(image) // it fails only on a register that is missing
	return survey{
		tuning:   c.Tuning,
		unknown:  c.Unknown,
		role:     roles.Decode(image[regRole.Addr]),
		sendMode: sendModes.Decode(image[regSendMode.Addr]),
	}
}

// differs reports whether the radio lacks w, which is one of t's writes.
func (s survey) differs(w regmap.Write, t Tuning) bool {
	return s.unknown.Has(w.Name) || s.tuning.taking(w.Addr, t) != s.tuning
}
