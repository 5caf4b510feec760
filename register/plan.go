package register

import "slices"

// A span is the addresses from start up to end, which is not one of them.
type span struct{ start, end int }

func (s span) len() int                 { return s.end - s.start }
func (s span) contains(inner span) bool { return s.start <= inner.start && inner.end <= s.end }
func (s span) overlaps(other span) bool { return s.start < other.end && other.start < s.end }
func (s span) within(outer span) bool   { return outer.contains(s) }

// cover returns the request for values, whose starts and ends rise.
func cover(values []span) span { return span{values[0].start, values[len(values)-1].end} }

// knowledge is what a reader knows of one table. It need not know why a request
// was refused: whether for its length, a hole or a block's edge, any request that
// contains it would be refused too.
//
// Its slices are replaced and never changed, so a copy can be used without a lock.
type knowledge struct {
	longest  int    // the most addresses in a request
	answered []span // none inside another
	refused  []span // none around another
}

// A lesson is what came of one request.
type lesson struct {
	request span
	refused bool
	longest int // what would fit, if a transport has said so
}

// learn believes l over anything older that contradicts it.
func (k *knowledge) learn(l lesson) {
	switch s := l.request; {
	case l.longest > 0:
		k.longest = min(k.longest, l.longest)
	case l.refused && !slices.ContainsFunc(k.refused, s.contains):
		k.answered, k.refused = without(k.answered, s.within), append(without(k.refused, s.within), s)
	case !l.refused && !k.hasAnswered(s):
		k.answered, k.refused = append(without(k.answered, s.contains), s), without(k.refused, s.contains)
	}
}

func without(spans []span, drop func(span) bool) []span {
	return slices.DeleteFunc(slices.Clone(spans), drop)
}

func (k *knowledge) hasAnswered(s span) bool { return slices.ContainsFunc(k.answered, s.within) }

// reach returns how many of values, from the first on, a request is sure to get,
// and how many it may get. One value by itself is always worth asking for.
func (k *knowledge) reach(values []span) (sure, possible int) {
	start := values[0].start
	sureEnd, possibleEnd := start, start+k.longest
	for _, s := range k.answered {
		if s.start <= start {
			sureEnd = max(sureEnd, s.end)
		}
	}
	for _, s := range k.refused {
		if s.start >= start {
			possibleEnd = min(possibleEnd, s.end-1)
		}
	}
	upTo := func(end int) int {
		n, _ := slices.BinarySearchFunc(values, end+1, func(s span, end int) int { return s.end - end })
		return n
	}
	possible = max(1, upTo(possibleEnd))
	return min(upTo(sureEnd), possible), possible
}

// plan returns the fewest requests that may get all values, and of those the ones
// with the fewest registers. Where the device has refused something, requests that
// it has answered come before shorter ones, or each call would try new ones.
func (k *knowledge) plan(values []span) []span {
	type choice struct {
		cost  [3]int // requests, untried requests, registers
		first int    // values in the first request
	}
	wary := slices.ContainsFunc(k.refused, cover(values).contains)
	best := make([]choice, len(values)+1) // for the values from each index on
	for i := len(values) - 1; i >= 0; i-- {
		sure, possible := k.reach(values[i:])
		// Leaving more values for later never saves a request.
		for n := possible; n > 0 && best[i+n].cost[0] == best[i+possible].cost[0]; n-- {
			cost := best[i+n].cost
			cost[0]++
			if wary && n > sure {
				cost[1]++
			}
			cost[2] += cover(values[i : i+n]).len()
			if n == possible || slices.Compare(cost[:], best[i].cost[:]) < 0 {
				best[i] = choice{cost, n}
			}
		}
	}
	requests := make([]span, 0, best[0].cost[0])
	for i := 0; i < len(values); i += best[i].first {
		requests = append(requests, cover(values[i:i+best[i].first]))
	}
	return requests
}
