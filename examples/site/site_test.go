package main

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const period = 30 * time.Second

func (g *gateway) setDown(down bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.down = down; down && g.conn != nil {
		g.conn.Close()
	}
}

// A rig is the service, running on its simulation.
type rig struct {
	*testing.T
	*simulation
	site *site
	stop func() (log string)
}

func newRig(t *testing.T, period time.Duration) rig {
	world, err := newSimulation()
	if err != nil {
		t.Fatal(err)
	}
	line, relay, err := world.open()
	if err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	s := newSite(line, relay, period, slog.New(slog.NewTextHandler(&log, nil)))
	running.Go(func() { s.run(ctx) })
	stop := sync.OnceValue(func() string {
		cancel()
		running.Wait()
		line.Close()
		relay.Close()
		return log.String()
	})
	t.Cleanup(func() { stop() })
	return rig{t, world, s, stop}
}

type values = map[string]status[map[string]json.RawMessage]

func (r rig) values() (v values) {
	r.Helper()
	w := httptest.NewRecorder()
	r.site.ServeHTTP(w, httptest.NewRequest("GET", "/", nil))
	if err := json.Unmarshal(w.Body.Bytes(), &v); err != nil || len(v) != 7 {
		r.Fatalf("got %v from %s", err, w.Body)
	}
	return v
}

// expectFailing checks that these points fail, and that all others are fresh.
func (r rig) expectFailing(when, names string) {
	r.Helper()
	for name, s := range r.values() {
		oldest := period + 15*time.Second
		if strings.HasSuffix(name, "_tank") {
			oldest += (tankPeriods - 1) * period
		}
		if fresh := s.Error == "" && s.Age != nil && *s.Age <= oldest.Seconds(); fresh == strings.Contains(names, name) {
			r.Errorf("%s: %s has the error %q and %+v", when, name, s.Error, s.Stats)
		}
	}
}

func (r rig) expectConductivity(name, want string) {
	r.Helper()
	if v := r.values()[name].Value; v == nil || string((*v)["conductivity_us_cm"]) != want {
		r.Errorf("%s is %s, want %s µS/cm", name, v, want)
	}
}

func TestADayWithOutages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, midnight := newRig(t, period), time.Now()
		until := func(d time.Duration) { time.Sleep(time.Until(midnight.Add(d + 7*time.Second))) }

		until(2 * time.Hour)
		r.expectFailing("at first", "drain")
		r.expectConductivity("north_tank", "1200")
		r.expectConductivity("south_tank", "1800")
		if drain := r.values()["drain"]; drain.Value != nil || drain.Age != nil {
			t.Error("a probe that has never answered has a value")
		}

		r.northRemote.PowerOff()
		r.northTank.SetConductivity(1300)
		until(6 * time.Hour)
		r.expectFailing("with a dead remote", "drain north_tank")
		r.expectConductivity("north_tank", "1200") // the last good value, four hours old
		r.northRemote.PowerCycle()
		until(7 * time.Hour)
		r.expectConductivity("north_tank", "1300")

		r.line.setDown(true)
		r.inlet.SetConductivity(500)
		until(9 * time.Hour)
		r.expectFailing("with the gateway down", "inlet outlet drain meter pump north_tank south_tank")
		r.line.setDown(false)
		time.Sleep(4 * period)
		r.expectFailing("soon after", "drain north_tank south_tank") // whose turn has not come
		r.expectConductivity("inlet", "500")

		r.drain.PowerCycle()
		until(12 * time.Hour)
		r.expectFailing("with the probe repaired", "")

		r.network.setDown(true)
		r.setLeak(true)
		until(13 * time.Hour)
		if !r.pump.Output().On {
			t.Fatal("the pump is off, though no leak has been seen")
		}
		r.network.setDown(false)
		time.Sleep(5 * time.Second)
		if r.pump.Output().On {
			t.Error("a leak that began during an outage has not stopped the pump")
		}

		until(24 * time.Hour)
		r.expectFailing("in the end", "")
		if log := r.stop(); strings.Count(log, "\n") > 40 || !strings.Contains(log, "cannot see the leak switch") {
			t.Errorf("want a short log with each outage, got:\n%s", log)
		}
	})
}

func TestALeakStopsThePumpAtOnceWhateverHoldsTheLine(t *testing.T) {
	var late []time.Duration // a write can collide with a radio's reply, and is then repeated
	for at := 1500 * time.Millisecond; at < 10*time.Second; at += 370 * time.Millisecond {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, time.Second)
			time.Sleep(at)
			r.setLeak(true)
			time.Sleep(300 * time.Millisecond)
			if r.pump.Output().On {
				late = append(late, at)
			}
			time.Sleep(1200 * time.Millisecond)
			if r.pump.Output().On {
				t.Errorf("the pump still runs 1.5 s after a leak at %v", at)
			}
		})
	}
	if len(late) > 3 {
		t.Errorf("the pump still ran 300 ms after the leaks at %v", late)
	}
}

func TestABriefLeakStopsThePumpOnceTheLineIsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, period)
		time.Sleep(time.Minute)
		r.line.setDown(true)
		r.setLeak(true)
		time.Sleep(time.Second)
		r.setLeak(false)
		time.Sleep(time.Minute)
		r.line.setDown(false)
		time.Sleep(5 * time.Second)
		if log := r.stop(); r.pump.Output().On || !strings.Contains(log, "the pump may still be running") {
			t.Errorf("the pump has %+v, and the log:\n%s", r.pump.Output(), log)
		}
	})
}
