package ectds10

import (
	"math"
	"slices"
	"time"
)

const (
	// The time constants, in seconds, that an electrode is taken to settle with.
	quickestSettling, slowestSettling = 1.0, 600.0

	// mostPoints bounds the work of a fit. More readings are averaged, which also
	// keeps those that share their error from counting as fresh evidence.
	mostPoints = 40
)

// A sample is a reading, and its time since the first.
type sample struct {
	at time.Duration
	Reading
}

// A trend is three or more samples, in order of time.
type trend []sample

func (t trend) latest() sample { return t[len(t)-1] }

func (t trend) span() time.Duration { return t.latest().at - t[0].at }

// last returns the fewest of the latest samples that make a trend of d, or all.
func (t trend) last(d time.Duration) trend {
	first := len(t) - minSteadyReadings
	for first > 0 && t[first:].span() < d {
		first--
	}
	return t[first:]
}

// A point is a conductivity, some seconds before the latest.
type point struct{ age, value float64 }

func (t trend) points() []point {
	points := make([]point, min(len(t), mostPoints))
	for i := range points {
		group := t[i*len(t)/len(points) : (i+1)*len(t)/len(points)]
		for _, s := range group {
			points[i].age += (t.latest().at - s.at).Seconds() / float64(len(group))
			points[i].value += float64(s.Conductivity-t[0].Conductivity) / float64(len(group))
		}
	}
	return points
}

// A fit is the multiple of a shape that, with a constant, comes closest to some points.
type fit struct {
	size   float64 // without its sign
	misfit float64 // the sum of the squares of what is left
	weight float64 // size is off by the points' noise over the root of this
}

func fitShape(points []point, shape func(age float64) float64) fit {
	var sumX, sumY, xx, xy, yy float64
	for _, p := range points {
		x, y := shape(p.age), p.value
		sumX, sumY, xx, xy, yy = sumX+x, sumY+y, xx+x*x, xy+x*y, yy+y*y
	}
	n := float64(len(points))
	xx, xy, yy = xx-sumX*sumX/n, xy-sumX*sumY/n, yy-sumY*sumY/n
	return fit{size: math.Abs(xy / xx), misfit: max(0, yy-xy*xy/xx), weight: xx}
}

// slope returns how much t rises or falls in a second.
func (t trend) slope() (slope, standardError float64) {
	points := t.points()
	line := fitShape(points, func(age float64) float64 { return age })
	return line.size, math.Sqrt(line.misfit / float64(len(points)-2) / line.weight)
}

// isLevel reports whether chance explains what slope t has.
func (t trend) isLevel() bool {
	slope, standardError := t.slope()
	return slope <= 3*standardError
}

// leftToSettle returns the most change that is still to come on any settling curve
// which fits t to within so many standard errors.
func (t trend) leftToSettle(standardErrors float64) float64 {
	points := t.points()
	if len(points) < 2*minSteadyReadings {
		return math.Inf(1)
	}
	var curves []fit
	best := math.Inf(1)
	for constant := slowestSettling; constant >= max(quickestSettling, t.span().Seconds()/100); constant /= 1.2 {
		curve := fitShape(points, func(age float64) float64 { return math.Exp(age / constant) })
		curves, best = append(curves, curve), min(best, curve.misfit)
	}
	variance := max(best/float64(len(points)-3), math.Pow(t.step()/2, 2)) // a staircase fits many curves
	left := 0.0
	for _, curve := range curves {
		if room := best + standardErrors*standardErrors*variance - curve.misfit; room >= 0 {
			left = max(left, curve.size+math.Sqrt(room/curve.weight))
		}
	}
	return left
}

// flickers reports whether t goes back and forth between two values, which pins
// the true one between them.
func (t trend) flickers() bool {
	for i, s := range t[2:] {
		if s.Conductivity != t[i].Conductivity {
			return false
		}
	}
	return t[0].Conductivity != t[1].Conductivity
}

// step returns the manual's resolution, or 1 if t shows a finer one.
func (t trend) step() float64 {
	inStepsOf := func(step float64) bool {
		return !slices.ContainsFunc(t, func(s sample) bool { return math.Mod(float64(s.Conductivity), step) != 0 })
	}
	switch {
	case t[0].Conductivity > 10000 && inStepsOf(50):
		return 50
	case inStepsOf(10):
		return 10
	}
	return 1
}
