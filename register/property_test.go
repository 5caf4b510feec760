package register_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/register"
)

var seeds = flag.Uint64("seeds", 1500, "how many random layouts to try")

// A layout is values in any order, which may overlap, and a reader's limits.
type layout struct {
	values           []run
	maxRead, maxHole int
}

func randomLayout(rng *rand.Rand) layout {
	l := layout{maxRead: 4 + rng.IntN(30), maxHole: rng.IntN(8)}
	for range 1 + rng.IntN(8) {
		start := rng.IntN(32)
		l.values = append(l.values, run{start, start + 1<<rng.IntN(3)})
	}
	return l
}

func (l layout) reader(m *meter) *register.Reader {
	return readerOn(m, register.WithMaxRead(uint16(l.maxRead)), register.WithMaxHole(uint16(l.maxHole)))
}

func (l layout) uses(addr int) bool {
	return slices.ContainsFunc(l.values, func(v run) bool { return v.start <= addr && addr < v.end })
}

func (l layout) allows(r run) bool {
	hole := 0
	for a := r.start; a < r.end && hole <= l.maxHole; a++ {
		if hole++; l.uses(a) {
			hole = 0
		}
	}
	return hole <= l.maxHole && r.end-r.start <= l.maxRead
}

// bruteForce tries every way to share the values out among requests.
func (l layout) bruteForce(m *meter) (requests, registers int) {
	const request = 1000 // costs more than all registers
	alone, best := make([]int, 1<<len(l.values)), make([]int, 1<<len(l.values))
	for set := 1; set < len(best); set++ {
		r := run{math.MaxInt32, 0}
		for i, v := range l.values {
			if set>>i&1 == 1 {
				r = run{min(r.start, v.start), max(r.end, v.end)}
			}
		}
		if alone[set] = 100 * request; l.allows(r) && !m.refuses(r) {
			alone[set] = request + r.end - r.start
		}
		best[set] = alone[set]
		for part := set; part > 0; part = (part - 1) & set {
			best[set] = min(best[set], alone[part]+best[set&^part])
		}
	}
	return best[len(best)-1] / request, best[len(best)-1] % request
}

func (l layout) read(t *testing.T, seed uint64, r *register.Reader, m *meter) (asked []run, refusals int) {
	t.Helper()
	err := readRuns(t.Context(), r, l.values)
	asked, refusals = m.take()
	if err != nil || slices.ContainsFunc(asked, func(r run) bool { return !l.allows(r) }) {
		t.Fatalf("seed %d, %+v: asked for %v: %v", seed, l, asked, err)
	}
	return asked, refusals
}

func TestPlanMatchesBruteForce(t *testing.T) {
	for seed := range *seeds {
		rng, m := rand.New(rand.NewPCG(seed, 1)), &meter{}
		l := randomLayout(rng)
		r := l.reader(m)
		for range 2 { // what was read before must not matter
			asked, _ := l.read(t, seed, r, m)
			registers := 0
			for _, r := range asked {
				registers += r.end - r.start
			}
			if requests, least := l.bruteForce(m); len(asked) != requests || registers != least {
				t.Fatalf("seed %d, %+v: asked for %v, want %d requests of %d registers", seed, l, asked, requests, least)
			}
			l.values = randomLayout(rng).values
		}
	}
}

func TestLearntPlanMatchesBruteForce(t *testing.T) {
	for seed := range *seeds {
		rng := rand.New(rand.NewPCG(seed, 2))
		l := randomLayout(rng)
		m := &meter{longest: 4 + rng.IntN(20), exception: modbus.Exception(2 + rng.IntN(2))}
		for range rng.IntN(6) {
			if a := rng.IntN(36); !l.uses(a) {
				m.illegal = append(m.illegal, a)
			} else if !slices.ContainsFunc(l.values, (&meter{edges: []int{a}}).refuses) {
				m.edges = append(m.edges, a)
			}
		}
		r, all := l.reader(m), l.values
		for _, l.values = range [][]run{all[:(len(all)+1)/2], all} {
			if first, _ := l.read(t, seed, r, m); len(first) > 3*len(l.values) {
				t.Fatalf("seed %d, %+v on %+v: learning took %v", seed, l, m, first)
			}
			asked, refusals := l.read(t, seed, r, m)
			if requests, _ := l.bruteForce(m); len(asked) != requests || refusals > 0 {
				t.Fatalf("seed %d, %+v on %+v: asked for %v, want %d requests and none refused", seed, l, m, asked, requests)
			}
		}
	}
}
