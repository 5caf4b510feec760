package e90dtu

import (
	"fmt"
	"strings"
)

// A RetuneError says where a failed [Device.Retune] or [Device.RetuneAll] has left
// the radios.
type RetuneError struct {
	Old, New Tuning

	// Current is the tuning that the host has been left on, or nil if the host
	// stopped answering. It is Old or New, or after Retune a mix of them that the
	// remote runs on and could not be moved from.
	Current *Tuning

	// Found says that every remote answered on Current. If Retune's did not,
	// Current is New once the reboot may have reached it, and otherwise Old.
	Found bool

	// Settled says that they have also stored Current, so all works and survives
	// a restart. If it is false, make the same call again as soon as they can be
	// reached. After Retune that may take putting the host on Old first.
	Settled bool

	Err error // what went wrong

	// Strings keep the struct comparable.
	astray  string // a byte for each unit
	details string // what is wrong with each, after RetuneAll
	all     bool
}

// Astray returns the units of the remotes that are not known to run on Current and
// to have stored it.
func (e *RetuneError) Astray() []uint8 { return []uint8(e.astray) }

// Error gives the cause, and then the state of the radios.
func (e *RetuneError) Error() string {
	if e.Current == nil {
		return fmt.Sprintf("%v; the host does not answer, and each radio may be on the old tuning (%v), the new (%v) or a mix%s", e.Err, e.Old, e.New, e.details)
	}
	switch which := fmt.Sprintf("%s (%v)", e.name(*e.Current), *e.Current); {
	case e.all && e.Settled:
		return fmt.Sprintf("%v; all radios work on %s", e.Err, which)
	case e.all:
		return fmt.Sprintf("%v; the host is on %s%s; make the same retune again once all can be reached", e.Err, which, e.details)
	case e.Settled:
		return fmt.Sprintf("%v; the pair works on %s", e.Err, which)
	case e.Found:
		return fmt.Sprintf("%v; the remote answered on %s, and the host is on that; retune again before the remote restarts, or what it has stored may cut it off", e.Err, which)
	default:
		return fmt.Sprintf("%v; the remote answers on neither tuning, and the host is on %s; retune again once it can be reached", e.Err, which)
	}
}

// Unwrap returns the cause.
func (e *RetuneError) Unwrap() error { return e.Err }

func (e *RetuneError) name(t Tuning) string {
	switch t {
	case e.Old:
		return "the old tuning"
	case e.New:
		return "the new tuning"
	}
	return "a mix of the old and the new tuning"
}

// failure describes the radios, with the host on current unless that is nil.
func (r *retune) failure(cause error, current *Tuning) *RetuneError {
	e := &RetuneError{Old: r.old, New: r.wanted, Current: current, Found: current != nil, Err: cause, all: r.all}
	var details []string
	for _, m := range r.members {
		state := "may have stored another tuning, and be cut off by a restart"
		switch {
		case current == nil:
			state = "cannot be asked"
		case m.lost:
			state, e.Found = "does not answer", false
		case m.at != *current:
			state, e.Found = "is on "+e.name(m.at), false
		case m.done:
			continue
		}
		e.astray += string([]byte{m.path.unit})
		details = append(details, fmt.Sprintf("; unit %d is astray: it %s", m.path.unit, state))
	}
	e.Settled = e.astray == ""
	if r.all {
		e.details = strings.Join(details, "")
	}
	return e
}
