package psu

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
)

// A Trip is the protection that has switched the output off.
type Trip int32

// The trips. Each stays until [Device.ClearTrip], except three that end with
// their cause. TripLowInput then switches the output back on, and
// TripOverTemperature and TripProbeTemperature may.
const (
	TripNone Trip = iota
	TripOverVoltage
	TripOverCurrent
	TripOverPower
	TripLowInput
	TripChargeLimit
	TripTimeLimit
	TripOverTemperature
	TripNoOutput
	TripEnergyLimit
	TripInputCurrent
	TripProbeTemperature
)

var trips = enum.Table[Trip]{
	{Value: TripNone, Text: "none", Code: 0},
	{Value: TripOverVoltage, Text: "over-voltage", Code: 1},
	{Value: TripOverCurrent, Text: "over-current", Code: 2},
	{Value: TripOverPower, Text: "over-power", Code: 3},
	{Value: TripLowInput, Text: "low-input", Code: 4},
	{Value: TripChargeLimit, Text: "charge-limit", Code: 5},
	{Value: TripTimeLimit, Text: "time-limit", Code: 6},
	{Value: TripOverTemperature, Text: "over-temperature", Code: 7},
	{Value: TripNoOutput, Text: "no-output", Code: 8},
	{Value: TripEnergyLimit, Text: "energy-limit", Code: 9},
	{Value: TripInputCurrent, Text: "input-current", Code: 10},
	{Value: TripProbeTemperature, Text: "probe-temperature", Code: 11},
}

// String returns text such as "over-current".
func (t Trip) String() string { return trips.String(t) }

// MarshalText returns the text of String.
func (t Trip) MarshalText() ([]byte, error) { return trips.Marshal(t) }

// UnmarshalText accepts the text of String, in any case.
func (t *Trip) UnmarshalText(text []byte) error { return trips.Unmarshal(t, text) }

// endsByItself reports whether the output may come back on when t's cause has gone.
func (t Trip) endsByItself() bool {
	return t == TripLowInput || t == TripOverTemperature || t == TripProbeTemperature
}

// A TripError says that the output is off because the supply has tripped.
type TripError struct {
	Trip Trip
}

// Error names the trip and what to do about it.
func (e *TripError) Error() string {
	return fmt.Sprintf("the supply has tripped (%v): remove the cause and clear the trip", e.Trip)
}

// ClearTrip clears a trip and reads that back. The output stays off.
func (d *Device) ClearTrip(ctx context.Context) error {
	return d.change(ctx, "clear trip", anyModel, func(ctx context.Context, s *supply) error {
		return set(ctx, s, new(regmap.Progress), regTrip, TripNone)
	})
}
