package main

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/poll"
	"github.com/modbuskit/modbuskit/psu"
)

// The units on the line, which runs at 9600 baud. Each is different, behind the
// radios too.
const (
	hostUnit                       = 1
	northRemoteUnit, northTankUnit = 2, 12
	southRemoteUnit, southTankUnit = 3, 13
	inletUnit, outletUnit          = 21, 22
	drainUnit                      = 23
	meterUnit                      = 30
	pumpUnit                       = 40
)

const (
	relayUnit = 1 // on its own link
	leakInput = 1

	// tankPeriods is how many periods pass between two readings of a tank. Each
	// wakes its radio, and holds the line meanwhile.
	tankPeriods = 12

	retryPause = time.Second
)

// A site is the devices, and the latest that is known of them.
type site struct {
	log    *slog.Logger
	poller *poll.Poller
	points []point
	relays *e831.Device
	pump   *psu.Device
}

// newSite does no I/O, so the service starts whichever devices are dead.
func newSite(line, relay modbus.Transport, period time.Duration, log *slog.Logger) *site {
	p, host, pump := poll.New(), e90dtu.New(line, hostUnit), psu.New(line, pumpUnit)
	tank := func(remoteUnit, unit uint8) *ectds10.Device {
		return ectds10.New(host.Path(remoteUnit), unit)
	}
	return &site{
		log: log, poller: p, relays: e831.New(relay, relayUnit), pump: pump,
		points: []point{
			pointOf(poll.Add(p, "inlet", period, ectds10.New(line, inletUnit).Read)),
			pointOf(poll.Add(p, "outlet", period, ectds10.New(line, outletUnit).Read)),
			pointOf(poll.Add(p, "drain", period, ectds10.New(line, drainUnit).Read)),
			pointOf(poll.Add(p, "meter", period, NewMeter(line, meterUnit).Read)),
			pointOf(poll.Add(p, "pump", period, pump.ReadMeasurement)),
			pointOf(poll.Add(p, "north_tank", tankPeriods*period, tank(northRemoteUnit, northTankUnit).Read)),
			pointOf(poll.Add(p, "south_tank", tankPeriods*period, tank(southRemoteUnit, southTankUnit).Read)),
		},
	}
}

// run polls and guards until ctx ends. It leaves the pump as it is.
func (s *site) run(ctx context.Context) {
	var jobs sync.WaitGroup
	jobs.Go(func() { s.poller.Run(ctx) })
	jobs.Go(func() { s.guard(ctx) })
	for _, p := range s.points {
		jobs.Go(func() { p.logChanges(ctx, s.log) })
	}
	jobs.Wait()
}

// guard watches the leak switch until ctx ends, whatever fails on the way.
func (s *site) guard(ctx context.Context) {
	blind := false
	see := func(err error) {
		if err != nil && !blind && ctx.Err() == nil {
			s.log.Warn("cannot see the leak switch", "err", err)
		} else if err == nil && blind {
			s.log.Info("the leak switch is back")
		}
		blind = err != nil
	}
	for ; ctx.Err() == nil; pause(ctx) {
		for closed, err := range s.relays.WatchInputStates(ctx) {
			if errors.Is(err, e831.ErrReportsOff) { // as in a new module
				if err = s.relays.SetInputReports(ctx, e831.ReportsNetwork); err == nil {
					break
				}
			}
			if see(err); err == nil && closed.Has(leakInput) {
				s.stopPump(ctx)
			}
		}
	}
}

// stopPump goes on until the pump is off, even if the leak switch opens meanwhile.
func (s *site) stopPump(ctx context.Context) {
	s.log.Warn("leak: switching the pump off")
	for began := time.Now(); ; pause(ctx) {
		// SwitchOff is urgent: it does not wait behind dead probes and sleeping radios.
		err := s.pump.SwitchOff(ctx)
		if err == nil {
			s.log.Info("the pump is off", "took", time.Since(began).Round(time.Millisecond))
			return
		}
		if s.log.Error("the pump may still be running", "err", err); ctx.Err() != nil {
			return
		}
	}
}

func pause(ctx context.Context) {
	select {
	case <-time.After(retryPause):
	case <-ctx.Done():
	}
}
