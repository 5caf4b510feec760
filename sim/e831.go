package sim

import (
	"bytes"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/internal/frame"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// An E831 is an Ebyte E831-RTU(6060-ETH) with six relays and six inputs.
//
// It has two ports. Attaching it to a [Bus] wires its RS-485 port, and
// [E831.Network] is its Ethernet port. As master it passes what is not for
// itself from each to the other.
//
// A new unit, baud rate or role applies as soon as it has been confirmed.
// Network settings apply at the next network restart or power cycle. It never
// dials or listens on an address from its registers. DHCP, keep-alive, the
// cache, the cloud and the idle restart are stored and have no effect.
//
// Channels count from 1, and a method panics on one outside 1 to 6.
type E831 struct {
	network *Bus
	rs485   atomic.Pointer[Bus]

	// speaking keeps what the module says unasked in order. It is taken before mu.
	speaking sync.Mutex
	saying   atomic.Pointer[[]byte] // on RS-485 just now, so not to be forwarded

	mu       sync.Mutex
	stored   e831Registers
	applied  e831Registers // stored, as it was when the network last started
	channels [6]e831Channel
	asker    e831Asker
	dialer   *E831Dialer
}

// An e831Asker is whoever on RS-485 last had a request passed to the network.
type e831Asker struct {
	unit  uint8
	reply func([]byte)
}

// NewE831 returns a module with its factory settings, apart from the unit. Its
// relays are off and its inputs open.
func NewE831(unit uint8) *E831 {
	e := &E831{stored: e831Factory(unit)}
	e.applied = e.stored
	e.network = NewBus(e831Socket{e})
	return e
}

// Network returns the module's Ethernet port. Run a driver on it, or give it to
// [Serve] to have a module that is a TCP or UDP server. For one that is a TCP
// client, see [E831.DialIn].
func (e *E831) Network() *Bus { return e.network }

// SetMAC gives the module a MAC address of its own. Until then every module has
// 1a:00:1c:c0:bb:ff. A connection that is open keeps the old one.
func (e *E831) SetMAC(mac [6]byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.stored.setBytes(e831MAC, mac[:])
	e.applied.setBytes(e831MAC, mac[:])
}

// EraseContent leaves 0xFFFF in all the registers of the registration and
// heartbeat content, as erased flash memory has. The module sends no such content.
func (e *E831) EraseContent() {
	e.mu.Lock()
	defer e.mu.Unlock()
	erased := bytes.Repeat([]byte{0xFF}, 2*len(e831Text("")))
	e.stored.setBytes(e831Registration, erased)
	e.stored.setBytes(e831Heartbeat, erased)
}

// IP returns the address that the module took when its network last started.
func (e *E831) IP() netip.Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	return netip.AddrFrom4([4]byte(e.applied.bytes(e831WAN+1, 2)))
}

// PowerCycle switches the module off and on. The counters are lost, the relays
// take their power-on state, and the network restarts.
func (e *E831) PowerCycle() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.powerUpChannels()
	e.restartNetwork()
}

func (e *E831) restartNetwork() {
	e.applied = e.stored
	if e.dialer != nil {
		e.dialer.Disconnect()
	}
}

// port returns the settings that decide what becomes of a packet.
func (e *E831) port() (unit uint8, baud int, master bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return uint8(e.stored[e831Unit]), e831Bauds[e.stored[e831Baud]], e.stored[e831Role] == 0
}

func (e *E831) attach(b *Bus) {
	e.rs485.Store(b)
	b.tap(func(data []byte) {
		if own := e.saying.Load(); own != nil && bytes.Equal(*own, data) {
			return
		}
		if _, _, master := e.port(); master {
			e.network.emit(data)
		}
	})
}

func (e *E831) receive(p packet) {
	unit, baud, master := e.port()
	if !p.atBaud(baud) || e.answer(unit, p) || !master {
		return
	}
	if m, ok := p.request(); ok {
		e.swapAsker(e831Asker{unit: m.Unit, reply: p.reply})
	}
	e.network.emit(p.data)
}

// answer reports whether p was a request to the module, which knows no ASCII.
func (e *E831) answer(unit uint8, p packet) bool {
	return !p.line.ascii && p.serve(unit, e.handle)
}

func (e *E831) swapAsker(next e831Asker) (last e831Asker) {
	e.mu.Lock()
	defer e.mu.Unlock()
	last, e.asker = e.asker, next
	return last
}

// sayOnRS485 needs e.speaking to be held.
func (e *E831) sayOnRS485(data []byte) {
	e.saying.Store(&data)
	defer e.saying.Store(nil)
	e.rs485.Load().emit(data)
}

func (e *E831) handle(op pdu.Op) ([]uint16, modbus.Exception) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case pdu.OnBits(op.Function):
		return e.handleBits(op)
	case op.Function == modbus.FuncReadInputRegisters:
		return nil, modbus.ExceptionIllegalFunction
	case op.Function.IsRead():
		return e.readRegisters(op)
	}
	return nil, e.writeRegisters(op)
}

// An e831Socket is the module as the device on its own network bus.
type e831Socket struct{ *E831 }

func (e831Socket) attach(*Bus) {}

func (s e831Socket) receive(p packet) {
	unit, baud, master := s.port()
	rs485 := s.rs485.Load()
	if s.answer(unit, p) || !master || rs485 == nil {
		return
	}
	if m, ok := frame.RTU.Decode(p.data); ok {
		if asker := s.swapAsker(e831Asker{}); asker.reply != nil && asker.unit == m.Unit {
			asker.reply(p.data)
		}
	}
	p.line = line{baud: baud, rtu: !p.line.ascii, ascii: p.line.ascii}
	rs485.transmit(s.E831, p)
}
