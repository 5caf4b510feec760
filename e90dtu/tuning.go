package e90dtu

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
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

// ReadTuning returns the stored tuning, in two requests.
func (d *Device) ReadTuning(ctx context.Context) (Tuning, error) {
	r, err := d.survey(ctx)
	return r.tuning, d.base.Wrap("read tuning", err)
}

// A survey is what a path needs to know of one radio. Other registers stay
// undecoded, so that an odd value in one cannot bar the way to putting it right.
type survey struct {
	tuning   Tuning
	role     Role
	sendMode SendMode
	image    regmap.Image
}

func (d *Device) survey(ctx context.Context) (survey, error) {
	image, err := d.readBlocks(ctx, radioBlock, featureBlock)
	if err != nil {
		return survey{}, err
	}
	c, err := tuningTable.Decode(image)
	if err != nil {
		return survey{}, err
	}
	return survey{
		tuning:   c.Tuning,
		role:     roles.Decode(image[regRole.Addr]),
		sendMode: sendModes.Decode(image[regSendMode.Addr]),
		image:    image,
	}, nil
}
