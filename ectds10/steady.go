package ectds10

import (
	"math"
	"time"

	"github.com/modbuskit/modbuskit/units"
)

const (
	// steadyShare of either standard is more than the probe's resolution there
	// (10 and 50 µS/cm), so a flickering last step counts as steady.
	steadyShare = 0.01

	// steadyDegrees is two steps of 0.1 °C, and a little for rounding.
	steadyDegrees = 0.2 + 1e-9

	// minSteadyReadings keeps two readings on a slow link from agreeing by chance.
	minSteadyReadings = 3

	// levelFactor times SteadyFor is how long a noisy or coarse reading must show
	// no trend, since that can hide one for a while.
	levelFactor = 4

	// A quick first swing can hide a slow tail, so no shorter time constant is
	// believed than the first while there is time, and the second at the last look.
	tailSettling, hurriedSettling = 90 * time.Second, 30 * time.Second
)

// A settling follows a reading until it has all but stopped.
type settling struct {
	standard  units.MicrosiemensPerCm
	steadyFor time.Duration
	run       steadyRun
	trend     trend
}

// add takes the reading at a time since the call began.
func (s *settling) add(r Reading, at time.Duration) {
	s.run.add(r, at, s.standard)
	s.trend = append(s.trend, sample{at, float64(r.Conductivity)})
}

// drift returns the share by which the conductivity is still likely to change,
// or infinity if it is not even steady. At the last look a level reading counts
// if it has lasted most of the wait.
func (s *settling) drift(lastLook bool) float64 {
	latest := s.trend[len(s.trend)-1]
	steady := latest.at - s.run.since
	if steady < s.steadyFor || s.run.readings < minSteadyReadings {
		return math.Inf(1)
	}
	// The longer it has taken, the slower the trend that must be seen.
	recent := func(least time.Duration) trend {
		n := len(s.trend.since(latest.at - max(least, latest.at/4)))
		return s.trend[len(s.trend)-max(n, minSteadyReadings):]
	}
	levelFor, quickest := levelFactor*s.steadyFor, tailSettling
	if lastLook {
		most := latest.at / 3 * 2
		if s.run.readings == len(s.trend) { // there was no first swing to leave out
			most = steady
		}
		levelFor, quickest = min(levelFor, most), hurriedSettling
	}
	if latest.value == 0 || steady >= levelFor && recent(levelFor).isLevel() {
		return 0
	}
	constant := max(s.trend.timeConstant(steadyShare*float64(s.standard)), quickest).Seconds()
	window := recent(s.steadyFor)
	rateNow := window.rate() * math.Exp(-window.span().Seconds()/2/constant) // the window's is that of its middle
	return rateNow * constant / min(latest.value, float64(s.standard))
}

// A steadyRun is the latest readings that all agree. The zero value is empty.
type steadyRun struct {
	since        time.Duration
	readings     int
	conductivity extent[units.MicrosiemensPerCm]
	temperature  extent[units.Celsius]
}

// add extends the run with r, or starts a new one if r disagrees.
func (s *steadyRun) add(r Reading, at time.Duration, standard units.MicrosiemensPerCm) {
	conductivity, temperature := s.conductivity.with(r.Conductivity), s.temperature.with(r.Temperature)
	if s.readings > 0 && conductivity.width() <= steadyShare*max(standard, r.Conductivity) && temperature.width() <= steadyDegrees {
		s.conductivity, s.temperature = conductivity, temperature
		s.readings++
		return
	}
	*s = steadyRun{since: at, readings: 1, conductivity: only(r.Conductivity), temperature: only(r.Temperature)}
}

// An extent is the lowest and the highest of some values.
type extent[V ~float64] struct{ low, high V }

func only[V ~float64](v V) extent[V] { return extent[V]{v, v} }

func (e extent[V]) with(v V) extent[V] { return extent[V]{min(e.low, v), max(e.high, v)} }

func (e extent[V]) width() V { return e.high - e.low }
