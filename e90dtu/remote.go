package e90dtu

import (
	"maps"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/queue"
)

// A remote is what is known of one far radio. Its methods need the site's lock.
//
// A remote runs on what it had stored when it last started, and may start again
// at any moment, unseen. A read may show either what it has stored or what it
// runs on. So writes are remembered until a restart is certain, and meanwhile
// the path allows for every value that has been stored.
type remote struct {
	turn  queue.Queue // so that one call reads the remote for all
	order queue.Order
	holes holes

	site *site
	unit uint8

	surveyed  bool  // it has been read, or was described to NewPath
	via       *Path // the latest that has read it
	misses    int   // requests in a row that nothing has answered through it
	recheckAt int   // what misses was when the radios were last read for that reason
	absence   absence

	read    regmap.Image    // as it has read back
	written regmap.Image    // since the last certain restart
	unsure  map[uint16]bool // of those, the ones that it may not hold

	restarts   int // that are certain
	restarting int // reboots on their way

	wakeUp, sensorTimeout time.Duration // the longest that it may run on
	baud                  int           // the slowest; 0 until one is known
	quickest              trip          // of its own replies

	polling

	// addresses is the LoRa addresses that it may run on, the likeliest first.
	// located says that it has answered at that one.
	addresses []uint16
	located   bool
	left      []uint16 // addresses that it has been moved away from

	tenants map[uint8]bool // the units that have answered through it
}

// polling is what a remote polls.
type polling struct {
	polled   []PollEntry // since its last restart that is known or may have been ordered
	pollable []PollEntry // those, and all that a power cycle may have brought in
	offered  []PollEntry // all that it may have stored since its last certain restart

	mayPoll     bool // the switch has been on since the last certain restart
	pollChanged bool // since then
	pollGiven   bool // NewPath was told the entries, and they have not been touched
	pollSought  bool // another remote's path has tried to read the latest change
}

// A trip is how long a sleeping remote took to answer, and how much of that
// neither the WOR period nor the travel explains.
type trip struct {
	took, unexplained time.Duration
	outdated          bool // the next one replaces it
}

func newRemote(s *site, unit uint8) *remote {
	r := &remote{
		site: s, unit: unit,
		read: regmap.Image{}, written: regmap.Image{}, unsure: map[uint16]bool{}, tenants: map[uint8]bool{},
	}
	r.holes.neighbours = &s.avoidHoles
	return r
}

// stored returns the registers as the remote is thought to have stored them.
func (r *remote) stored() regmap.Image {
	image := maps.Clone(r.read)
	maps.Copy(image, r.written)
	return image
}

// follow takes note of an exchange that began after so many restarts.
func (r *remote) follow(a access, restarts int) {
	switch {
	case !a.write && restarts != r.restarts:
		return
	case !a.write:
		r.noteRead(a)
	case a.addr == addrReboot && a.unsure, a.addr == addrFactoryReset && a.unsure:
		r.polled = r.pollable
	case a.addr == addrReboot:
		r.restarted()
	case a.addr == addrFactoryReset:
		r.vacate()
	case a.addr == addrClearPollTable:
		a.addr, a.values = addrPollTable, make([]uint16, numPollEntries*entryLen)
		r.noteWrite(a)
	default:
		r.noteWrite(a)
	}
	r.allowForStored()
}

func (r *remote) noteRead(a access) {
	for i, word := range a.values {
		addr := a.addr + uint16(i)
		before, wasRead := r.read[addr]
		if ours, ok := r.written[addr]; ok && wasRead && word != before && word != ours {
			r.unsure[addr] = true // somebody else has been at it
		}
		r.read[addr] = word
	}
}

func (r *remote) noteWrite(a access) {
	for i, word := range a.values {
		addr := a.addr + uint16(i)
		r.written[addr], r.unsure[addr] = word, a.unsure
		if isPolling(addr) {
			r.pollChanged, r.pollGiven, r.pollSought = true, false, false
		}
	}
}

// restarted says that the remote now runs on what it has stored.
func (r *remote) restarted() {
	unit, renamed := r.written[regUnit.Addr]
	renamed = renamed && !r.unsure[regUnit.Addr] && unit != uint16(r.unit)

	r.read = r.stored()
	maps.DeleteFunc(r.read, func(addr, _ uint16) bool { return r.unsure[addr] }) // to be read again
	clear(r.written)
	clear(r.unsure)
	r.restarts++
	r.quickest = trip{}
	r.polled, r.offered, r.mayPoll, r.pollChanged = r.pollable, nil, false, false
	if address, ok := r.read[regAddress.Addr]; ok {
		r.located = r.located && r.addresses[0] == address
		r.settleAt(address)
	}
	r.resetTimes()
	r.allowForStored()
	if renamed {
		r.rename(uint8(unit))
	}
}

// rename leaves the devices behind the remote to the path for its new unit.
func (r *remote) rename(unit uint8) {
	delete(r.site.remotes, r.unit)
	if r.site.remotes[unit] == nil {
		r.site.remotes[unit], r.unit, r.via = r, unit, nil
	}
}

// vacate forgets a remote that has gone back to its factory settings.
func (r *remote) vacate() {
	clear(r.read)
	clear(r.written)
	clear(r.unsure)
	clear(r.tenants)
	r.restarts++
	r.polling, r.located = polling{}, false
}

// resetTimes lets the times shrink to what has been read, unless they have been
// written since the last restart.
func (r *remote) resetTimes() {
	settled := func(addr uint16) bool {
		_, isRead := r.read[addr]
		_, isWritten := r.written[addr]
		return isRead && !isWritten
	}
	if settled(regEarlyWakeUp.Addr) {
		r.wakeUp = 0
	}
	if settled(regSensorTimeout.Addr) {
		r.sensorTimeout = 0
	}
	if settled(regBaud.Addr) {
		r.baud = 0
	}
	r.allowForStored()
}

// allowForStored widens what the remote may run on to what it may have stored.
func (r *remote) allowForStored() {
	for _, image := range []regmap.Image{r.read, r.written} {
		r.wakeUp = max(r.wakeUp, time.Duration(image[regEarlyWakeUp.Addr])*time.Millisecond)
		r.sensorTimeout = max(r.sensorTimeout, time.Duration(image[regSensorTimeout.Addr])*time.Millisecond)
		if code, ok := image[regBaud.Addr]; ok && (r.baud == 0 || baudOrSlowest(code) < r.baud) {
			r.baud = baudOrSlowest(code)
		}
		if address, ok := image[regAddress.Addr]; ok && !slices.Contains(r.left, address) {
			r.addresses = union(r.addresses, address)
		}
		r.mayPoll = r.mayPoll || image[regPolling.Addr] != 0
	}
	if address, ok := r.stored()[regAddress.Addr]; ok {
		r.addresses = union(r.addresses, address)
	}
	r.allowForPolling()
}

func (r *remote) allowForPolling() {
	code, switchKnown := r.read[regPolling.Addr]
	if r.pollChanged { // any write may have been lost
		r.offered = union(r.offered, slices.Concat(entriesIn(r.stored()), entriesIn(r.read))...)
	}
	switch {
	case r.pollChanged && (r.mayPoll || !switchKnown):
		r.pollable = union(r.pollable, r.offered...)
	case r.pollChanged, !switchKnown:
	case code == 0:
		r.polled, r.pollable, r.mayPoll = nil, nil, false
	case holds(r.read, pollTableSpans...):
		r.polled = entriesIn(r.read)
		r.pollable = r.polled
	}
}

// pollingKnown reports whether pollable is complete.
func (r *remote) pollingKnown() bool {
	return r.pollGiven || holds(r.read, regPolling.Span()) && (!r.mayPoll || holds(r.read, pollTableSpans...))
}

// earlyWakeUp is the longest that the remote is known to need. Its quickest reply
// shows whether it runs on a longer time than it reads back.
func (r *remote) earlyWakeUp() time.Duration {
	if r.quickest.unexplained <= r.wakeUp {
		return r.wakeUp
	}
	return min(r.quickest.took.Round(time.Millisecond), longestWait)
}

func (r *remote) noteTrip(t trip) {
	if r.quickest.outdated || r.quickest.took == 0 || t.unexplained < r.quickest.unexplained {
		r.quickest = t
	}
}

// answeredAt takes note of a reply to a request that went to one LoRa address.
func (r *remote) answeredAt(address uint16) {
	stored, known := r.stored()[regAddress.Addr]
	switch listens := slices.Contains(r.addresses, BroadcastAddress); {
	case listens || address == BroadcastAddress: // it would answer anywhere, or anybody would
		r.located = r.located || len(r.addresses) > 0 && r.addresses[0] == address
	case known && address == stored && !r.unsure[regAddress.Addr]:
		r.located = true
		r.settleAt(address)
	default:
		r.located, r.addresses = true, union([]uint16{address}, r.addresses...)
	}
}

// settleAt makes address the only one that the remote may run on.
func (r *remote) settleAt(address uint16) {
	r.left = slices.DeleteFunc(union(r.left, r.addresses...), func(a uint16) bool { return a == address })
	r.addresses = []uint16{address}
}

// settled reports whether the remote's address is certain, also after a restart.
func (r *remote) settled() bool { return r.located && len(r.addresses) == 1 }

// hears reports whether the remote, at its likeliest address, gets what is sent to t.
// No reply shows that it has not moved to [BroadcastAddress], if it has stored that.
func (r *remote) hears(t *Target) bool {
	return t == nil || len(r.addresses) == 0 || hearEachOther(r.addresses[0], t.Address) || slices.Contains(r.addresses, BroadcastAddress)
}

// mayHear is hears for any address that it may run on.
func (r *remote) mayHear(t *Target) bool {
	return r.hears(t) || slices.Contains(r.addresses, t.Address)
}
