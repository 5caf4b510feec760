package e90dtu_test

import (
	"context"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/sim"
	"github.com/modbuskit/modbuskit/units"
)

// The readings of what the manual leaves open.
var (
	readBacks = map[string]radioOptions{"reads stored": nil, "reads running": {sim.E90DTUReadsRunning()}}
	holeKinds = map[string]radioOptions{"holes answered": nil, "holes refused": {sim.E90DTUStrictReads()}, "holes ignored": {sim.E90DTUSilentHoles()}}
)

// underEach runs f in a bubble for each of the readings.
func underEach(t *testing.T, readings map[string]radioOptions, f func(*testing.T, radioOptions)) {
	for name, opts := range readings {
		inBubble(t, name, func(t *testing.T) { f(t, opts) })
	}
}

// A layout describes a farm.
type layout struct {
	remotes int          // at units 2 and up; two unless given
	all     radioOptions // for every radio
	aimed   bool         // the host is in fixed-point mode at FFFFH, and remote n is at address 100+n
	twins   bool         // every probe is unit 50, and not 10+n
	linked  bool         // a real link leads to the host
}

// A farm is a host, and remotes with a probe each. Remote n's reads 1000+n µS/cm.
type farm struct {
	layout
	*site
	radios map[uint8]*sim.E90DTU
	probes map[uint8]*sim.ECTDS10
	tanks  map[uint8]*sim.Bus
}

func newFarm(t *testing.T, l layout) *farm {
	host := slices.Clone(l.all)
	if l.aimed {
		host = append(host, fixedPoint, loraAddress(0xFFFF))
	}
	f := &farm{
		layout: l, site: &site{hostRadio: sim.NewE90DTU(hostUnit, host...)},
		radios: map[uint8]*sim.E90DTU{}, probes: map[uint8]*sim.ECTDS10{}, tanks: map[uint8]*sim.Bus{},
	}
	radios := []*sim.E90DTU{f.hostRadio}
	for n := uint8(2); int(n) < 2+max(l.remotes, 2); n++ {
		opts := append(slices.Clone(l.all), sim.E90DTUInMode(sim.E90DTURemote))
		if l.aimed {
			opts = append(opts, loraAddress(100+uint16(n)))
		}
		radio, probe := sim.NewE90DTU(n, opts...), sim.NewECTDS10(f.probe(n))
		t.Cleanup(radio.PowerOff)
		probe.SetConductivity(tank(n))
		f.radios[n], f.probes[n], f.tanks[n], radios = radio, probe, sim.NewBus(radio, probe), append(radios, radio)
	}
	f.air, f.near = sim.NewAir(radios...), sim.NewBus(f.hostRadio)
	if f.faults = modbustest.NewFaulty(f.near); l.linked {
		f.faults = modbustest.NewFaulty(linkTo(t, f.near))
	}
	f.line = modbustest.NewRecorder(f.faults)
	f.restartProgram()
	return f
}

func (f *farm) restartProgram() { f.host = e90dtu.New(f.line, hostUnit) }

func (f *farm) units() []uint8 { return slices.Sorted(maps.Keys(f.radios)) }

func tank(remote uint8) units.MicrosiemensPerCm { return 1000 + units.MicrosiemensPerCm(remote) }

func (f *farm) probe(remote uint8) uint8 {
	if f.twins {
		return 50
	}
	return 10 + remote
}

// read asks the probe behind remote, through a path from Path.
func (f *farm) read(ctx context.Context, remote uint8) (units.MicrosiemensPerCm, error) {
	return ectds10.New(f.host.Path(remote), f.probe(remote)).ReadConductivity(ctx)
}

func (f *farm) wantTanks(t *testing.T, remotes ...uint8) {
	t.Helper()
	for _, n := range remotes {
		expect.Value(t, tank(n))(f.read(t.Context(), n))
	}
}

// trips returns how many requests have gone on the air, and starts the count anew.
func (f *farm) trips() int {
	defer f.line.Reset()
	return len(f.line.Exchanges()) - f.requests(hostUnit)
}

// reboot restarts a remote through a path, and waits until it is back.
func reboot(t *testing.T, path *e90dtu.Path) {
	t.Helper()
	expect.OK(t, path.Remote().Reboot(t.Context()))
	time.Sleep(time.Second)
}

// answers reports whether the remote hears the host, asked past the driver.
func (f *farm) answers(t *testing.T, remote uint8) bool {
	req := modbus.Request{Unit: remote, Function: 3, Data: []byte{0x07, 0xE8, 0, 1}, Timeout: time.Minute}
	if f.aimed {
		channel, err := e90dtu.New(f.near, hostUnit).ReadChannel(t.Context())
		expect.OK(t, err)
		req.Prefix = []byte{0, 100 + remote, byte(channel)}
	}
	return second(f.near.RoundTrip(t.Context(), req)) == nil
}

// inStep reports whether the remote answers, also after a power cycle.
func (f *farm) inStep(t *testing.T, remote uint8) bool {
	now := f.answers(t, remote)
	f.radios[remote].PowerCycle()
	return now && f.answers(t, remote)
}

// atPacket makes the air call f with each packet's number, from 0, and lose those
// for which it returns true.
func (f *farm) atPacket(lose func(n int) bool) (count *int) {
	count = new(int)
	f.air.SetLoss(func() bool {
		*count++
		return lose(*count - 1)
	})
	return count
}
