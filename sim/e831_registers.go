package sim

import (
	"encoding/binary"

	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

const (
	e831Counters         = 0x0030
	e831ClearCounters    = 0x0040
	e831Unit             = 0x004D
	e831Baud             = 0x004E
	e831Parity           = 0x004F
	e831Role             = 0x0050
	e831Reports          = 0x0051
	e831PulseTime        = 0x0052
	e831PowerOn          = 0x0054
	e831MAC              = 0x0061
	e831Restart          = 0x0067
	e831WAN              = 0x006B
	e831DNS              = 0x0079
	e831Protocol         = 0x0081
	e831RegistrationMode = 0x0091
	e831Registration     = 0x0095
	e831Heartbeat        = 0x00E9
	e831HeartbeatMode    = 0x013D
	e831HeartbeatTime    = 0x0141
	e831ClearCache       = 0x0149
	e831KeepAlive        = 0x014F
	e831LocalPort        = 0x015D
	e831Cloud            = 0x0161
	e831IdleRestart      = 0x0163
	e831SerialNumber     = 0x0165
)

var e831Bauds = [...]int{1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200}

// An e831Item is a row of the manual's register table. It is written whole.
type e831Item struct {
	addr    int
	factory []uint16
	accepts func([]uint16) bool // nil if it is read-only
}

var e831Items = []e831Item{
	{e831Unit, []uint16{1}, e831Within(1, 247)},
	{e831Baud, []uint16{3}, e831Within(0, 7)},
	{e831Parity, []uint16{0}, e831Within(0, 2)},
	{e831Role, []uint16{1}, e831Within(0, 1)},
	{e831Reports, []uint16{0}, e831Within(0, 2)},
	{e831PulseTime, []uint16{0}, e831Within(0, 0xFFFF)},
	{e831PowerOn, []uint16{e831KeepLast}, e831Within(0, e831KeepLast)},
	{e831MAC, []uint16{0x1A00, 0x1CC0, 0xBBFF}, nil},
	{e831Restart, []uint16{0}, e831Within(1, 1)},
	{e831WAN, []uint16{0, 0xC0A8, 0x0465, 0xFFFF, 0xFF00, 0xC0A8, 0x0401}, e831Within(0, 1)},
	{e831DNS, []uint16{0x3D8B, 0x0245, 0xC0A8, 0x0401}, e831Within(0, 0xFFFF)},
	{e831Protocol, []uint16{0, 0xC0A8, 0x040A, 8886}, e831Within(0, 3)},
	{e831RegistrationMode, []uint16{0}, e831Within(0, 4)},
	{e831Registration, e831Text("regist msg"), e831AcceptsContent},
	{e831Heartbeat, e831Text("heartbeat msg"), e831AcceptsContent},
	{e831HeartbeatMode, []uint16{0}, e831Within(0, 1)},
	{e831HeartbeatTime, []uint16{0}, func(v []uint16) bool { return v[0] != 1 }},
	{e831ClearCache, []uint16{0}, e831Within(0, 1)},
	{e831KeepAlive, []uint16{10, 5, 30}, e831AcceptsKeepAlive},
	{e831LocalPort, []uint16{8886}, e831Within(0, 0xFFFF)},
	{e831Cloud, []uint16{0}, e831Within(0, 1)},
	{e831IdleRestart, []uint16{3600}, e831Within(60, 0xFFFF)},
	{e831SerialNumber, []uint16{0x1905, 0x2114, 0x0013, 0x5550}, nil},
}

// e831Within judges an item by its first register.
func e831Within(low, high uint16) func([]uint16) bool {
	return func(v []uint16) bool { return v[0] >= low && v[0] <= high }
}

func e831AcceptsContent(v []uint16) bool { return v[0]>>8 <= 1 && v[0]&0xFF <= 40 }

func e831AcceptsKeepAlive(v []uint16) bool {
	seconds := e831Within(2, 7200)
	return (v[0] == 0 || seconds(v)) && seconds(v[1:]) && e831Within(2, 255)(v[2:])
}

func e831Text(text string) []uint16 {
	regs := make([]uint16, 21)
	for i, b := range append([]byte{1, byte(len(text))}, text...) {
		regs[i/2] |= uint16(b) << (8 - i%2*8)
	}
	return regs
}

func e831ItemAt(addr int) (e831Item, bool) {
	for _, item := range e831Items {
		if addr >= item.addr && addr < item.addr+len(item.factory) {
			return item, true
		}
	}
	return e831Item{}, false
}

// e831Registers holds every item, by address.
type e831Registers [e831SerialNumber + 4]uint16

func e831Factory(unit uint8) (r e831Registers) {
	for _, item := range e831Items {
		copy(r[item.addr:], item.factory)
	}
	r[e831Unit] = uint16(unit)
	return r
}

func (r *e831Registers) bytes(addr, n int) (b []byte) {
	for _, word := range r[addr : addr+n] {
		b = binary.BigEndian.AppendUint16(b, word)
	}
	return b
}

func (r *e831Registers) setBytes(addr int, b []byte) {
	for i := range len(b) / 2 {
		r[addr+i] = binary.BigEndian.Uint16(b[2*i:])
	}
}

// content returns the bytes of a registration or heartbeat packet.
func (r *e831Registers) content(addr int) []byte {
	if !e831AcceptsContent(r[addr:]) {
		return nil
	}
	return r.bytes(addr+1, 20)[:r[addr]&0xFF]
}

func (e *E831) readRegisters(op pdu.Op) ([]uint16, modbus.Exception) {
	values := make([]uint16, op.Count)
	for i := range values {
		addr := int(op.Addr) + i
		if _, ok := e831ItemAt(addr); ok {
			values[i] = e.stored[addr]
		} else if n := addr - e831Counters; n >= 0 && n < len(e.channels) {
			values[i] = e.channels[n].pulses
		} else {
			return nil, modbus.ExceptionIllegalAddress
		}
	}
	return values, 0
}

func (e *E831) writeRegisters(op pdu.Op) modbus.Exception {
	if op.Addr == e831ClearCounters && op.Function == modbus.FuncWriteRegister {
		return e.clearCounters(op.Values[0])
	}
	for addr, rest := int(op.Addr), op.Values; len(rest) > 0; {
		item, _ := e831ItemAt(addr)
		n := len(item.factory)
		if item.accepts == nil || item.addr != addr || n > len(rest) {
			return modbus.ExceptionIllegalAddress
		}
		if !item.accepts(rest[:n]) {
			return modbus.ExceptionIllegalValue
		}
		addr, rest = addr+n, rest[n:]
	}
	if op.Addr == e831Restart {
		e.restartNetwork()
	} else {
		copy(e.stored[op.Addr:], op.Values)
	}
	return 0
}

func (e *E831) clearCounters(mask uint16) modbus.Exception {
	if mask > 0x3F {
		return modbus.ExceptionIllegalValue
	}
	for i := range e.channels {
		if mask>>i&1 == 1 {
			e.channels[i].pulses = 0
		}
	}
	return 0
}
