package e90dtu

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/hub"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/internal/queue"
	"github.com/modbuskit/modbuskit/modbus"
)

// A site is what is known of a host and its remotes, once for all their paths.
// It learns from the requests that pass, and makes none.
type site struct {
	hostTurn   queue.Queue // so that one call reads the host for all
	order      queue.Order // of the writes on all paths, by their target
	avoidHoles atomic.Bool // see [holes]
	events     hub.Hub     // the matchers of those who subscribe through a path

	mu sync.Mutex // also guards the remotes

	image      regmap.Image // the host's registers, as last read or written
	hostWrites int
	host       survey // from the latest image that was complete; zero until one is
	hostBaud   int
	hostKnown  bool // image is complete
	retunes    int  // how often the host's tuning or send mode has changed

	tuner *tuner // nil outside a retune

	remotes    map[uint8]*remote
	firstTurns map[uint8]*queue.Queue // for the first request to a unit
	clashes    map[place]clash
}

func newSite() *site {
	return &site{image: regmap.Image{}, remotes: map[uint8]*remote{}, firstTurns: map[uint8]*queue.Queue{}, clashes: map[place]clash{}}
}

// following returns t for the host's own requests, from which s then learns.
func (s *site) following(t modbus.Transport) modbus.Transport {
	if t == nil {
		return nil // for the client to report
	}
	return modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		writes := locked(s, func() int { return s.hostWrites })
		resp, err := t.RoundTrip(ctx, req)
		if a, ok := accessOf(req, resp, err); ok {
			s.followHost(a, writes)
		}
		return resp, err
	})
}

func (s *site) followHost(a access, writesBefore int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !a.write && writesBefore != s.hostWrites: // it may show what has been overwritten
		return
	case a.write && a.addr == addrFactoryReset:
		clear(s.image)
	case a.unsure:
		for i := range uint16(len(a.values)) {
			delete(s.image, a.addr+i)
		}
	default:
		s.image.Put(a.addr, a.values)
	}
	if a.write {
		s.hostWrites++
	}
	if s.hostKnown = holds(s.image, pathSpans...); !s.hostKnown {
		return
	}
	now := surveyOf(s.image)
	if s.hostBaud != 0 && now != s.host {
		s.retunes++
	}
	s.host, s.hostBaud = now, baudOrSlowest(s.image[regBaud.Addr])
}

func (s *site) hostImage() regmap.Image {
	return locked(s, func() regmap.Image { return maps.Clone(s.image) })
}

// remote returns the record of the remote at unit. s.mu must be held.
func (s *site) remote(unit uint8) *remote {
	if s.remotes[unit] == nil {
		s.remotes[unit] = newRemote(s, unit)
	}
	return s.remotes[unit]
}

// others returns the remotes apart from r, by unit. s.mu must be held.
func (s *site) others(r *remote) []*remote {
	var others []*remote
	for _, unit := range slices.Sorted(maps.Keys(s.remotes)) {
		if other := s.remotes[unit]; other != r {
			others = append(others, other)
		}
	}
	return others
}

// locked returns what f does under s's lock.
func locked[V any](s *site, f func() V) V {
	s.mu.Lock()
	defer s.mu.Unlock()
	return f()
}

// do runs f under s's lock.
func (s *site) do(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// An access is what one exchange has shown of a radio's holding registers.
type access struct {
	addr   uint16
	values []uint16
	write  bool
	unsure bool // the write may or may not have been applied
}

// accessOf returns false for an exchange that has shown and changed nothing.
func accessOf(req modbus.Request, resp modbus.Response, err error) (access, bool) {
	op, refusal := pdu.Parse(req.Function, req.Data)
	a := access{addr: op.Addr, values: op.Values, write: !req.Function.IsRead()}
	answered := err == nil && resp.Function == req.Function
	switch {
	case refusal != 0, pdu.OnBits(req.Function), req.Function == modbus.FuncReadInputRegisters:
		return a, false
	case a.write:
		a.unsure = !answered || len(resp.Data) < 4 || !slices.Equal(resp.Data[:4], req.Data[:4])
		return a, !wasWithheld(err) && !wasRefused(resp)
	case !answered || len(resp.Data) != 1+2*int(op.Count):
		return a, false
	}
	a.values = regmap.Words(resp.Data[1:])
	return a, true
}

// wasWithheld reports whether err shows that a request never left.
func wasWithheld(err error) bool {
	return !errors.Is(err, modbus.ErrOutcomeUnknown) &&
		(errors.Is(err, modbus.ErrNotSent) || errors.Is(err, modbus.ErrInvalid) || errors.Is(err, modbus.ErrClosed))
}

// wasRefused reports whether resp shows that a request was not carried out.
func wasRefused(resp modbus.Response) bool {
	code := driver.ExceptionIn(resp)
	return code == modbus.ExceptionBusy || code != 0 && code < modbus.ExceptionDeviceFailure
}

// union returns list with those of more that it lacks.
func union[V comparable](list []V, more ...V) []V {
	list = slices.Clip(list)
	for _, v := range more {
		if !slices.Contains(list, v) {
			list = append(list, v)
		}
	}
	return list
}
