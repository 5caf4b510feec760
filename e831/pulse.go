package e831

import (
	"context"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
)

const shortestPulse = 300 * time.Millisecond

// ReadPulseTime returns how long relays stay on, or zero if they stay on until
// they are switched off.
func (d *Device) ReadPulseTime(ctx context.Context) (time.Duration, error) {
	return read(ctx, d, "read pulse time", regPulseTime)
}

// SetPulseTime makes every relay release by itself t after it is switched on,
// even if the link has died. t is 300 ms to 65.535 s, or zero for relays that
// stay on. While it is set, the power-on state has no effect.
//
// Set it first: do not count on it to release a relay that is already on.
func (d *Device) SetPulseTime(ctx context.Context, t time.Duration) error {
	return set(ctx, d, "set pulse time", regPulseTime, t)
}

// pulseTimeCodec reads as zero whatever the module takes for "stay on".
func pulseTimeCodec() regmap.Codec[time.Duration] {
	codec := regmap.DurationOrOff(time.Millisecond, shortestPulse, 65535*time.Millisecond)
	decode := codec.Decode
	codec.Decode = func(regs []uint16) (time.Duration, error) {
		t, err := decode(regs)
		if t < shortestPulse {
			return 0, err
		}
		return t, err
	}
	return codec
}
