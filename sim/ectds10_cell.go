package sim

import (
	"math"
	"time"
)

const (
	ectds10LowStandard  = 1413  // µS/cm
	ectds10HighStandard = 12880 // µS/cm
	ectds10Reference    = 25    // °C
	ectds10LiquidSlope  = 0.02  // of the conductivity, for each degree
	ectds10MaxReading   = 20000
	ectds10MaxRaw       = 4000
)

// An ectds10Cell is the electrode and the liquid around it.
//
// The manual does not say how a reading comes about. Here a calibration point
// is the converter's count in that standard, and a reading lies on the straight
// line through the two points.
type ectds10Cell struct {
	conductivity float64 // µS/cm at 25 °C
	temperature  float64 // °C
	sensitivity  float64
	dry          bool
	fault        int16
	coarse       bool

	settling time.Duration // the time constant
	moved    time.Time     // when the conductivity was set
	gap      float64       // from it to what the electrode felt then
}

func (c *ectds10Cell) moveTo(conductivity float64) {
	c.gap, c.conductivity, c.moved = c.felt()-conductivity, conductivity, time.Now()
}

// felt returns the conductivity that the electrode has settled to so far.
func (c ectds10Cell) felt() float64 {
	if c.settling <= 0 {
		return c.conductivity
	}
	return c.conductivity + c.gap*math.Exp(-float64(time.Since(c.moved))/float64(c.settling))
}

func (c ectds10Cell) measure(s ectds10Settings) (regs [ectds10Measurements]uint16) {
	regs[ectds10Temperature] = uint16(c.fault)
	if c.fault == 0 {
		regs[ectds10Temperature] = uint16(int16(min(max(math.Round(100*c.temperature), math.MinInt16), math.MaxInt16)))
	}
	regs[ectds10Raw] = ectds10Word(c.counts(1), ectds10MaxRaw)

	low, high := float64(s[ectds10LowPoint]), float64(s[ectds10HighPoint])
	if c.dry || low == high {
		return regs
	}
	line := ectds10LowStandard + (c.signal(s)-low)*(ectds10HighStandard-ectds10LowStandard)/(high-low)
	if c.coarse {
		step := 10.0
		if line > 10000 {
			step = 50
		}
		line = step * math.Round(line/step)
	}
	reading := ectds10Word(line, ectds10MaxReading)
	regs[ectds10Conductivity] = reading
	regs[ectds10Salinity] = ectds10Word(float64(reading)*float64(s[ectds10SalinityFactor])/100, ectds10MaxReading)
	regs[ectds10TDS] = ectds10Word(float64(reading)*float64(s[ectds10TDSFactor])/100, ectds10MaxReading)
	return regs
}

// signal returns the counts after the electrode constant and the compensation.
func (c ectds10Cell) signal(s ectds10Settings) float64 {
	gain := float64(s[ectds10ElectrodeConstant]) / 1000
	if external := s[ectds10Compensation] == 0; external && c.fault == 0 {
		gain /= c.warming(float64(s[ectds10PerDegree]) / 1000)
	}
	return c.counts(gain)
}

// counts is such that a new electrode gives the factory points in the standards.
func (c ectds10Cell) counts(gain float64) float64 {
	if c.dry {
		return 0
	}
	const perMicrosiemens = float64(ectds10FactoryHighPoint-ectds10FactoryLowPoint) / (ectds10HighStandard - ectds10LowStandard)
	sensed := c.felt() * c.warming(ectds10LiquidSlope) * c.sensitivity * gain
	return ectds10FactoryLowPoint + (sensed-ectds10LowStandard)*perMicrosiemens
}

// warming returns the conductivity relative to that at 25 °C. The floor keeps
// the straight line from crossing zero in deep frost.
func (c ectds10Cell) warming(slope float64) float64 {
	return max(1+slope*(c.temperature-ectds10Reference), 0.01)
}

// ectds10Word saturates, as the instrument does.
func ectds10Word(v, limit float64) uint16 {
	if math.IsNaN(v) {
		return 0
	}
	return uint16(min(max(math.Round(v), 0), limit))
}
