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
// Leaving the mode never raises what the load gets, and lowers the set points to
// that end: set both again afterwards. If the output is on, or may come back on
// after a [Trip], they go down to what it delivers. If it is off, the current goes
// down to the last that d set or saw, or else to what keeps the output within the
// mode's power.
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
		s.intent.current, s.intent.step = image[addrCurrent], s.model.CurrentStep
	}
	return err
}

// leaveConstantPower sends off, the write that hands the output back to its set
// points. They may be far above what the mode delivers at the given power.
func (s *supply) leaveConstantPower(ctx context.Context, progress *regmap.Progress, power units.Watts, off write) error {
	live, err := s.readPanel(ctx, spanLive)
	if err != nil {
		return err
	}
	volts, amps := s.setPointsWithin(power, live)
	if err := s.holdDown(ctx, progress, live.image, volts, amps); err != nil {
		return fmt.Errorf("constant power stays on, or the output could rise: %w", err)
	}
	if err := s.store(ctx, progress, off); err != nil {
		return err
	}
	now := regmap.Image{}
	if err := now.Read(ctx, s.client, spanSetPoints); err != nil {
		return progress.Check("read back", err)
	}
	if v, a := now[addrVoltage], now[addrCurrent]; v > volts && !live.staysOff() || a > amps {
		return s.store(ctx, progress, s.setPointsWrite("set points", min(v, volts), min(a, amps)))
	}
	return nil
}

// setPointsWithin returns the counts that give the load no more than the mode
// does, or than a current limit from before it.
func (s *supply) setPointsWithin(power units.Watts, live panel) (volts, amps uint16) {
	volts, amps = live.image[addrVoltage], live.image[addrCurrent]
	limitKnown := s.intent.step == s.model.CurrentStep
	if limitKnown {
		amps = min(amps, s.intent.current)
	}
	switch {
	case live.outputOn || live.trip.endsByItself():
		return atMost(volts, live.image[regOutputVoltage.Addr]), atMost(amps, live.image[s.regOutputCurrent().Addr])
	case !limitKnown && volts > 0:
		amps = uint16(min(float64(amps), float64(power)*perVolt*s.perAmp()/float64(volts)))
	}
	return volts, amps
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
func (s *supply) holdDown(ctx context.Context, progress *regmap.Progress, held regmap.Image, volts, amps uint16) error {
	if volts < held[addrVoltage] {
		if err := s.store(ctx, progress, rawWrite(s.regVoltage(addrSetPoints), volts)); err != nil {
			return err
		}
	}
	if amps < held[addrCurrent] {
		current := rawWrite(s.regCurrent(addrSetPoints), amps)
		if err := current.Send(ctx, s.client); !isRefusal(err) {
			return progress.Step(current.Name, err)
		}
	}
	return nil
}
