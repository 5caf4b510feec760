package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// An e90dtuRig is a host at unit 1 and a remote at unit 2, with a probe at unit
// 5 behind the remote.
type e90dtuRig struct {
	t            *testing.T
	host, remote *E90DTU
	air          *Air
	near, far    *Bus
}

func e90dtuRun(t *testing.T, name string, host, remote []E90DTUOption, f func(e90dtuRig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := e90dtuRig{t: t, host: NewE90DTU(1, host...), remote: NewE90DTU(2, append(remote, E90DTUInMode(E90DTURemote))...)}
			defer r.remote.PowerOff()
			r.air, r.near, r.far = NewAir(r.host, r.remote), NewBus(r.host), NewBus(r.remote, NewECTDS10(5))
			f(r)
		})
	})
}

func e90dtuWith(opts ...E90DTUOption) []E90DTUOption { return opts }

func (r e90dtuRig) client(unit uint8) *modbus.Client {
	return modbus.NewClient(r.near, unit, modbus.WithTimeout(time.Minute))
}

func (r e90dtuRig) want(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Errorf("got %v, want %v", got, want)
	}
}

func (r e90dtuRig) write(unit uint8, addr uint16, values ...uint16) error {
	return r.client(unit).WriteRegisters(r.t.Context(), addr, values)
}

func (r e90dtuRig) read(unit uint8, addr, n uint16) error {
	_, err := r.client(unit).ReadHoldingRegisters(r.t.Context(), addr, n)
	return err
}

func (r e90dtuRig) holds(unit uint8, addr uint16, want ...uint16) {
	r.t.Helper()
	got, err := r.client(unit).ReadHoldingRegisters(r.t.Context(), addr, uint16(len(want)))
	if err != nil || !slices.Equal(got, want) {
		r.t.Errorf("unit %d at 0x%04X: got %v, %v; want %v", unit, addr, got, err, want)
	}
}

// overhear notes what comes unasked on bus, with the second in which it came.
// The result waits for d, and compares that.
func (r e90dtuRig) overhear(bus *Bus) func(d time.Duration, want ...string) {
	start, heard := time.Now(), make(chan string, 100)
	bus.tap(func(data []byte) { heard <- fmt.Sprintf("%v: % X", time.Since(start).Truncate(time.Second), data) })
	return func(d time.Duration, want ...string) {
		r.t.Helper()
		time.Sleep(d)
		var got []string
		for len(heard) > 0 {
			got = append(got, <-heard)
		}
		if !slices.EqualFunc(got, want, strings.HasPrefix) {
			r.t.Errorf("heard %q, want %q", got, want)
		}
	}
}

func TestE90DTURegisters(t *testing.T) {
	e90dtuRun(t, "factory", nil, nil, func(r e90dtuRig) {
		r.holds(1, 0x0834, 3, 0, 0, 0)
		r.holds(1, 0x0B74, 2, 23, 0, 0, 0, 3)
		r.holds(1, 0x0B80, 1, 0)
		r.holds(1, 0x0B88, 0)
		r.holds(1, 0x1B5C, 10)
		r.holds(2, 0x0B80, 0)
		r.holds(1, 0x0B88, 186)
	})
	e90dtuRun(t, "ranges", nil, nil, func(r e90dtuRig) {
		for addr, highest := range map[uint16]uint16{
			0x07E8: 247, 0x0834: 3, 0x0835: 1, 0x0836: 2, 0x0837: 2, 0x0B71: 255, 0x0B74: 7, 0x0B75: 83, 0x0B77: 3, 0x0B78: 1,
			0x0B79: 7, 0x0B81: 3, 0x1838: 20, 0x183A: 255, 0x1B58: 1, 0x1B5A: 1, 0x1B5D: 1, 0x1B60: 2, 0x1B62: 1, 0x1B63: 1,
			0x1B64: 1, 0x1B65: 15, 0x1B66: 1,
		} {
			r.want(r.write(2, addr, highest+1), modbus.ExceptionIllegalValue)
			r.want(r.write(2, addr, highest), nil)
			r.holds(2, addr, highest)
		}
		r.want(r.write(2, 0x0837, 1), modbus.ExceptionIllegalValue)
		r.want(r.write(2, 0x1B59, 0), modbus.ExceptionIllegalValue)
		for _, addr := range []uint16{0x07D0, 0x07DC, 0x0B70, 0x0B80, 0x0B88, 0x18BA} {
			r.want(r.write(2, addr, 1), modbus.ExceptionIllegalAddress)
		}
		r.want(r.write(2, 0x07E9, 1, 1), modbus.ExceptionIllegalAddress)
		r.want(r.write(2, 0x07E8, 2, 1), modbus.ExceptionIllegalAddress)
		r.want(r.read(2, 0x07EA, 1), modbus.ExceptionIllegalAddress)
	})
	e90dtuRun(t, "holes", nil, e90dtuWith(E90DTUStrictReads()), func(r e90dtuRig) {
		r.want(r.read(1, 0x0B6F, 19), nil)
		r.want(r.read(1, 0x1B58, 15), nil)
		r.want(r.read(2, 0x0B6F, 19), modbus.ExceptionIllegalAddress)
		r.want(r.read(2, 0x1B58, 15), modbus.ExceptionIllegalAddress)
		r.want(r.read(2, 0x1B62, 5), nil)
	})
}

func TestE90DTUModes(t *testing.T) {
	e90dtuRun(t, "a host applies at once, a remote on reboot", nil, nil, func(r e90dtuRig) {
		r.want(r.write(2, 0x0B75, 40), nil)
		r.holds(2, 0x0B75, 40)
		r.want(r.write(2, 0x07EA, 1), nil)
		r.want(r.read(2, 0x0B75, 1), modbus.ErrTimeout)
		r.want(r.write(1, 0x0B75, 40), nil)
		r.holds(2, 0x0B75, 40)
	})
	e90dtuRun(t, "configuration", nil, nil, func(r e90dtuRig) {
		local := r
		local.near = r.far
		r.want(local.read(2, 0x07E8, 1), modbus.ErrTimeout)
		r.remote.SetMode(E90DTUConfiguration)
		local.holds(1, 0x07E8, 2)
		local.holds(2, 0x07E8, 2)
		r.want(r.read(2, 0x07E8, 1), modbus.ErrTimeout)
	})
	e90dtuRun(t, "silent restart", nil, e90dtuWith(E90DTUSilentRestart()), func(r e90dtuRig) {
		r.want(r.client(2).WriteCoil(r.t.Context(), 0x0064, true), nil)
		r.want(r.write(2, 0x07EA, 1), modbus.ErrTimeout)
		if !r.remote.Output() {
			r.t.Error("DO is not in its power-on state")
		}
	})
	e90dtuRun(t, "factory reset", e90dtuWith(E90DTURegisters(0x07E8, 9), E90DTUAirspeed(62500)), nil, func(r e90dtuRig) {
		r.want(r.write(9, 0x07E9, 1), nil)
		time.Sleep(time.Second)
		r.holds(1, 0x0B74, 2)
	})
}

func TestE90DTUHearsOnlyItsLike(t *testing.T) {
	sleepy := func(period time.Duration) E90DTUOption { return E90DTULowPower(period, 0, time.Second) }
	same := E90DTURegisters(0x0B77, 0)
	for name, c := range map[string]struct {
		host, remote E90DTUOption
		want         error
	}{
		"address":           {same, E90DTURegisters(0x0B6F, 1), modbus.ErrTimeout},
		"network":           {same, E90DTURegisters(0x0B71, 1), modbus.ErrTimeout},
		"airspeed":          {same, E90DTUAirspeed(4800), modbus.ErrTimeout},
		"channel":           {same, E90DTURegisters(0x0B75, 1), modbus.ErrTimeout},
		"packet length":     {same, E90DTURegisters(0x0B81, 1), modbus.ErrTimeout},
		"low power":         {same, sleepy(2 * time.Second), modbus.ErrTimeout},
		"WOR period":        {sleepy(time.Second), sleepy(2 * time.Second), modbus.ErrTimeout},
		"seven data bits":   {same, E90DTURegisters(0x0835, 1), modbus.ErrTimeout},
		"serial baud":       {same, E90DTURegisters(0x0834, 2), modbus.ErrTimeout},
		"power":             {same, E90DTURegisters(0x0B77, 3), nil},
		"codes for 2400":    {same, E90DTURegisters(0x0B74, 0), nil},
		"broadcast address": {E90DTURegisters(0x0B6F, 0xFFFF), E90DTURegisters(0x0B6F, 1), nil},
	} {
		e90dtuRun(t, name, e90dtuWith(c.host), e90dtuWith(c.remote), func(r e90dtuRig) { r.want(r.read(5, 0, 1), c.want) })
	}
	e90dtuRun(t, "blocked", nil, nil, func(r e90dtuRig) {
		r.air.SetBlocked(true)
		r.want(r.read(5, 0, 1), modbus.ErrTimeout)
		r.air.SetBlocked(false)
		r.want(r.read(5, 0, 1), nil)
	})
}

func TestE90DTUPacketLimit(t *testing.T) {
	for code, most := range []uint16{117, 61, 29, 13} {
		both := e90dtuWith(E90DTURegisters(0x0B81, uint16(code)))
		e90dtuRun(t, fmt.Sprint(most), both, both, func(r e90dtuRig) {
			r.want(r.read(2, 0x1838, most), nil)
			r.want(r.read(2, 0x1838, most+1), modbus.ErrTimeout)
			r.want(r.read(1, 0x1838, most+1), nil)
			r.want(r.write(2, 0x1838, make([]uint16, most-2)...), modbus.ExceptionIllegalValue)
			r.want(r.write(2, 0x1838, make([]uint16, most-1)...), modbus.ErrTimeout)
		})
	}
}

func TestE90DTUDelays(t *testing.T) {
	takes := func(r e90dtuRig, unit uint8, addr, n uint16, millis int) {
		r.t.Helper()
		start := time.Now()
		r.want(r.read(unit, addr, n), nil)
		if got := time.Since(start); (got - time.Duration(millis)*time.Millisecond).Abs() > 2*time.Millisecond {
			r.t.Errorf("%d registers took %v, want %d ms", n, got, millis)
		}
	}
	for speed, millis := range map[int][2]int{
		2400: {425, 1895}, 4800: {250, 1290}, 9600: {157, 951}, 19200: {88, 669}, 38400: {74, 612}, 62500: {66, 581},
	} {
		both := e90dtuWith(E90DTUAirspeed(speed))
		e90dtuRun(t, fmt.Sprint(speed), both, both, func(r e90dtuRig) {
			takes(r, 2, 0x1838, 5, millis[0])
			takes(r, 2, 0x1838, 117, millis[1])
		})
	}
	asleep := e90dtuWith(E90DTULowPower(2*time.Second, 5*time.Second, 100*time.Millisecond))
	e90dtuRun(t, "asleep", asleep, asleep, func(r e90dtuRig) {
		takes(r, 5, 0, 5, 7000+425)
		r.want(r.write(5, 0x0206, 20), nil) // the probe now takes 200 ms
		r.far.devices[1].(*ECTDS10).PowerCycle()
		r.want(r.read(5, 0, 1), modbus.ErrTimeout)
	})
}

func TestE90DTUPolling(t *testing.T) {
	remote := e90dtuWith(
		E90DTURegisters(0x1838, 6, 2000, 200, 0x0903, 0, 1), // nobody
		E90DTURegisters(0x1845, 6, 0, 200, 0x0503, 0, 2),    // no timeout, so off
		E90DTURegisters(0x1852, 6, 2000, 200, 0x0503, 0, 1),
		E90DTURegisters(0x1B58, 1, 2, 1))
	e90dtuRun(t, "cycle", nil, remote, func(r e90dtuRig) {
		atHost, onWire := r.overhear(r.near), r.overhear(r.far)
		atHost(5*time.Minute, "2m2s: 05 03 02", "4m2s: 05 03 02")
		onWire(0, "2m0s: 09 03", "2m2s: 05 03 00 00 00 01 85 8E", "4m0s: 09 03", "4m2s: 05 03")
		r.want(r.write(2, 0x1B5B, 1), nil)
		r.remote.PowerCycle()
		atHost(5 * time.Minute)
	})
	e90dtuRun(t, "without a CRC", nil, append(remote, E90DTURegisters(0x1B5A, 0)), func(r e90dtuRig) {
		r.overhear(r.near)(5 * time.Minute)
	})
	e90dtuRun(t, "not as a host", remote, nil, func(r e90dtuRig) {
		r.overhear(r.near)(5 * time.Minute)
	})
}

func TestE90DTUAlarms(t *testing.T) {
	const input, battery = "AA 02 03 02 00 01 00 01", "AA 02 03 02 00 04 0D AB"
	onOpen := e90dtuWith(E90DTURegisters(0x1B60, 2), E90DTURegisters(0x1B62, 1, 0))
	pulse := func(r e90dtuRig) {
		r.remote.SetInput(true)
		r.remote.SetInput(false)
	}
	e90dtuRun(t, "three times", nil, onOpen, func(r e90dtuRig) {
		heard := r.overhear(r.near)
		pulse(r)
		heard(time.Minute, "0s: "+input, "5s: "+input, "10s: "+input)
		pulse(r)
		r.want(r.write(2, 0x1B61, 1), nil)
		heard(time.Minute, "1m0s: "+input)
	})
	asleep := E90DTULowPower(time.Second, 0, 0)
	e90dtuRun(t, "opening wakes nobody", e90dtuWith(asleep), append(onOpen, asleep), func(r e90dtuRig) {
		heard := r.overhear(r.near)
		pulse(r)
		heard(time.Minute)
	})
	below3v5 := e90dtuWith(E90DTURegisters(0x1B60, 1), E90DTURegisters(0x1B64, 1, 1))
	e90dtuRun(t, "battery", nil, below3v5, func(r e90dtuRig) {
		heard := r.overhear(r.near)
		r.remote.SetBattery(3.5)
		r.remote.SetBattery(3.499)
		heard(15*time.Second, "0s: "+battery, "10s: "+battery)
	})
	e90dtuRun(t, "battery, asleep", e90dtuWith(asleep), append(below3v5, asleep), func(r e90dtuRig) {
		heard := r.overhear(r.near)
		r.remote.SetBattery(3.499)
		heard(15*time.Minute, "0s: "+battery, "10m0s: "+battery)
	})
}

func TestE90DTUOptionsPanicOnBadValues(t *testing.T) {
	for want, opt := range map[string]E90DTUOption{
		"1200 bit/s": E90DTUAirspeed(1200), "700ms": E90DTULowPower(700*time.Millisecond, 0, 0), "0x0B75 cannot hold 84": E90DTURegisters(0x0B75, 84),
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("got panic %q, want %q", got, want)
				}
			}()
			NewE90DTU(1, opt)
		}()
	}
}

func TestE90DTUOpenQuestions(t *testing.T) {
	e90dtuRun(t, "reads what it runs on", nil, e90dtuWith(E90DTUReadsRunning()), func(r e90dtuRig) {
		r.want(r.write(2, 0x0B77, 2), nil)
		r.holds(2, 0x0B77, 0)
		r.remote.PowerCycle()
		r.holds(2, 0x0B77, 2)
	})
	e90dtuRun(t, "ignores holes", nil, e90dtuWith(E90DTUSilentHoles()), func(r e90dtuRig) {
		r.want(r.read(2, 0x0B6F, 3), modbus.ErrTimeout)
		r.holds(2, 0x0B74, 2, 23)
	})
}

func TestAirLosesChosenPackets(t *testing.T) {
	e90dtuRun(t, "the reply", nil, nil, func(r e90dtuRig) {
		packets := 0
		r.air.SetLoss(func() bool {
			packets++
			return packets == 2
		})
		r.want(r.write(2, 0x0B77, 2), modbus.ErrTimeout)
		r.holds(2, 0x0B77, 2)
	})
}

// Short packets behind a long one are all due at the same moment.
func TestE90DTUDeliversInOrder(t *testing.T) {
	e90dtuRun(t, "a burst", nil, nil, func(r e90dtuRig) {
		const letters = "abcdefghijklmnopqrstuvwxyz"
		long, got := strings.Repeat("-", 200), ""
		stop, err := r.far.Notify(nil, func(b []byte, _ error) { got += string(b) })
		r.want(err, nil)
		defer stop()
		for _, data := range append([]string{long}, strings.Split(letters, "")...) {
			r.want(r.near.WriteRaw(r.t.Context(), []byte(data)), nil)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if got != long+letters {
			r.t.Errorf("got %q", got)
		}
	})
}
