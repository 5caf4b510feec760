package transport_test

import (
	"bufio"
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
	oneIn  int

	mu       sync.Mutex
	random   *rand.Rand
	workers  [4]workerState
	due      map[byte]time.Time // of each unit's last reply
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

// A wire is one connection.
type wire struct {
	net.Conn
	out  chan []byte
	rest []byte // of a frame that comes in pieces
	dead bool
}

func valueOf(call, addr uint16) uint16 { return call*1021 + addr }

func (h *hostileLine) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	w := &wire{Conn: far, out: make(chan []byte, 1024)}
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
		if h.echoes {
			w.put(raw)
		}
		if !w.dead {
			h.handle(w, req)
		}
		h.mu.Unlock()
	}
}

// put never lands inside another frame.
func (w *wire) put(b []byte) {
	if b = slices.Concat(w.rest, b); len(b) > 0 && !w.dead {
		w.out <- b
	}
	w.rest = nil
}

func (h *hostileLine) handle(w *wire, req message) {
	var f fault
	if h.requests++; h.random.IntN(h.oneIn) == 0 {
		f = h.faults[h.random.IntN(len(h.faults))]
		h.faulted++
	}
	if w.dead = f == halfOpen; w.dead || f == lostRequest {
		return
	}
	reply := h.obey(req, f)
	delay := h.upTo(20 * time.Millisecond)
	switch f {
	case lostReply:
		return
	case lateReply, lateRefusal:
		delay = 900*time.Millisecond + h.upTo(5*time.Second)
	case hangUp:
		_ = w.Close()
		delay = h.upTo(3 * time.Second) // a gateway sends it on the next connection
	}
	unit := req.body[0]
	delay = max(delay, time.Until(h.due[unit])+time.Microsecond)
	h.due[unit] = time.Now().Add(delay)
	h.after(delay, func() { h.deliver(reply, f) })
}

func (h *hostileLine) obey(req message, f fault) message {
	unit, fn := req.body[0], req.body[1]
	addr, n := binary.BigEndian.Uint16(req.body[2:]), binary.BigEndian.Uint16(req.body[4:])
	worker := &h.workers[addr>>8]
	switch {
	case f == refusal || f == lateRefusal:
		worker.refused = worker.call
		return message{req.id, []byte{unit, fn | 0x80, 4}}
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
