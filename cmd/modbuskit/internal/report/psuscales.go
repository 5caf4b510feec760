package report

import (
	"fmt"
	"math"

	"github.com/modbuskit/modbuskit/psu"
)

// live judges the supply's status, which is from one instant.
func live(judge func(status []uint16) result) check {
	return func(r readings) result { return r.given(supplyStatus, judge) }
}

// isLoaded reports whether enough flows for the measurements to mean something.
func isLoaded(v []uint16) bool {
	return v[voltageOut] >= 50 && v[currentOut] >= 10 && max(v[voltageOut], v[currentOut], v[powerOut]) != erased
}

const takesLoad = "It takes the output on, with a load"

func highestLimits(_ readings, m psu.Model, g []uint16) result {
	volts, amps, watts := float64(g[overVoltage])/100, float64(g[overCurrent])*float64(m.CurrentStep), float64(g[overPower])*float64(m.OverPowerStep)
	seen := fmt.Sprintf("It holds %.5g V, %.5g A and %.5g W, and an %v ends at %v, %v and %v", volts, amps, watts, m, m.MaxOverVoltage, m.MaxOverCurrent, m.MaxOverPower)
	switch {
	case max(g[overVoltage], g[overCurrent], g[overPower]) == erased:
		return open("A limit is erased")
	case max(volts/float64(m.MaxOverVoltage), amps/float64(m.MaxOverCurrent), watts/float64(m.MaxOverPower)) > 1.0001:
		return contradicted(seen)
	}
	return open(seen + ". Only a write finds the end")
}

func currentStep(_ readings, m psu.Model, g []uint16) result {
	return scale("over-current", g[overCurrent], float64(m.CurrentStep), float64(m.MaxOverCurrent), "A", !m.RecallCopies)
}

func overPowerStep(_ readings, m psu.Model, g []uint16) result {
	return scale("over-power", g[overPower], float64(m.OverPowerStep), float64(m.MaxOverPower), "W", !m.RecallCopies)
}

// scale tells two steps apart, one ten times the other, by a limit that the
// larger would put far beyond the product. No count rules out the smaller.
func scale(name string, count uint16, step, highest float64, unit string, isSmaller bool) result {
	value := float64(count) * step
	seen := fmt.Sprintf("The %s limit is %d, or %.5g %s", name, count, value, unit)
	switch {
	case count == erased:
		return open("The " + name + " limit is erased")
	case value > 3*highest:
		return contradicted(seen + ", which is far beyond the model")
	case isSmaller && 10*value > 3*highest:
		return confirmed(seen + ", and ten times that is far beyond the model")
	}
	return open(seen + ", which would fit either step: compare it with the display")
}

func heatLimitStep(r readings, _ psu.Model, g []uint16) result {
	return r.given(supplyStatus, func(v []uint16) result {
		const highest = 302 // 150 °C in °F
		limit, tenths := g[overHeat], int(int16(v[insideHeat]))
		seen := fmt.Sprintf("The limit is %d, at %g degrees inside", limit, float64(tenths)/10)
		switch {
		case limit > highest && limit != erased:
			return contradicted(seen + ": too much for whole degrees")
		case int(limit) < tenths && 10*int(limit) > tenths && v[outputOn] == 1:
			return confirmed(seen + ": in tenths it would have tripped")
		}
		return open(seen + ". It takes the output on, and a limit that tenths would put below that")
	})
}

// powerStep rests on both families' steps having the same ratio.
func powerStep(v []uint16) result {
	want := float64(v[voltageOut]) * float64(v[currentOut]) / 1000
	got := float64(v[powerOut])
	seen := fmt.Sprintf("Voltage %d and current %d give %.0f, and the power is %d", v[voltageOut], v[currentOut], want, v[powerOut])
	switch {
	case !isLoaded(v) || want < 50:
		return open(takesLoad)
	case near(got, want, 0.1):
		return confirmed(seen)
	case near(got, want/10, 0.25), near(got, want*10, 0.25):
		return contradicted(seen)
	}
	return open(seen + ": the load may be changing")
}

func (s Supply) constantPowerStep(r readings) result {
	return s.withModel(r, func(m psu.Model) result {
		if !m.HasConstantPower {
			return open(fmt.Sprintf("The %v is taken to have no constant power", m))
		}
		return r.given(holding(0x22, 2), func(c []uint16) result {
			on, count := c[0] == 1, float64(c[1])
			seen := fmt.Sprintf("It is set to %d", c[1])
			if v := r.get(supplyStatus); on && v != nil && isLoaded(v) && count > 0 {
				watts := float64(v[voltageOut]) / 100 * float64(v[currentOut]) * float64(m.CurrentStep)
				seen += fmt.Sprintf(", and the load gets %.4g W", watts)
				if near(watts, count/10, 0.05) {
					return confirmed(seen)
				} else if near(watts, count, 0.05) {
					return contradicted(seen)
				}
			}
			return open(seen + ". It takes a load that the mode regulates")
		})
	})
}

func outputSwitch(v []uint16) result {
	seen := fmt.Sprintf("Current flows, and the output is %d", v[outputOn])
	switch {
	case !isLoaded(v) || v[outputOn] == erased:
		return open(takesLoad)
	case v[outputOn] != 1:
		return contradicted(seen)
	}
	return confirmed(seen)
}

func regulationCode(v []uint16) result {
	share := func(out, set int) float64 { return float64(v[out]) / math.Max(float64(v[set]), 1) }
	voltage, current := share(voltageOut, voltageSet), share(currentOut, currentSet)
	var held string
	var want uint16
	switch {
	case !isLoaded(v) || v[regulation] == erased:
		return open(takesLoad)
	case near(voltage, 1, 0.02) && current < 0.9:
		held, want = "voltage", 0
	case near(current, 1, 0.02) && voltage < 0.9:
		held, want = "current", 1
	default:
		return open("The output is at both of its set points, or at neither")
	}
	seen := fmt.Sprintf("Only the %s is at its set point, and the regulation is %d", held, v[regulation])
	switch {
	case v[regulation] != want:
		return contradicted(seen)
	case want == 0:
		return open(seen + ", as an unused address may be. It takes a load that draws the set current")
	}
	return confirmed(seen)
}

// counterOrder goes by the other order making both counters whole multiples of 65536.
func counterOrder(v []uint16) result {
	charge, energy := v[chargeLow:][:2], v[energyLow:][:2]
	only := func(word int) bool {
		return min(charge[word], energy[word]) > 0 && max(charge[1-word], energy[1-word]) == 0
	}
	seen := fmt.Sprintf("Their words are %d and %d", charge, energy)
	switch {
	case only(0):
		return confirmed(seen)
	case only(1):
		return contradicted(seen)
	}
	return open(seen + ", which do not show the order")
}

func noProbe(v []uint16) result {
	const coldest, hottest = -670, 3020 // -55 and 150 °C, in tenths of °F
	tenths := int16(v[probeHeat])
	seen := fmt.Sprintf("It reads %d", tenths)
	switch {
	case tenths == 8888:
		return confirmed(seen + ", which is no temperature")
	case tenths < coldest || tenths > hottest:
		return contradicted(seen + ", which is no temperature either")
	}
	return open(seen + ". It takes a supply with no probe")
}
