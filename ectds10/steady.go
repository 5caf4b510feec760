package ectds10

import (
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
)

// A steadyRun is the latest readings that all agree. The zero value is empty.
type steadyRun struct {
	since        time.Time
	readings     int
	conductivity extent[units.MicrosiemensPerCm]
	temperature  extent[units.Celsius]
}

// add extends the run with r, or starts a new one if r disagrees.
func (s *steadyRun) add(r Reading, now time.Time, standard units.MicrosiemensPerCm) {
	conductivity, temperature := s.conductivity.with(r.Conductivity), s.temperature.with(r.Temperature)
	if s.readings > 0 && conductivity.width() <= steadyShare*max(standard, r.Conductivity) && temperature.width() <= steadyDegrees {
		s.conductivity, s.temperature = conductivity, temperature
		s.readings++
		return
	}
	*s = steadyRun{since: now, readings: 1, conductivity: only(r.Conductivity), temperature: only(r.Temperature)}
}

// An extent is the lowest and the highest of some values.
type extent[V ~float64] struct{ low, high V }

func only[V ~float64](v V) extent[V] { return extent[V]{v, v} }

func (e extent[V]) with(v V) extent[V] { return extent[V]{min(e.low, v), max(e.high, v)} }

func (e extent[V]) width() V { return e.high - e.low }
