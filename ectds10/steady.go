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
	hiddenFactor = 15
)

// A settling follows a reading until it has all but stopped.
type settling struct {
	standard  units.MicrosiemensPerCm
	steadyFor time.Duration
	run       steadyRun
	samples   []sample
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

// drift returns the share by which the conductivity may still change, or infinity
// if it is not even steady. While there is time, doubt counts against the probe.
// At the last look only a trend that shows does.
func (s *settling) drift(lastLook bool) float64 {
	all := trend(s.samples)
	if len(all) < minSteadyReadings || !s.isSteady(all, lastLook) {
		return math.Inf(1)
	}
	part := func(share float64) trend { return all.last(max(s.steadyFor, time.Duration(share*float64(all.span())))) }
	if all.latest().Conductivity == 0 || part(0.25).flickers() || lastLook && all.isLevel() {
		return leastDrift
	}
	// A slope could last for very long, unless the curve shows that it is ending.
	// Even then a quick settling could hide a slow tail.
	hidden := hiddenFactor * s.steadyFor.Seconds()
	left, tail := math.Inf(1), math.Inf(1)
	for _, recent := range []trend{part(0.25), part(0.6), all} {
		slope, standardError := recent.slope()
		doubt := max(3*standardError, recent.step()/recent.span().Seconds())
		left, tail = min(left, slope*slowestSettling+doubt*hidden), min(tail, max(slope, doubt)*hidden)
	}
	whole := float64(min(all.latest().Conductivity, s.standard))
	switch {
	case lastLook:
		left = min(left, all.leftToSettle(2))
	case tail <= mostDrift*whole:
		left = min(left, max(tail, all.leftToSettle(3.5)))
	}
	return left / whole
}

func (s *settling) isSteady(all trend, lastLook bool) bool {
	if !lastLook {
		return all.latest().at-s.run.since >= s.steadyFor && s.run.readings >= minSteadyReadings
	}
	recent := all.last(s.steadyFor)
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
