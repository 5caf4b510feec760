package ectds10

import (
	"math"
	"slices"
	"sort"
	"time"
)

// slowestSettling is the time constant that a trend is taken to have until the
// readings show it to be shorter.
const slowestSettling = 400 * time.Second

// A sample is a conductivity, and its time since the first.
type sample struct {
	at    time.Duration
	value float64
}

// A trend is samples in order of time.
type trend []sample

// since returns the samples from the last one at or before start.
func (t trend) since(start time.Duration) trend {
	return t[max(0, sort.Search(len(t), func(i int) bool { return t[i].at > start })-1):]
}

func (t trend) span() time.Duration { return t[len(t)-1].at - t[0].at }

// slope returns the change in a second by least squares, and its standard error.
// t needs three samples.
func (t trend) slope() (slope, standardError float64) {
	n := float64(len(t))
	var sumX, sumY, xx, xy, yy float64
	for _, s := range t {
		x, y := (s.at - t[0].at).Seconds(), s.value-t[0].value
		sumX, sumY, xx, xy, yy = sumX+x, sumY+y, xx+x*x, xy+x*y, yy+y*y
	}
	xx, xy, yy = xx-sumX*sumX/n, xy-sumX*sumY/n, yy-sumY*sumY/n
	slope = xy / xx
	return slope, math.Sqrt(max(0, yy-slope*xy) / (n - 2) / xx)
}

// isLevel reports whether chance explains what slope t has.
func (t trend) isLevel() bool {
	slope, standardError := t.slope()
	return math.Abs(slope) <= 3.5*standardError
}

// rate returns how fast the value may be changing, in a second: its slope, and
// what noise or the probe's steps could hide.
func (t trend) rate() float64 {
	slope, standardError := t.slope()
	if t.flickers() {
		return math.Abs(slope)
	}
	return math.Abs(slope) + max(3*standardError, t.step()/t.span().Seconds())
}

// flickers reports whether t goes back and forth between two values, which pins
// the true one between them.
func (t trend) flickers() bool {
	seen, changes := map[float64]bool{t[0].value: true}, 0
	for i, s := range t[1:] {
		if seen[s.value] = true; s.value != t[i].value {
			changes++
		}
	}
	return len(seen) == 2 && 3*changes > 2*len(t)
}

// step returns the manual's resolution, or zero if t shows a finer one.
func (t trend) step() float64 {
	inStepsOf := func(step float64) bool {
		return !slices.ContainsFunc(t, func(s sample) bool { return math.Mod(s.value, step) != 0 })
	}
	switch {
	case t[0].value > 10000 && inStepsOf(50):
		return 50
	case inStepsOf(10):
		return 10
	}
	return 0
}

// timeConstant returns that of the settling, with a margin. It is
// measured if the last three quarters of t slow down one after another, from a
// change of at least clearChange.
func (t trend) timeConstant(clearChange float64) time.Duration {
	const margin = 1.5
	quarter := t.span() / 4
	var rates [3]float64
	for i := range rates {
		part := t.since(t[0].at + time.Duration(i+1)*quarter)
		part = part[:len(part)-len(part.since(t[0].at+time.Duration(i+2)*quarter))+1]
		if len(part) < minSteadyReadings {
			return slowestSettling
		}
		slope, _ := part.slope()
		rates[i] = math.Abs(slope)
	}
	slowing := min(rates[0]/rates[1], rates[1]/rates[2])
	if measured := slowing > 1 && rates[0]*quarter.Seconds() >= clearChange; !measured { // never with a NaN
		return slowestSettling
	}
	seconds := min(margin*quarter.Seconds()/math.Log(slowing), slowestSettling.Seconds())
	return time.Duration(seconds * float64(time.Second))
}
