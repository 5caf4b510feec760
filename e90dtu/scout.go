package e90dtu

import (
	"context"
	"errors"
	"math/bits"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// The wait for a dead remote holds the line. So after its first silences it gets
// the whole wake-up margin ever more rarely.
const (
	patientEvery = 16 // silences
	patientAfter = 20 * time.Minute
)

// An absence is how long a remote has left its scouts unanswered.
type absence struct {
	silences   uint
	lastWaited time.Time // for the whole margin
}

// takeMargin reports whether the next request gets the whole margin.
func (a *absence) takeMargin(now time.Time) bool {
	doubled := a.silences < patientEvery && bits.OnesCount(a.silences) <= 1
	due := doubled || a.silences%patientEvery == 0 || now.Sub(a.lastWaited) >= patientAfter
	if due {
		a.lastWaited = now
	}
	return due
}

// scout returns a driver for the remote that relies on nothing known of it.
func (p *Path) scout() *Device { return p.scoutAt(BroadcastAddress) } // only the remote has its unit

// scoutAt is scout for one LoRa address, where the target is the remote's own.
func (p *Path) scoutAt(address uint16) *Device {
	return p.remoteOn(modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		s := p.patientSettings()
		p.site.do(func() {
			if p.seeksAddress() {
				s.Target = s.Target.at(address)
			}
			if p.lazy && !modbus.IsUrgent(ctx) && !p.far.absence.takeMargin(time.Now()) {
				s.EarlyWakeUp = min(s.EarlyWakeUp, p.far.likelyWakeUp())
			}
		})
		resp, err := p.askRadio(ctx, s, req)
		if errors.Is(err, modbus.ErrTimeout) {
			p.site.do(func() { p.far.absence.silences++ })
		}
		return resp, err
	}))
}

// patientSettings allows for a remote that wakes up later than is known.
func (p *Path) patientSettings() PathSettings {
	s := p.Settings()
	s.EarlyWakeUp = max(s.EarlyWakeUp, p.options.margin)
	return s
}

// likelyWakeUp takes a remote that has not been read to be set up like the other
// radios of its site. It needs the site's lock.
func (r *remote) likelyWakeUp() time.Duration {
	longest := r.earlyWakeUp()
	if r.surveyed {
		return longest
	}
	for _, other := range r.site.others(r) {
		longest = max(longest, other.earlyWakeUp())
	}
	return max(longest, time.Duration(r.site.image[regEarlyWakeUp.Addr])*time.Millisecond)
}
