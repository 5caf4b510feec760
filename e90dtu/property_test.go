package e90dtu_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

var seeds = flag.Int("seeds", 40, "how many sites TestRandomSites makes up")

// weather is what goes wrong on a farm, by the numbers of the packets.
type weather struct {
	loss          float64
	outage, lasts int
	cycles        map[int]uint8 // who restarts when
	dead          uint8         // 0 for none
	dies          int
}

func randomWeather(random *rand.Rand, f *farm) weather {
	const packets = 120 // about as many as a retune takes
	anyRemote := func() uint8 { return f.units()[random.IntN(len(f.radios))] }
	w := weather{loss: 0.05 * float64(random.IntN(5)), cycles: map[int]uint8{}}
	if random.IntN(3) == 0 {
		w.outage, w.lasts = random.IntN(packets), []int{8, 40, 1 << 30}[random.IntN(3)]
	}
	for range random.IntN(4) {
		w.cycles[random.IntN(packets)] = anyRemote()
	}
	if random.IntN(3) == 0 {
		w.dead, w.dies = anyRemote(), random.IntN(packets)
	}
	return w
}

// begin lets the weather loose. end clears the air, and brings the dead back.
func (w weather) begin(random *rand.Rand, f *farm) (end func()) {
	died := false
	f.atPacket(func(n int) bool {
		if unit, ok := w.cycles[n]; ok && (unit != w.dead || !died) {
			f.radios[unit].PowerCycle()
		}
		if w.dead != 0 && n == w.dies {
			died = true
			f.radios[w.dead].PowerOff()
		}
		return random.Float64() < w.loss || n >= w.outage && n-w.outage < w.lasts
	})
	return func() {
		if f.air.SetLoss(nil); died {
			f.radios[w.dead].PowerCycle()
		}
	}
}

func randomFarm(t *testing.T, random *rand.Rand) *farm {
	l := layout{remotes: 4, aimed: random.IntN(2) == 0, linked: random.IntN(3) == 0}
	l.twins = l.aimed
	for _, choices := range [][]radioOptions{
		{nil, {sim.E90DTUReadsRunning()}},
		{nil, nil, {sim.E90DTUStrictReads()}, {sim.E90DTUSilentHoles()}},
		{nil, nil, {sim.E90DTUSilentRestart()}},
		{nil, {asleep}},
	} {
		l.all = append(l.all, choices[random.IntN(len(choices))]...)
	}
	return newFarm(t, l)
}

// readAll reads every tank at once. A read may fail, but never gives another tank's value.
func (f *farm) readAll(ctx context.Context, t *testing.T) {
	var readers sync.WaitGroup
	for _, n := range f.units() {
		readers.Go(func() {
			for range 4 {
				if got, err := f.read(ctx, n); err == nil && got != tank(n) {
					t.Errorf("the path to remote %d read %v", n, got)
				}
			}
		})
	}
	readers.Wait()
}

func TestRandomSites(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*seeds) {
		inBubble(t, fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			f, ctx := randomFarm(t, random), t.Context()

			end := randomWeather(random, f).begin(random, f)
			f.readAll(ctx, t)
			end()
			time.Sleep(10 * time.Minute)
			f.wantTanks(t, f.units()...)
			if !f.aimed {
				expect.Error(t, second(ectds10.New(f.host.Path(3), f.probe(2)).ReadConductivity(ctx)), modbus.ErrInvalid, "through remote 2")
			}

			w := randomWeather(random, f)
			end = w.begin(random, f)
			var readers sync.WaitGroup
			readers.Go(func() { f.readAll(ctx, t) })
			err := retuneAll(ctx, f)
			readers.Wait()
			end()
			astray := f.wantTruth(t, err, f.units()...)
			if err != nil && !errors.As(err, new(*e90dtu.RetuneError)) {
				t.Errorf("got %v, want a RetuneError", err)
			}
			if w.lasts <= 8 && slices.ContainsFunc(astray, func(n uint8) bool { return n != w.dead }) {
				t.Errorf("the living are split in %+v: %v", w, err)
			}
			f.wantFinished(t)
			f.wantTanks(t, f.units()...)

			end = randomWeather(random, f).begin(random, f)
			_, err = f.host.Retune(ctx, 2, edit(func(t *e90dtu.Tuning) { t.Network, t.Airspeed = 8, e90dtu.Airspeed9600 }))
			end()
			f.wantTruth(t, err, 2)
		})
	}
}
