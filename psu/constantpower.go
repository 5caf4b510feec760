package psu

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/units"
)

// SetConstantPower regulates the output to w, up to the model's rating. Zero
// switches that off.
//
// The supply raises its current limit to the maximum for this, and is assumed to
// choose its own voltage, so it is refused under either of the caller's ceilings.
//
// Leaving the mode never raises what the load gets. If the output is on, or may
// come back on after a [Trip], both set points are first lowered to what it
// delivers. The current limit goes no higher than before the mode, if d has seen
// that. Set both again once the mode is off.
//
// The register is assumed to count 0.1 W, as other drivers have it. The manual
// says whole watts, and a supply that agrees would deliver ten times w. Try a
// load that can take that first.
func (d *Device) SetConstantPower(ctx context.Context, w units.Watts) error {
	return d.change(ctx, "set constant power", knownModel, func(ctx context.Context, s *supply) error {
		if _, err := s.regConstantPower().Encode(w); err != nil {
			return err
		}
		if err := s.ceilings.admitConstantPower(); err != nil && w != 0 {
			return err
		}
		err := s.updateConfig(ctx, func(c *Config) error {
			c.Unknown = c.Unknown.With(regConstantPowerOn.Name, false)
			if c.ConstantPowerOn = w != 0; c.ConstantPowerOn {
				c.ConstantPower = w
			}
			return nil
		})
		if err == nil && w != 0 {
			s.intent.setPoints = false // even if the mode was on already
		}
		return err
	})
}

// readConstantPowerOn takes a code that is not known for on.
func (s *supply) readConstantPowerOn(ctx context.Context) (bool, error) {
	if !s.model.HasConstantPower {
		return false, nil
	}
	image := regmap.Image{}
	err := image.Read(ctx, s.client, regConstantPowerOn.Span())
	return image[regConstantPowerOn.Addr] != 0, err
}

// noteCurrentLimit remembers the limit that constant power is about to lift.
func (s *supply) noteCurrentLimit(ctx context.Context) error {
	image := regmap.Image{}
	err := image.Read(ctx, s.client, spanSetPoints)
	if err == nil {
		s.intent.current, s.intent.step = image[addrSetPoints+1], s.model.CurrentStep
	}
	return err
}

// leaveConstantPower sends off, the write that hands the output back to its set
// points. They may be far above what the mode was delivering.
func (s *supply) leaveConstantPower(ctx context.Context, progress *regmap.Progress, off write) error {
	live, err := s.readPanel(ctx, spanLive)
	if err != nil {
		return err
	}
	volts, amps := live.image[addrSetPoints], live.image[addrSetPoints+1]
	if s.intent.step == s.model.CurrentStep {
		amps = min(amps, s.intent.current)
	}
	if live.outputOn || live.trip.endsByItself() {
		volts = atMost(volts, live.image[regOutputVoltage.Addr])
		amps = atMost(amps, live.image[s.regOutputCurrent().Addr])
		if err := s.holdDown(ctx, progress, volts, amps); err != nil {
			return fmt.Errorf("constant power stays on, or the output could rise: %w", err)
		}
	}
	if err := s.store(ctx, progress, off); err != nil {
		return err
	}
	now := regmap.Image{}
	if err := now.Read(ctx, s.client, spanSetPoints); err != nil {
		return progress.Check("read back", err)
	}
	if v, a := now[addrSetPoints], now[addrSetPoints+1]; v > volts && !live.staysOff() || a > amps {
		return s.store(ctx, progress, s.setPointsWrite("set points", min(v, volts), min(a, amps)))
	}
	return nil
}

// atMost lowers a set point to a step below a reading, which may have been rounded up.
func atMost(setPoint, reading uint16) uint16 {
	if setPoint <= reading {
		return setPoint
	}
	return max(reading, 1) - 1
}

// holdDown lowers the set points under constant power. Only the voltage must
// hold, and is enough: the mode may keep the current at its maximum.
func (s *supply) holdDown(ctx context.Context, progress *regmap.Progress, volts, amps uint16) error {
	if err := s.store(ctx, progress, rawWrite(s.regVoltage(addrSetPoints), volts)); err != nil {
		return err
	}
	current := rawWrite(s.regCurrent(addrSetPoints), amps)
	if err := current.Send(ctx, s.client); !isRefusal(err) {
		return progress.Step(current.Name, err)
	}
	return nil
}
