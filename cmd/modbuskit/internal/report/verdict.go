package report

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Verdict is what reading has shown of an assumption.
type Verdict string

// The verdicts. A value that would also fit a rival reading of the manual
// confirms nothing, and silence contradicts nothing.
const (
	Confirmed    Verdict = "confirmed"
	Contradicted Verdict = "contradicted"
	NotTestable  Verdict = "not testable"
)

type assumption struct {
	text  string
	check check
}

type check func(readings) result

type result struct {
	verdict Verdict
	seen    string
}

func (r result) of(assumption string) Finding { return Finding{assumption, r.verdict, r.seen} }

func confirmed(seen string) result    { return result{Confirmed, seen} }
func contradicted(seen string) result { return result{Contradicted, seen} }
func open(seen string) result         { return result{NotTestable, seen} }

// takes is the check of what no read can show.
func takes(what string) check {
	return func(readings) result { return open("It takes " + what) }
}

var takesWrite = takes("a write")

// given judges the values of s, if they were read.
func (r readings) given(s span, judge func(values []uint16) result) result {
	if values := r.get(s); values != nil {
		return judge(values)
	}
	why, _ := r.missing(s)
	return open(why)
}

// located is given for an assumption about where s is, which a refusal contradicts.
func (r readings) located(s span, judge func(values []uint16) result) result {
	if why, refused := r.missing(s); refused && r.get(s) == nil {
		return contradicted(why)
	}
	return r.given(s, judge)
}

// answers checks that the device serves s in one request.
func answers(s span) check {
	return func(r readings) result {
		return r.located(s, func(v []uint16) result {
			seen := fmt.Sprintf("The read of %v was answered", s)
			if isBlank(v) {
				return open(seen + ", but as an unused address may be")
			}
			return confirmed(seen)
		})
	}
}

// codes checks the meaning of a register's codes, which end at highest. A read
// can show only that there are others.
func codes(addr, highest uint16) check {
	return func(r readings) result {
		return r.given(holding(addr, 1), func(v []uint16) result {
			seen := fmt.Sprintf("0x%04X holds %d", addr, v[0])
			switch {
			case v[0] == erased:
				return open(seen + ", as erased memory does")
			case v[0] > highest:
				return contradicted(seen + ", which is none of them")
			}
			return open(seen + ", which does not show what it means")
		})
	}
}

// near reports whether got is within a share of want.
func near(got, want, share float64) bool { return math.Abs(got-want) <= share*math.Abs(want) }

// undecoded finds the two forms that drivers give to what they cannot decode.
var undecoded = regexp.MustCompile(`"unknown":"([^"]*)"|"(\w+)":"unknown\(\w+\)"`)

// driverWorks judges the driver's calls as a whole.
func driverWorks(r readings, calls []Call) result {
	var against, missed []string
	for _, c := range calls {
		var code modbus.Exception
		switch err := c.err; {
		case errors.Is(err, modbus.ErrTimeout), errors.As(err, &code) && !isRefusal(code), errors.Is(err, ectds10.ErrTemperatureFault):
			missed = append(missed, c.Name)
		case err != nil:
			against = append(against, c.Name+" failed")
		}
		for _, keys := range undecoded.FindAllSubmatch(c.Value, -1) {
			against = append(against, fmt.Sprintf("%s cannot decode %s%s", c.Name, keys[1], keys[2]))
		}
	}
	switch {
	case against != nil:
		return contradicted(strings.Join(against, "; "))
	case missed != nil:
		return open("There is no value from " + strings.Join(missed, ", "))
	case !r.showAnything():
		return open("Every register is zero or erased")
	}
	return confirmed(fmt.Sprintf("All %d calls gave a value", len(calls)))
}
