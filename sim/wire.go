package sim

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/frame"
)

const (
	// characterBits is a start bit, eight of data and a stop bit.
	characterBits = 10

	// batchTime is how long bytes gather on their way to a client, as in a USB
	// adapter. A timer for each byte would make a simulated day take minutes.
	batchTime = 16 * time.Millisecond

	// garbling is the bits that a collision flips in a byte.
	garbling = 0xA5
)

// Dialer returns a function for transport.WithDialer that connects to b in memory,
// as if through a transparent gateway. Open the link with the scheme rtu+tcp, any
// host and port, and the same baud rate. It works inside [testing/synctest].
//
// The line is half duplex. A byte takes ten bits' time, and a device answers 3.5
// characters after a request at the earliest. Frames that overlap collide, whether
// two replies or a request and a reply: no device hears the request, and the client
// gets garbled bytes. A device that has a baud rate hears only its own.
//
// The function's connections share one line, so a late reply crosses a reconnect.
func (b *Bus) Dialer(baud int) func(ctx context.Context, network, address string) (net.Conn, error) {
	w := &wire{bus: b, baud: baud, clients: map[net.Conn]chan []byte{}, talksUntil: map[Device]time.Time{}}
	listen := sync.OnceFunc(func() { b.tap(func(data []byte) { w.answer(nil, data) }) })
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		switch {
		case b == nil:
			return nil, errNilBus
		case baud <= 0:
			return nil, errs.Invalidf("sim: a baud rate of %d is not above zero", baud)
		case !strings.HasPrefix(network, "tcp"):
			return nil, errs.Invalidf("sim: a bus's dialer is for rtu+tcp, not for %s", network)
		case ctx.Err() != nil:
			return nil, ctx.Err()
		}
		listen()
		return w.connect(), nil
	}
}

// A wire is a bus with time on it.
type wire struct {
	bus  *Bus
	baud int

	mu         sync.Mutex
	clients    map[net.Conn]chan []byte // each with what it has yet to read
	request    *burst                   // that the devices have yet to act on
	characters []character              // from devices, that the clients have yet to get
	talksUntil map[Device]time.Time
	delivery   *time.Timer
}

// A burst is what clients have sent with no gap in it.
type burst struct {
	data     []byte
	sender   net.Conn
	end      time.Time
	collided bool
}

// A character is one byte from a device.
type character struct {
	value    byte
	end      time.Time
	first    bool // of its frame; a client sees at once that a reply has begun
	collided bool
}

func (w *wire) time(characters int) time.Duration {
	return time.Duration(characters) * characterBits * time.Second / time.Duration(w.baud)
}

// gap is the silence that ends a frame.
func (w *wire) gap() time.Duration { return max(w.time(7)/2, 1750*time.Microsecond) }

func (w *wire) connect() net.Conn {
	client, gateway := net.Pipe()
	outbox := make(chan []byte, sendQueue)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clients[gateway] = outbox
	go func() {
		for data := range outbox {
			_, _ = gateway.Write(data) // a closed connection ends the reader
		}
	}()
	go func() {
		buf := make([]byte, 2*frame.MaxRTU)
		for n, err := gateway.Read(buf); err == nil; n, err = gateway.Read(buf) {
			w.ask(gateway, buf[:n])
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.clients, gateway)
		close(outbox)
	}()
	return client
}

// ask puts a client's bytes on the line, behind any that it is still sending.
func (w *wire) ask(sender net.Conn, data []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	start := time.Now()
	if w.request == nil {
		w.request = &burst{sender: sender}
		time.AfterFunc(w.time(len(data))+w.gap(), w.handOver)
	}
	r := w.request
	if r.end.After(start) {
		start, r.collided = r.end, r.collided || sender != r.sender
	}
	r.data, r.sender, r.end = append(r.data, data...), sender, start.Add(w.time(len(data)))
	r.collided = w.collide(start, r.end) || r.collided
}

// handOver gives the request to the devices, once a gap has followed it.
func (w *wire) handOver() {
	w.mu.Lock()
	r := w.request
	if wait := time.Until(r.end) + w.gap(); wait > 0 {
		time.AfterFunc(wait, w.handOver)
		w.mu.Unlock()
		return
	}
	w.request = nil
	w.mu.Unlock()

	for data := r.data; len(data) > 0 && !r.collided; {
		n := requestSize(frame.RTU, data)
		if n == 0 {
			n = len(data)
		}
		for _, d := range w.bus.attached() {
			d.receive(packet{data: data[:n:n], line: line{baud: w.baud, rtu: true}, reply: func(reply []byte) { w.answer(d, reply) }})
		}
		data = data[n:]
	}
}

// answer puts a device's frame on the line, behind any that it is still sending.
// sender is nil for a frame that nobody asked for.
func (w *wire) answer(sender Device, data []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	start := time.Now()
	if busy := w.talksUntil[sender]; busy.After(start) {
		time.AfterFunc(busy.Sub(start), func() {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.talk(busy, data)
		})
		start = busy
	} else {
		w.talk(start, data)
	}
	if sender != nil {
		w.talksUntil[sender] = start.Add(w.time(len(data)) + w.gap())
	}
}

// talk starts a device's frame. A receiver gets one stream however many devices
// talk, so only the part that outlasts the others adds characters.
func (w *wire) talk(start time.Time, data []byte) {
	var devicesUntil, clientUntil time.Time
	if n := len(w.characters); n > 0 {
		devicesUntil = w.characters[n-1].end
	}
	if r := w.request; r != nil && r.end.After(start) && len(data) > 0 {
		clientUntil, r.collided = r.end, true
	}
	w.collide(start, start.Add(w.time(len(data))))
	for i, b := range data {
		if from, to := start.Add(w.time(i)), start.Add(w.time(i+1)); to.After(devicesUntil) {
			collided := from.Before(devicesUntil) || from.Before(clientUntil)
			w.characters = append(w.characters, character{value: b, end: to, first: i == 0, collided: collided})
		}
	}
	w.scheduleDelivery()
}

// collide spoils what devices send between start and end, and reports whether
// there is any.
func (w *wire) collide(start, end time.Time) (found bool) {
	for i, c := range w.characters {
		if c.end.After(start) && c.end.Add(-w.time(1)).Before(end) {
			w.characters[i].collided, found = true, true
		}
	}
	return found
}

func (w *wire) scheduleDelivery() {
	if len(w.characters) == 0 {
		return
	}
	next, last := w.characters[0], w.characters[len(w.characters)-1]
	wait := time.Until(next.end)
	if !next.first {
		wait += min(batchTime, last.end.Sub(next.end))
	}
	if w.delivery == nil {
		w.delivery = time.AfterFunc(wait, w.deliver)
	} else {
		w.delivery.Reset(wait)
	}
}

// deliver gives the clients what has arrived. One that does not read loses it.
func (w *wire) deliver() {
	w.mu.Lock()
	defer w.mu.Unlock()
	defer w.scheduleDelivery()
	now, data := time.Now(), make([]byte, 0, len(w.characters))
	for _, c := range w.characters {
		if c.end.After(now) {
			break
		}
		if c.collided {
			c.value ^= garbling
		}
		data = append(data, c.value)
	}
	if len(data) == 0 {
		return
	}
	w.characters = slices.Delete(w.characters, 0, len(data))
	for _, outbox := range w.clients {
		select {
		case outbox <- data:
		default:
		}
	}
}
