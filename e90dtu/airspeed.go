package e90dtu

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
)

// An Airspeed is the bit rate on the air. A faster one does not reach as far.
type Airspeed int32

// The airspeeds, in bit/s.
const (
	Airspeed2400  Airspeed = 2400 // the factory setting
	Airspeed4800  Airspeed = 4800
	Airspeed9600  Airspeed = 9600
	Airspeed19200 Airspeed = 19200
	Airspeed38400 Airspeed = 38400
	Airspeed62500 Airspeed = 62500
)

// Later rows for a value add its other spellings, and the other codes for 2400.
var airspeeds = enum.Table[Airspeed]{
	{Value: Airspeed2400, Text: "2.4kbps", Code: 2},
	{Value: Airspeed2400, Text: "2400", Code: 1},
	{Value: Airspeed2400, Text: "2400", Code: 0},
	{Value: Airspeed4800, Text: "4.8kbps", Code: 3},
	{Value: Airspeed4800, Text: "4800", Code: 3},
	{Value: Airspeed9600, Text: "9.6kbps", Code: 4},
	{Value: Airspeed9600, Text: "9600", Code: 4},
	{Value: Airspeed19200, Text: "19.2kbps", Code: 5},
	{Value: Airspeed19200, Text: "19200", Code: 5},
	{Value: Airspeed38400, Text: "38.4kbps", Code: 6},
	{Value: Airspeed38400, Text: "38400", Code: 6},
	{Value: Airspeed62500, Text: "62.5kbps", Code: 7},
	{Value: Airspeed62500, Text: "62500", Code: 7},
}

// String returns text such as "2.4kbps".
func (a Airspeed) String() string { return airspeeds.String(a) }

// MarshalText returns the text of String.
func (a Airspeed) MarshalText() ([]byte, error) { return airspeeds.Marshal(a) }

// UnmarshalText accepts the text of String, in any case, or bit/s as in "2400".
func (a *Airspeed) UnmarshalText(text []byte) error { return airspeeds.Unmarshal(a, text) }

// ReadAirspeed returns the stored airspeed.
func (d *Device) ReadAirspeed(ctx context.Context) (Airspeed, error) {
	return read(ctx, d, "read airspeed", regAirspeed)
}

// SetAirspeed sets the airspeed of this radio alone, which cuts it off from
// those that keep the old one. To change a working pair, use [Device.Retune].
func (d *Device) SetAirspeed(ctx context.Context, a Airspeed) error {
	return set(ctx, d, "set airspeed", regAirspeed, a)
}
