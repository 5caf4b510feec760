package recovery

import (
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
)

const ms = time.Millisecond

var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// A story is what has happened to a unit, on a clock that only it moves.
type story struct {
	*Unit
	now    time.Time
	calls  match.Call
	learnt []string
}

func newStory() *story {
	s := &story{now: epoch}
	s.Unit = NewUnit(new(Address), func(fact string) { s.learnt = append(s.learnt, fact) })
	return s
}

func (s *story) call() *Call {
	s.calls++
	return &Call{ID: s.calls, CanProbe: true, CanRetry: true, Timeout: time.Second, Horizon: 6 * time.Second}
}

func (s *story) pass(d time.Duration) { s.now = s.now.Add(d) }

func (s *story) unanswered(action Action) {
	s.Sent(s.now, s.call(), action)
	s.pass(time.Second)
}

func (s *story) answered(action Action, a match.Answer) {
	s.Sent(s.now, s.call(), action)
	if a.Latest, a.Probe = true, action != Send; !a.Owing {
		a.Sent = s.now
	}
	s.pass(10 * ms)
	s.Heard(s.now, s.now, a)
}

type event func(*story)

func lost(s *story)          { s.unanswered(Send) }
func probeLost(s *story)     { s.unanswered(Probe) }
func inTime(s *story)        { s.answered(Send, match.Answer{}); s.pass(time.Second) }
func probeAnswered(s *story) { s.answered(Probe, match.Answer{}); s.pass(time.Second) }
func oneBehind(s *story) {
	s.answered(Send, match.Answer{Behind: true, Owing: true})
	s.pass(time.Second)
}
func probeRefused(s *story) { s.answered(Probe, match.Answer{Refusal: true, Owing: true}) }

func refusedBehind(s *story) {
	s.answered(Send, match.Answer{Behind: true, Owing: true, Refusal: true})
	s.pass(time.Second)
}

// The doubts, as of a given moment.
func none(time.Time) match.Doubt            { return match.Doubt{} }
func refusalOnly(now time.Time) match.Doubt { return match.Doubt{Refusal: now.Add(5 * time.Second)} }

func lookAlike(now time.Time) match.Doubt {
	return match.Doubt{Reply: now.Add(5 * time.Second), Refusal: now.Add(5 * time.Second)}
}

func elsewhere(now time.Time) match.Doubt {
	d := lookAlike(now)
	d.Elsewhere = true
	return d
}

func TestStatesAndSteps(t *testing.T) {
	// The steps of a read, a write, a write with 100 ms, and an urgent write.
	var (
		allGo      = [4]Action{Send, Send, Send, Send}
		probeFirst = [4]Action{Probe, Probe, Probe, Send}
		waitOut    = [4]Action{Wait, Wait, Send, Send}
	)
	for _, tc := range []struct {
		name     string
		past     []event
		doubt    func(time.Time) match.Doubt
		noProbes bool
		state    State // towards the read
		steps    [4]Action
	}{
		{"new", nil, none, false, InStep, allGo},
		{"dead, and its debts have expired", []event{lost, probeLost}, none, false, InStep, allGo},
		{"one lost request", []event{inTime, lost}, lookAlike, false, InDoubt, probeFirst},
		{"one lost request of another length", []event{lost}, refusalOnly, false, InStep, allGo},
		{"a probe lost too", []event{lost, probeLost}, lookAlike, false, Silent, allGo},
		{"dead for long", []event{lost, probeLost, lost, lost, lost}, lookAlike, false, Silent, allGo},
		{"back from the dead", []event{lost, probeLost, oneBehind}, lookAlike, false, InDoubt, probeFirst},
		{"ignores probes", []event{lost, probeLost, oneBehind, probeLost}, lookAlike, false, OutOfStep, waitOut},
		{"ignores probes, and has died", []event{lost, probeLost, oneBehind, probeLost, lost, lost}, lookAlike, false, Silent, allGo},
		{"has answered a probe since", []event{oneBehind, probeLost, oneBehind, probeAnswered, lost, probeLost}, lookAlike, false, Silent, allGo},
		{"probes are off", []event{lost}, lookAlike, true, OutOfStep, waitOut},
		{"probes are off, and it is dead", []event{lost, lost}, lookAlike, true, Silent, allGo},
		{"probes are off, and it is back", []event{lost, lost, oneBehind}, lookAlike, true, OutOfStep, waitOut},
		{"one refusal behind", []event{lost, refusedBehind}, refusalOnly, false, InStep, allGo},
		{"keeps refusing", []event{lost, refusedBehind, refusedBehind}, refusalOnly, false, InDoubt, probeFirst},
		{"refuses probes too", []event{lost, refusedBehind, refusedBehind, probeRefused}, refusalOnly, false, OutOfStep, [4]Action{Wait, Probe, Probe, Send}},
		{"has stopped refusing", []event{lost, refusedBehind, refusedBehind, inTime, lost}, refusalOnly, false, InStep, allGo},
		{"a namesake owes", nil, elsewhere, false, OutOfStep, [4]Action{Wait, Send, Send, Send}},
		{"a namesake owes, and has spoilt a write", []event{oneBehind}, elsewhere, false, OutOfStep, waitOut},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var steps [4]Action
			for i := range steps {
				s := newStory()
				for _, happen := range tc.past {
					happen(s)
				}
				c := s.call()
				c.Read, c.Urgent, c.CanProbe = i == 0, i == 3, !tc.noProbes
				if i == 2 {
					c.Deadline = s.now.Add(100 * ms)
				}
				step := s.Next(s.now, c, tc.doubt(s.now))
				if steps[i] = step.Action; c.Read && step.State != tc.state {
					t.Errorf("the unit is %v, want %v", step.State, tc.state)
				}
			}
			if steps != tc.steps {
				t.Errorf("the steps are %v, want %v", steps, tc.steps)
			}
		})
	}
}

func TestAWaitEndsWhateverIsSentMeanwhile(t *testing.T) {
	for read, want := range map[bool]Action{true: GiveUp, false: Send} {
		s := newStory()
		lost(s)
		c := s.call()
		c.Read, c.CanProbe = read, false
		ends := s.Next(s.now, c, lookAlike(s.now)).At
		s.pass(3 * time.Second)
		if step := s.Next(s.now, c, lookAlike(s.now)); step.Action != Wait || !step.At.Equal(ends) {
			t.Errorf("after another write: %v until %v, want a wait until %v", step.Action, step.At, ends)
		}
		if step := s.Next(ends, c, lookAlike(ends)); step.Action != want {
			t.Errorf("at its end, with read %v: %v, want %v", read, step.Action, want)
		}
	}
}

// A strike is a frame that follows a reply at once and is lost, and its repeat.
func strike(s *story) { lost(s); s.answered(Send, match.Answer{}) }
func quick(s *story)  { s.answered(Send, match.Answer{}) }

func TestWhatTeachesAPause(t *testing.T) {
	noisyStrike := func(s *story) { lost(s); s.Disturbed(); quick(s) }
	ignoredProbe := func(s *story) { probeLost(s); quick(s) }
	rest := func(s *story) { s.pass(time.Second) }
	for name, tc := range map[string]struct {
		past []event
		want bool
	}{
		"one strike":                       {[]event{strike}, false},
		"two":                              {[]event{strike, strike}, true},
		"two, with a quick answer between": {[]event{strike, quick, strike}, false},
		"two, of a unit that was quick":    {[]event{quick, strike, strike}, false},
		"five, of such a unit":             {[]event{quick, strike, strike, strike, strike, strike}, true},
		"losses after a rest":              {[]event{rest, strike, rest, strike}, false},
		"outages":                          {[]event{lost, strike, lost, strike}, false},
		"noise":                            {[]event{noisyStrike, noisyStrike}, false},
		"ignored probes":                   {[]event{ignoredProbe, ignoredProbe}, false},
		"a quick answer afterwards":        {[]event{strike, strike, quick}, false},
	} {
		s := newStory()
		quick(s)
		for _, happen := range tc.past {
			happen(s)
		}
		if s.NeedsPause() != tc.want {
			t.Errorf("%s: a pause is %v, want %v; the trace has %q", name, s.NeedsPause(), tc.want, s.learnt)
		}
	}
}

func TestAPauseThatNoProbeCanTryIsTriedByARead(t *testing.T) {
	s := newStory()
	for _, happen := range []event{quick, strike, strike} {
		happen(s)
	}
	var held []bool
	for _, after := range []time.Duration{time.Minute, 10 * time.Minute} {
		s.pass(after)
		s.Heard(s.now, s.now, match.Answer{})
		c := s.call()
		c.Read, c.CanProbe = true, false
		held = append(held, s.Next(s.now, c, match.Doubt{}).At.After(s.now))
	}
	if !slices.Equal(held, []bool{true, false}) {
		t.Errorf("reads are held back: %v; want only the first", held)
	}
}
