package main

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// checkModel refuses a named model if the supply says that it is another. d
// must have been told no model.
func checkModel(ctx context.Context, d supply, named psu.Model) error {
	info, err := d.ReadInfo(ctx)
	switch {
	case errors.Is(err, modbus.ExceptionIllegalAddress): // it has no code to go by
	case err != nil:
		return err
	case info.Model == "" || info.Model == named.Name:
	case info.Model == psu.SK60.Name && named == psu.SK150: // they can share a code
	default:
		return refusef("--model is %v, but the supply at unit %d reports that it is an %s: leave out --model, or check --unit", named, d.Unit(), info.Model)
	}
	return nil
}

// lacking gives a reason for each key whose feature the model does not have.
func lacking(m psu.Model, has map[string]bool) map[string]string {
	reasons := map[string]string{}
	for key, present := range has {
		if !present {
			reasons[key] = fmt.Sprintf("the %v has no such setting", m)
		}
	}
	return reasons
}

func unfitConfig(ctx context.Context, d supply, held, wanted psu.Config) (map[string]string, error) {
	m, err := d.ReadModel(ctx)
	reasons := lacking(m, map[string]bool{
		"mppt_on": m.HasMPPT, "mppt_ratio": m.HasMPPT, "full_battery_current_a": m.HasFullBatteryCutoff,
		"constant_power_on": m.HasConstantPower, "constant_power_w": m.HasConstantPower,
	})
	const absent = "the supply that the file came from has none"
	if m.HasMPPT && wanted.MPPTRatio == 0 {
		reasons["mppt_ratio"] = absent
	}
	if held.Buzzer == psu.BuzzerAbsent {
		reasons["buzzer"] = "none is fitted"
	} else if wanted.Buzzer == psu.BuzzerAbsent {
		reasons["buzzer"] = absent
	}
	if m.HasConstantPower && !wanted.ConstantPowerOn && wanted.ConstantPower > m.MaxPower {
		reasons["constant_power_w"] = fmt.Sprintf("it is not in use, and the %v ends at %v", m, m.MaxPower)
	}
	return reasons, err
}

// unfitLimits skips a limit that the model lacks, or that stands wide open at the
// top of a larger model: the one in force is then the stricter. Any other limit
// out of range must fail.
func unfitLimits(ctx context.Context, d supply, _, wanted psu.Limits) (map[string]string, error) {
	m, err := d.ReadModel(ctx)
	reasons := lacking(m, map[string]bool{"probe_temperature_c": m.HasProbeLimit})
	for _, other := range psu.Models() {
		for key, wideOpen := range map[string]bool{
			"over_voltage_v": wanted.OverVoltage == other.MaxOverVoltage && wanted.OverVoltage > m.MaxOverVoltage,
			"over_current_a": wanted.OverCurrent == other.MaxOverCurrent && wanted.OverCurrent > m.MaxOverCurrent,
			"over_power_w":   wanted.OverPower == other.MaxOverPower && wanted.OverPower > m.MaxOverPower,
		} {
			if wideOpen {
				reasons[key] = topOfLarger(m)
			}
		}
	}
	return reasons, err
}

func topOfLarger(m psu.Model) string {
	return fmt.Sprintf("it is the top of a larger model than the %v", m)
}

// unfitGroup also skips the current that a larger model leaves the factory with.
func unfitGroup(ctx context.Context, d supply, held, wanted psu.Group) (map[string]string, error) {
	inLimits, err := unfitLimits(ctx, d, held.Limits, wanted.Limits)
	if err != nil {
		return nil, err
	}
	reasons := map[string]string{}
	for key, reason := range inLimits {
		reasons["limits."+key] = reason
	}
	m, err := d.ReadModel(ctx)
	for _, other := range psu.Models() {
		const factoryExcess = 0.1 // a new supply's current, above its rating
		if other.MaxCurrent > m.MaxCurrent && math.Abs(float64(wanted.Current-other.MaxCurrent-factoryExcess)) < 1e-6 {
			reasons["current_a"] = topOfLarger(m)
		}
	}
	return reasons, err
}
