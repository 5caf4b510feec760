package sim

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/units"
)

// e90dtuRestartTime is how long a radio is deaf after the reboot command.
const e90dtuRestartTime = 200 * time.Millisecond

// An E90DTUMode is a position of the radio's DIP switches.
type E90DTUMode int

// The modes.
const (
	// E90DTUHost answers its own unit on the wire and sends all else over the
	// air. Its settings apply at once.
	E90DTUHost E90DTUMode = iota

	// E90DTURemote answers its own unit over the air and passes all else to
	// its wire. Its settings apply at the next restart.
	E90DTURemote

	// E90DTUConfiguration answers unit 1 and its own unit at 9600 baud, and is
	// off the air.
	E90DTUConfiguration
)

// E90DTU simulates an Ebyte E90-DTU(400SL30L) LoRa radio. Put its serial port
// on a [Bus], and its antenna in an [Air].
type E90DTU struct {
	strictReads, silentHoles    bool
	readsRunning, silentRestart bool

	landing sync.Mutex // held while one of its packets is delivered

	mu       sync.Mutex
	deferred []func() // calls into a bus, made once mu is released
	bus      *Bus
	air      *Air
	mode     E90DTUMode

	stored, running e90dtuSettings
	outputAtPowerOn bool
	output, input   bool
	battery         units.Volts
	strength        units.DBm // of what it hears
	lastStrength    uint16

	timers      map[*time.Timer]bool
	down        bool
	awakeUntil  time.Time
	inFlight    []airPacket // oldest first
	lastArrival time.Time
	ownOutput   map[string]int // being emitted, so that its own tap skips it
	clearings   int            // of the alarm, which end its repeats
}

// An E90DTUOption configures an [E90DTU]. One with a value that the radio
// cannot hold panics.
type E90DTUOption func(*E90DTU)

// E90DTUInMode starts the radio in mode m, in place of [E90DTUHost].
func E90DTUInMode(m E90DTUMode) E90DTUOption { return func(r *E90DTU) { r.mode = m } }

// E90DTULowPower starts the radio in low-power mode. Give it to both ends.
// worPeriod is 500 ms to 4 s in steps of 500 ms. A request then takes
// worPeriod and earlyWakeUp longer, and a device has sensorTimeout to answer.
func E90DTULowPower(worPeriod, earlyWakeUp, sensorTimeout time.Duration) E90DTUOption {
	return func(r *E90DTU) {
		if worPeriod%e90dtuWORStep != 0 {
			panic(fmt.Sprintf("sim: a WOR period of %v is not a multiple of %v", worPeriod, e90dtuWORStep))
		}
		r.preset(e90dtuWOR, int64(worPeriod/e90dtuWORStep)-1)
		r.preset(e90dtuEarlyWakeUp, earlyWakeUp.Milliseconds())
		r.preset(e90dtuSensorTimeout, sensorTimeout.Milliseconds())
		r.preset(e90dtuLowPower, 1)
	}
}

// E90DTUAirspeed starts the radio at 2400, 4800, 9600, 19200, 38400 or 62500
// bit/s. A short exchange takes about 400 ms at the first and 60 ms at the last.
func E90DTUAirspeed(bitsPerSecond int) E90DTUOption {
	return func(r *E90DTU) {
		i := slices.Index([]int{2400, 4800, 9600, 19200, 38400, 62500}, bitsPerSecond)
		if i < 0 {
			panic(fmt.Sprintf("sim: the radio has no airspeed of %d bit/s", bitsPerSecond))
		}
		r.preset(e90dtuAirspeed, int64(2+i))
	}
}

// E90DTURegisters starts the radio with values in its holding registers from
// addr on.
func E90DTURegisters(addr uint16, values ...uint16) E90DTUOption {
	return func(r *E90DTU) {
		for i, v := range values {
			r.preset(addr+uint16(i), int64(v))
		}
	}
}

// E90DTUStrictReads makes the radio refuse a read that spans a hole in its
// register map. Without it such holes read as zero. What a real radio does
// is not known.
func E90DTUStrictReads() E90DTUOption { return func(r *E90DTU) { r.strictReads = true } }

// E90DTUSilentHoles makes the radio ignore a read that spans a hole in its
// register map.
func E90DTUSilentHoles() E90DTUOption {
	return func(r *E90DTU) { r.strictReads, r.silentHoles = true, true }
}

// E90DTUReadsRunning makes a remote read back the settings that it runs on.
// Without it, it reads back those that it has stored. Which of the two a real
// radio does is not known.
func E90DTUReadsRunning() E90DTUOption { return func(r *E90DTU) { r.readsRunning = true } }

// E90DTUSilentRestart makes the radio restart before it has answered the
// reboot or factory reset command, as a real one may.
func E90DTUSilentRestart() E90DTUOption { return func(r *E90DTU) { r.silentRestart = true } }

// NewE90DTU returns a host radio with factory settings and a battery at 3.9 V.
// It panics unless unit is 1 to 247.
func NewE90DTU(unit uint8, opts ...E90DTUOption) *E90DTU {
	r := &E90DTU{
		stored: e90dtuFactory(), battery: 3.9, strength: -70,
		timers: map[*time.Timer]bool{}, ownOutput: map[string]int{},
	}
	r.preset(e90dtuUnit, int64(unit))
	for _, opt := range opts {
		opt(r)
	}
	r.PowerCycle()
	return r
}

// PowerCycle restarts the radio at once, which applies what it has stored.
func (r *E90DTU) PowerCycle() { r.locked(r.boot) }

// PowerOff silences the radio and stops its timers, until [E90DTU.PowerCycle].
// A radio that polls, or has its battery alarm on, keeps a timer until then.
func (r *E90DTU) PowerOff() { r.locked(r.halt) }

// SetMode moves the DIP switches and restarts the radio.
func (r *E90DTU) SetMode(m E90DTUMode) {
	r.locked(func() {
		r.mode = m
		r.boot()
	})
}

// SetInput closes or opens the contact on DI.
func (r *E90DTU) SetInput(closed bool) {
	r.locked(func() {
		if closed != r.input {
			r.input = closed
			r.checkInput()
		}
	})
}

// SetBattery sets the battery's voltage. The radio measures it at once, and
// then on its own cycle.
func (r *E90DTU) SetBattery(v units.Volts) {
	r.locked(func() {
		r.battery = v
		r.checkBattery()
	})
}

// SetSignal sets the strength of the packets that the radio hears from now on.
// It starts at -70 dBm, and panics outside -255 dBm to -1 dBm.
func (r *E90DTU) SetSignal(strength units.DBm) {
	if strength < -255 || strength > -1 {
		panic(fmt.Sprintf("sim: %v is outside -255 dBm to -1 dBm", strength))
	}
	r.locked(func() { r.strength = strength })
}

// Output reports whether DO is switched on.
func (r *E90DTU) Output() (on bool) {
	r.locked(func() { on = r.output })
	return on
}

// Poll makes a remote that has polling on run through its entries now, without
// waiting for the cycle.
func (r *E90DTU) Poll() {
	r.locked(func() {
		if r.polls() {
			r.pollFrom(0)
		}
	})
}

func (r *E90DTU) preset(addr uint16, value int64) {
	if value < 0 || value > 0xFFFF || e90dtuCheck(addr, uint16(value)) != 0 {
		panic(fmt.Sprintf("sim: the radio's register 0x%04X cannot hold %d", addr, value))
	}
	r.stored[addr] = uint16(value)
}

func (r *E90DTU) halt() {
	for timer := range r.timers {
		timer.Stop()
	}
	clear(r.timers)
	r.down, r.output = true, false
}

func (r *E90DTU) boot() {
	r.halt()
	r.down, r.output = false, r.outputAtPowerOn
	r.lastStrength, r.awakeUntil = 0, time.Time{}
	r.running = maps.Clone(r.stored)
	if r.polls() {
		r.every(time.Duration(r.running[e90dtuPollCycle])*time.Minute, func() { r.pollFrom(0) })
	}
	if r.alarms(e90dtuBatteryAlarm) {
		r.every(r.running.batteryCycle(), r.checkBattery)
	}
}

// locked runs f under the lock, and then what f has left for later.
func (r *E90DTU) locked(f func()) {
	r.mu.Lock()
	f()
	deferred := r.deferred
	r.deferred = nil
	r.mu.Unlock()
	for _, call := range deferred {
		call()
	}
}

func (r *E90DTU) later(call func()) { r.deferred = append(r.deferred, call) }

// after runs f under the lock in d, unless the radio has restarted by then.
func (r *E90DTU) after(d time.Duration, f func()) {
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		r.locked(func() {
			if r.timers[timer] {
				delete(r.timers, timer)
				f()
			}
		})
	})
	r.timers[timer] = true
}

// every repeats f until the next restart. A period of zero is never.
func (r *E90DTU) every(period time.Duration, f func()) {
	if period > 0 {
		r.after(period, func() {
			f()
			r.every(period, f)
		})
	}
}
