package ectds10

import (
	"math"
	"slices"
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

	// nearShare is how far from the latest reading an earlier one still counts as
	// part of its settling, and not as another liquid or a first swing.
	nearShare = 0.1

	// mostNoise is how far apart the readings of a level but noisy probe may be.
	mostNoise = 0.022

	// hiddenFactor times SteadyFor is the time constant that is allowed for in a
	// trend too slight to show. A longer one would keep every steady probe waiting.
	hiddenFactor = 25
)

// A settling follows a reading until it has all but stopped.
type settling struct {
	standard  units.MicrosiemensPerCm
	steadyFor time.Duration
	run       steadyRun
	samples   trend
	unsettled time.Duration // when too much drift was last left
}

// add takes the reading at a time since the call began.
func (s *settling) add(r Reading, at time.Duration) {
	s.run.add(r, at, s.standard)
	s.samples = append(s.samples, sample{at, r})
	for i, earlier := range slices.Backward(s.samples) {
		if math.Abs(float64(earlier.Conductivity-r.Conductivity)) > nearShare*float64(max(s.standard, r.Conductivity)) {
			s.samples = s.samples[i+1:]
			return
		}
	}
}

// isSettled reports whether the reading has at most the share allowed left to
// drift, and returns what it has. One that has been moving must stay so for as
// long again, since an overshoot also stands still when it turns.
func (s *settling) isSettled(allowed float64, lastLook bool) (drift float64, settled bool) {
	all := s.samples
	if drift = s.drift(lastLook); drift > allowed {
		s.unsettled = all.latest().at
		return drift, false
	}
	moved := s.run.since - all[0].at
	return drift, lastLook || all.isLevel() || all.latest().at-s.unsettled >= moved
}

// drift returns the share by which the conductivity may still change, or infinity
// if it is not even steady. While there is time, doubt counts against the probe.
// At the last look it counts for less.
func (s *settling) drift(lastLook bool) float64 {
	all := s.samples
	if len(all) < minSteadyReadings || !s.isSteady(lastLook) {
		return math.Inf(1)
	}
	if all.latest().Conductivity == 0 || s.recent(0.25).flickers() || lastLook && all.isLevel() {
		return leastDrift
	}
	// A slope could last for very long, unless the curve shows that it is ending.
	// Even then a quick settling could hide a slow tail.
	whole, hidden := float64(min(all.latest().Conductivity, s.standard)), hiddenFactor*s.steadyFor.Seconds()
	if lastLook {
		left, _ := s.leftBySlope(hidden / 2)
		slope, standardError := s.recent(0.25).slope()
		tail := (slope - 2*standardError) * hidden / 4
		return min(left, max(tail, all.leftToSettle(2))) / whole
	}
	left, tail := s.leftBySlope(hidden)
	if tail <= mostDrift*whole { // which saves fitting the curves
		left = min(left, max(tail, all.leftToSettle(3.5)))
	}
	return left / whole
}

// leftBySlope returns the change to come if the slope ends at the slowest, and if
// it ends within hidden seconds. The latter is taken for what noise or steps could hide.
func (s *settling) leftBySlope(hidden float64) (slowly, soon float64) {
	slowly, soon = math.Inf(1), math.Inf(1)
	for _, share := range []float64{0.25, 0.6, 1} {
		recent := s.recent(share)
		slope, standardError := recent.slope()
		doubt := max(3*standardError, recent.step()/recent.span().Seconds())
		slowly, soon = min(slowly, slope*slowestSettling+doubt*hidden), min(soon, max(slope, doubt)*hidden)
	}
	return slowly, soon
}

// recent returns the latest share of the samples, and at least those of steadyFor.
func (s *settling) recent(share float64) trend {
	return s.samples.last(max(s.steadyFor, time.Duration(share*float64(s.samples.span()))))
}

func (s *settling) isSteady(lastLook bool) bool {
	if !lastLook {
		return s.samples.latest().at-s.run.since >= s.steadyFor && s.run.readings >= minSteadyReadings
	}
	recent := s.samples.last(s.steadyFor)
	conductivity, temperature := only(recent[0].Conductivity), only(recent[0].Temperature)
	for _, r := range recent {
		conductivity, temperature = conductivity.with(r.Conductivity), temperature.with(r.Temperature)
	}
	return recent.span() >= s.steadyFor && conductivity.width() <= mostNoise*s.standard && temperature.width() <= steadyDegrees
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
