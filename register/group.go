package register

import (
	"context"
	"errors"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A group is one call's reading of values that are close enough to share requests.
type group struct {
	reader *Reader
	table  table
	values []span

	known   knowledge // the reader's, and the lessons
	lessons []lesson
	replies replies
}

// An outcome is what came of a request that has not failed the call.
type outcome uint8

const (
	answered outcome = iota
	refused          // see isRefusal
	tooLong          // for a transport that says what would fit
)

func (g *group) read(ctx context.Context) error {
	for _, request := range g.known.plan(g.values) {
		if g.replies.find(request) != nil {
			continue
		}
		proven := g.known.hasAnswered(request)
		result, err := g.ask(ctx, request)
		if err == nil && result == refused && proven { // one stray exception must not split it for good
			result, err = g.ask(ctx, request)
		}
		switch {
		case err != nil:
			return err
		case result == tooLong:
			return g.read(ctx)
		case result == refused:
			return g.explore(ctx)
		}
	}
	return nil
}

// explore reads the values in runs, each the longest that the device answers. No
// plan has fewer requests than that, so later calls have nothing left to try.
func (g *group) explore(ctx context.Context) error {
	guess := beforeHole(g.values)
	for rest := g.values; len(rest) > 0; {
		n, err := g.longestRun(ctx, rest, guess)
		if err != nil {
			return err
		}
		// The next run is likely to end as this one did: at its first hole, or at this length.
		if guess = n; n < len(rest) && n == beforeHole(rest) {
			guess = beforeHole(rest[n:])
		}
		rest = rest[n:]
		guess = min(guess, len(rest))
	}
	return nil
}

// beforeHole returns how many values come before the first hole.
func beforeHole(values []span) int {
	n := 1
	for n < len(values) && values[n].start <= values[n-1].end {
		n++
	}
	return n
}

// longestRun reads as many of values as one request can get, and returns how many.
// It starts at guess, and moves away in steps that double until it has overshot.
// From then on it halves what is left.
func (g *group) longestRun(ctx context.Context, values []span, guess int) (int, error) {
	for step := 1; ; step = min(2*step, len(values)) {
		sure, possible := g.known.reach(values)
		if sure == possible && g.replies.find(cover(values[:sure])) != nil {
			return sure, nil
		}
		if guess <= sure || guess > possible {
			guess, step = (sure+possible+1)/2, len(values)
		}
		switch result, err := g.ask(ctx, cover(values[:guess])); {
		case err != nil:
			return 0, err
		case result == answered:
			guess += step
		default:
			guess -= step
		}
	}
}

// ask makes one request, and learns from it.
func (g *group) ask(ctx context.Context, request span) (outcome, error) {
	regs, err := g.fetch(ctx, request)
	var limit *errs.TooLongError
	switch {
	case err == nil:
		g.replies = append(g.replies, reply{request, regs})
		g.learn(lesson{request: request})
		return answered, nil
	case !isRefusal(err):
		return 0, err
	case slices.Contains(g.values, request):
		// This value explains every refusal that included it, and may be back tomorrow.
		g.lessons = slices.DeleteFunc(g.lessons, func(l lesson) bool { return l.refused && l.request.contains(request) })
		return 0, g.reader.failAt(g.table, request, err)
	case errors.As(err, &limit):
		g.learn(lesson{longest: min(int(limit.Most), request.len()-1)})
		return tooLong, nil
	}
	g.learn(lesson{request: request, refused: true})
	return refused, nil
}

// isRefusal reports whether a shorter request may fare better: the device has
// answered with exception 2 or 3, or a transport would not carry it whole. An
// exception that a transport met on its way to the device does not count.
func isRefusal(err error) bool {
	byDevice := errors.Is(err, modbus.ExceptionIllegalAddress) || errors.Is(err, modbus.ExceptionIllegalValue)
	return byDevice && !errors.Is(err, modbus.ErrNotSent) || errors.Is(err, modbus.ErrInvalid)
}

func (g *group) learn(l lesson) {
	g.known.learn(l)
	g.lessons = append(g.lessons, l)
}

// fetch returns a bit as a register of 0 or 1.
func (g *group) fetch(ctx context.Context, s span) ([]uint16, error) {
	c, addr, n := g.reader.client, uint16(s.start), uint16(s.len())
	readBits := c.ReadCoils
	switch g.table {
	case holdingRegisters:
		return c.ReadHoldingRegisters(ctx, addr, n)
	case inputRegisters:
		return c.ReadInputRegisters(ctx, addr, n)
	case discreteInputs:
		readBits = c.ReadDiscreteInputs
	}
	bits, err := readBits(ctx, addr, n)
	regs := make([]uint16, len(bits))
	for i, on := range bits {
		regs[i] = pdu.Bit(on)
	}
	return regs, err
}

type reply struct {
	request span
	regs    []uint16
}

type replies []reply

// find returns s from the latest reply that has all of it, or nil.
func (rs replies) find(s span) []uint16 {
	for _, r := range slices.Backward(rs) {
		if r.request.contains(s) {
			return r.regs[s.start-r.request.start : s.end-r.request.start]
		}
	}
	return nil
}
