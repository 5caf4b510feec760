package sim

import (
	"slices"
	"sync"
	"time"
)

// Air is the space between radios. A packet reaches those that are tuned like
// its sender, after its time on the air. Packets do not collide.
type Air struct {
	mu      sync.Mutex
	radios  []*E90DTU
	blocked bool
	lose    func() bool
}

// NewAir puts the radios within range of each other. A radio belongs to one Air.
func NewAir(radios ...*E90DTU) *Air {
	a := &Air{radios: slices.Clone(radios)}
	for _, r := range radios {
		r.locked(func() { r.air = a })
	}
	return a
}

// SetBlocked makes the air lose every packet, or carry them again.
func (a *Air) SetBlocked(blocked bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.blocked = blocked
}

// SetLoss makes the air ask lose about each packet, requests and replies alike,
// one at a time. A packet that it returns true for reaches nobody. lose may
// power radios off and on, and must not use a. Nil loses none.
func (a *Air) SetLoss(lose func() bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lose = lose
}

// An airSignal is what a receiver must share with the sender.
type airSignal struct {
	channel, network, airspeed uint16
	packetLength               int
	worPeriod                  time.Duration // zero with low power off
}

// An airPacket is one transmission.
type airPacket struct {
	data    []byte
	signal  airSignal
	address uint16
	sender  *E90DTU
	wakes   bool // it starts with a wake-up code

	// A Bus hands a reply only to whoever asked, so the way back travels with
	// a request, and then with its answer.
	asker *E90DTU
	reply func([]byte)
}

func (p airPacket) isAnswer() bool { return p.asker != nil && p.asker != p.sender }

func (a *Air) deliver(p airPacket) {
	a.mu.Lock()
	lost := a.lose != nil && a.lose() || a.blocked
	a.mu.Unlock()
	for _, r := range a.radios {
		if !lost && r != p.sender && (!p.isAnswer() || r == p.asker) {
			r.hear(p)
		}
	}
}

// airCosts is the time for a packet and for each of its bytes, by airspeed
// code. It is fitted to calculated figures, serial time at 9600 baud included.
var airCosts = map[uint16]struct{ packet, perByte time.Duration }{
	2: {137 * time.Millisecond, 6563 * time.Microsecond},
	3: {72 * time.Millisecond, 4643 * time.Microsecond},
	4: {38 * time.Millisecond, 3545 * time.Microsecond},
	5: {14 * time.Millisecond, 2594 * time.Microsecond},
	6: {9 * time.Millisecond, 2402 * time.Microsecond},
	7: {7 * time.Millisecond, 2299 * time.Microsecond},
}

func (p airPacket) duration() time.Duration {
	cost := airCosts[p.signal.airspeed]
	d := cost.packet + time.Duration(len(p.data))*cost.perByte
	if p.wakes {
		d += p.signal.worPeriod
	}
	return d
}
