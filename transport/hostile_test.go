package transport_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

type fault string

const (
	lostRequest fault = "lost request"
	lostReply   fault = "lost reply"
	lateReply   fault = "late reply"
	lateRefusal fault = "late exception"
	refusal     fault = "exception"
	busy        fault = "busy"
	noise       fault = "noise"
	pieces      fault = "pieces"
	stranger    fault = "another unit's frame"
	event       fault = "event"
	misfit      fault = "reply of another length"
	corruption  fault = "corruption"
	duplicate   fault = "duplicate"
	hangUp      fault = "hang-up"
	halfOpen    fault = "half-open"
)

// faultsOf returns the faults that can occur behind url.
func faultsOf(url string) []fault {
	faults := []fault{lostRequest, lostReply, lateReply, lateReply, lateRefusal, refusal, busy, noise, stranger, event, misfit}
	if framingOf(url) == mbap {
		faults = append(faults, duplicate)
	} else {
		faults = append(faults, corruption)
	}
	if !strings.HasPrefix(url, "udp") {
		faults = append(faults, pieces)
	}
	if strings.Contains(url, "tcp://") {
		faults = append(faults, hangUp, halfOpen)
	}
	return faults
}

// A hostileLine has devices that answer in order and within the link's bound,
// and in between does all the harm that it can. It needs a fake clock.
//
// Each worker owns 256 addresses and numbers its calls. A read's values come
// from that number and a write's value is that number, so a reply that goes to
// another call shows, even at the same address.
type hostileLine struct {
	t *testing.T
	framing
	echoes bool
	faults []fault
	oneIn  int // frames meets a fault; 0 once the faults have stopped
	units  map[byte]*testUnit
	medium *medium // nil where frames take no time and never collide

	mu       sync.Mutex
	random   *rand.Rand
	workers  [8]workerState
	wire     *wire
	requests int
	faulted  int
	events   int // that were put on the line
}

type workerState struct {
	call             uint16 // in progress
	applied, refused uint16 // the latest call that met that fate
	disowned         uint16 // the latest write reported as not applied
}

// A testUnit is how one device differs from the plainest.
type testUnit struct {
	quirk    quirk
	latency  time.Duration // 0 for up to 20 ms, at random
	deafness time.Duration // after each of its replies

	due, deafUntil time.Time // of its last reply
}

type quirk string

const (
	plain         quirk = ""
	ignoresProbes quirk = "ignores other lengths" // than usualLength
	refusesProbes quirk = "refuses other lengths"
	refusesAll    quirk = "refuses all"
	writesOnly    quirk = "answers only writes"
	dead          quirk = "dead"

	usualLength = 2
)

func (u *testUnit) ignores(body []byte, began time.Time) bool {
	read := body[1] <= 4
	return u.quirk == dead || began.Before(u.deafUntil) ||
		read && (u.quirk == writesOnly || u.quirk == ignoresProbes && body[5] != usualLength)
}

func (u *testUnit) refuses(body []byte) bool {
	return u.quirk == refusesAll || u.quirk == refusesProbes && body[1] <= 4 && body[5] != usualLength
}

// A wire is one connection.
type wire struct {
	net.Conn
	out  chan []byte
	rest []byte // of a frame that comes in pieces
	dead bool
	line *hostileLine
}

func valueOf(call, addr uint16) uint16 { return call*1021 + addr }

func (h *hostileLine) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	w := &wire{Conn: far, out: make(chan []byte, 1024), line: h}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.wire = w
	go func() {
		for b := range w.out {
			_, _ = far.Write(b)
		}
	}()
	go h.listen(w)
	return near, nil
}

func (h *hostileLine) listen(w *wire) {
	for in := bufio.NewReader(w); ; {
		req, raw, err := h.readRequest(in)
		h.mu.Lock()
		if err != nil {
			w.dead = true
			close(w.out)
			h.mu.Unlock()
			return
		}
		h.carry(w, req, raw)
		h.mu.Unlock()
	}
}

func (h *hostileLine) carry(w *wire, req message, raw []byte) {
	arrive := func(intact bool) {
		if intact && !w.dead {
			h.handle(w, req)
		}
	}
	switch {
	case h.medium == nil && h.echoes:
		w.put(raw)
		arrive(true)
	case h.medium == nil:
		arrive(true)
	case h.echoes:
		h.medium.send(raw, w.pass, arrive)
	default:
		h.medium.send(raw, func([]byte) {}, arrive)
	}
}

// put never lands inside another frame, unless the two collide.
func (w *wire) put(b []byte) {
	b, w.rest = slices.Concat(w.rest, b), nil
	if m := w.line.medium; m != nil && len(b) > 0 {
		m.send(b, func(b []byte) { w.line.wire.pass(b) }, func(bool) {})
	} else if len(b) > 0 {
		w.pass(b)
	}
}

func (w *wire) pass(b []byte) {
	if !w.dead {
		w.out <- b
	}
}

func (h *hostileLine) handle(w *wire, req message) {
	var f fault
	if h.requests++; h.oneIn > 0 && h.random.IntN(h.oneIn) == 0 {
		f = h.faults[h.random.IntN(len(h.faults))]
		h.faulted++
	}
	unit := h.units[req.body[0]]
	if w.dead = f == halfOpen; w.dead || f == lostRequest || unit.ignores(req.body, time.Now().Add(-h.medium.timeOf(len(h.encode(req))))) {
		return
	}
	reply := h.obey(req, f, unit.refuses(req.body))
	delay := cmp.Or(unit.latency, h.upTo(20*time.Millisecond))
	switch f {
	case lostReply:
		return
	case lateReply, lateRefusal:
		delay = 900*time.Millisecond + h.upTo(5*time.Second)
	case hangUp:
		_ = w.Close()
		delay = h.upTo(3 * time.Second) // a gateway sends it on the next connection
	}
	delay = max(delay, time.Until(unit.due)+time.Microsecond)
	onWire := h.medium.timeOf(len(h.encode(reply)))
	if unit.due = time.Now().Add(delay + onWire); time.Until(unit.due) > 5950*time.Millisecond {
		return // later than the link's bound
	}
	h.after(delay, func() {
		h.deliver(reply, f)
		if unit.deafness > 0 {
			unit.deafUntil = time.Now().Add(onWire + unit.deafness)
		}
	})
}

func (h *hostileLine) obey(req message, f fault, refuse bool) message {
	unit, fn := req.body[0], req.body[1]
	addr, n := binary.BigEndian.Uint16(req.body[2:]), binary.BigEndian.Uint16(req.body[4:])
	worker := &h.workers[addr>>8]
	switch {
	case refuse || f == refusal || f == lateRefusal:
		worker.refused = worker.call
		return message{req.id, []byte{unit, fn | 0x80, 2}}
	case f == busy:
		worker.refused = worker.call
		return message{req.id, []byte{unit, fn | 0x80, 6}}
	case fn == 6 || fn == 16:
		call := binary.BigEndian.Uint16(req.body[len(req.body)-2:])
		if call == worker.applied || call == worker.disowned {
			h.t.Errorf("write [% X] was applied twice, or after it was reported as not applied", req.body)
		}
		worker.applied = call
		return message{req.id, req.body[:6]}
	case f == misfit:
		n += 20 // no request or probe is that long
	}
	body := []byte{unit, fn, byte(2 * n)}
	for i := range n {
		body = binary.BigEndian.AppendUint16(body, valueOf(worker.call, addr+i))
	}
	return message{req.id, body}
}

func (h *hostileLine) deliver(reply message, f fault) {
	w, b := h.wire, h.encode(reply)
	var junk []byte
	switch f {
	case noise:
		junk = [][]byte{{0}, {0xFF, 0xFF}, b[:2], []byte("ping")}[h.random.IntN(4)]
	case stranger:
		junk = h.encode(message{reply.id + 0x8000, unhex("02 03 02 0009")})
	case event:
		junk = unhex(alarm)
		h.events++
	case duplicate:
		h.after(h.upTo(50*time.Millisecond), func() { h.wire.put(b) })
	case corruption:
		b[h.random.IntN(len(b))] ^= 1 << h.random.IntN(8)
	case pieces:
		cut := 1 + h.random.IntN(len(b)-1)
		w.put(b[:cut])
		w.rest = b[cut:]
		h.after(h.upTo(300*time.Millisecond), func() { w.put(nil) })
		return
	}
	if h.random.IntN(2) == 0 {
		w.put(slices.Concat(junk, b))
	} else {
		w.put(slices.Concat(b, junk))
	}
}

func (h *hostileLine) upTo(d time.Duration) time.Duration {
	return time.Duration(h.random.Int64N(int64(d)))
}

func (h *hostileLine) after(d time.Duration, f func()) {
	time.AfterFunc(d, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		f()
	})
}
