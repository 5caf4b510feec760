package report

import (
	"bytes"
	"fmt"
	"math/bits"

	"github.com/modbuskit/modbuskit/e831"
)

var (
	relayUnit         = holding(0x004D, 1)
	relayRole         = holding(0x0050, 1)
	relayPowerOn      = holding(0x0054, 1)
	relayIP           = holding(0x006B, 7)
	relaySocket       = holding(0x0081, 4)
	relayRegistration = holding(0x0095, 21)
	relayHeartbeat    = holding(0x00E9, 21)
)

const (
	keepLast   = 0x40
	maxContent = 40

	factoryRegistration, factoryHeartbeat = "regist msg", "heartbeat msg"
)

// E831 checks the relay module. It reads neither 0x0040 nor 0x0067, which are commands.
func E831() Device {
	return Device{
		name: "e831",
		calls: []call{
			method("ReadStatus", e831.New, (*e831.Device).ReadStatus),
			method("ReadUnit", e831.New, (*e831.Device).ReadUnit),
			method("ReadSerial", e831.New, (*e831.Device).ReadSerial),
			method("ReadConfig", e831.New, (*e831.Device).ReadConfig),
			method("ReadInfo", e831.New, (*e831.Device).ReadInfo),
		},
		spans: []span{
			relayRole, relayPowerOn, relayIP, relaySocket, relayRegistration, relayHeartbeat,
			holding(0x013D, 1), holding(0x0149, 1),
		},
		private: relayPrivate,
		assumptions: []assumption{
			{"The module is a 6060-ETH, whose role is at 0x0050 and power-on state at 0x0054", relayModel},
			{"From 0x0061 on the manual counts bytes, so the IP settings are 7 registers", relayIPLayout},
			{"The factory's port is 8886, not 8666", relayPort},
			{"Bit 0 of the power-on state is relay 1", relayPowerOnBits},
			{"Heartbeat content is a format byte, a length byte and 40 bytes", contentLayout(relayHeartbeat, factoryHeartbeat)},
			{"Registration content is a format byte, a length byte and 40 bytes", contentLayout(relayRegistration, factoryRegistration)},
			{"The heartbeat's target is 0 for the network and 1 for RS-485", codes(0x013D, 1)},
			{"The heartbeat's interval is in seconds", takes("a clock and a heartbeat")},
			{"Clearing the cache is 0 for off and 1 for on", codes(0x0149, 1)},
			{"The idle restart is in seconds", takes("a clock and a restart")},
			{"A new unit, serial format, role or report port applies once the module has confirmed it", relayAppliesAtOnce},
			{"The remote host cannot be a domain name", takesWrite},
			{"RS-485 always has 8 data bits and 1 stop bit", takes("a look at the wire")},
			{"A Modbus TCP reply to function 16 may repeat the request's length", takesWrite},
			{"A network restart may drop the connection before it answers", takesWrite},
			{"The local port matters only to a client", takesWrite},
			{"While DHCP is on, a stored address has no effect", takesWrite},
			{"As master the module may not turn Modbus TCP into RTU", takes("a device behind the module")},
			{"The module registers once on each connection", takes("a module that dials in")},
			{"In the every-packet modes, heartbeats and input reports get the prefix too", takes("a module that dials in")},
			{"The module calls again within a minute of a hang-up, and answers a read", takes("a module that dials in")},
			{"A new pulse time does not release a relay that is already on", takesWrite},
			{"With a pulse time all relays start off", takes("a power cycle")},
			{"A counter goes from 65535 to 0", takes("65536 pulses")},
		},
	}
}

func relayModel(r readings) result {
	role, powerOn := r.get(relayRole), r.get(relayPowerOn)
	switch {
	case role != nil && role[0] > 1 && role[0] != erased:
		return contradicted(fmt.Sprintf("0x0050 holds %d, which is no role", role[0]))
	case powerOn != nil && powerOn[0] > 0x7F && powerOn[0] != erased:
		return contradicted(fmt.Sprintf("0x0054 holds 0x%X, which is no state of six relays", powerOn[0]))
	}
	return open("No register names the model: see the label")
}

func isNetmask(words []uint16) bool {
	mask := uint32(words[0])<<16 | uint32(words[1])
	return mask != 0 && bits.OnesCount32(mask)+bits.TrailingZeros32(mask) == 32
}

func relayIPLayout(r readings) result {
	return r.secretly().located(relayIP, func(v []uint16) result {
		mode, address, netmask, gateway := v[0], v[1:3], v[3:5], v[5:7]
		switch {
		case isBlank(v[1:]):
			return open("They hold no address")
		case mode > 1:
			return contradicted("The first register is neither static nor DHCP")
		case isBlank(netmask) || isBlank(address) || isBlank(gateway):
			return open("They lack an address, a netmask or a gateway")
		case !isNetmask(netmask):
			return contradicted("There is no netmask where one belongs")
		case (address[0]^gateway[0])&netmask[0] != 0 || (address[1]^gateway[1])&netmask[1] != 0:
			return open("They hold a netmask, but the gateway is outside the subnet")
		}
		return confirmed("They hold a mode, an address, a netmask, and a gateway in that subnet")
	})
}

func relayPort(r readings) result {
	return r.given(relaySocket, func(v []uint16) result {
		switch v[3] {
		case 8886:
			return confirmed("The port is 8886")
		case 8666:
			return contradicted("The port is 8666, unless someone has set that")
		}
		return open("The port is neither")
	})
}

// relayPowerOnBits can find the manual's "bit1" to "bit6". A bit 0 proves nothing,
// since the driver may have written it.
func relayPowerOnBits(r readings) result {
	return r.given(relayPowerOn, func(v []uint16) result {
		seen := fmt.Sprintf("0x0054 holds 0x%02X", v[0])
		if v[0] > keepLast && v[0] <= 0x7E && v[0]&1 == 0 {
			return contradicted(seen + ", which uses bits 1 to 6")
		}
		return open(seen + ". It takes a power cycle")
	})
}

func relayAppliesAtOnce(r readings) result {
	if unit := r.get(relayUnit); unit != nil && unit[0] != uint16(r.unit) && unit[0] >= 1 && unit[0] <= 247 && r.unit <= 247 {
		return contradicted(fmt.Sprintf("It has stored unit %d and answers as unit %d, unless a gateway changes the unit", unit[0], r.unit))
	}
	return takesWrite(r)
}

// splitContent reports whether words start with a format and a length.
func splitContent(words []uint16) (format byte, content []byte, ok bool) {
	b := toBytes(words)
	if b[0] > 1 || b[1] > maxContent {
		return 0, nil, false
	}
	return b[0], b[2:][:b[1]], true
}

// contentLayout is confirmed only by the factory's text. Any other may have been
// laid out by the driver.
func contentLayout(s span, factory string) check {
	return func(r readings) result {
		return r.secretly().located(s, func(v []uint16) result {
			switch format, content, ok := splitContent(v); {
			case isBlank(v):
				return open("It is empty or erased")
			case !ok:
				return contradicted("It does not start with a format of 0 or 1 and a length of up to 40")
			case format == 1 && bytes.IndexByte(content, 0) >= 0:
				return contradicted("Its text is shorter than its length byte says")
			case format == 1 && string(content) == factory:
				return confirmed("It has format 1, the right length and the factory's text")
			}
			return open("It takes the factory's text, in format 1")
		})
	}
}

// relayPrivate has each block ahead of the addresses in it.
var relayPrivate = []private{
	identifier(0x0061, 0x0200, 0x5E00, 0x5301),         // the MAC address
	identifier(0x0165, 0x5354, 0x414E, 0x4449, 0x4E21), // the serial number
	{span: relayIP, hide: hideIPSettings}, ipAddress(0x006C, 2), ipAddress(0x0070, 1),
	ipAddress(0x0079, 53), ipAddress(0x007B, 54),
	{span: relaySocket, hide: hideSocket}, ipAddress(0x0082, 10),
	{span: relayRegistration, hide: hideContent(factoryRegistration)},
	{span: relayHeartbeat, hide: hideContent(factoryHeartbeat)},
}

// hideIPSettings keeps the mode and the netmask, unless they are something else.
func hideIPSettings(v []uint16) {
	if v[0] > 1 {
		v[0] = erased
	}
	if netmask := v[3:5]; !isNetmask(netmask) && !isBlank(netmask) {
		erase(netmask)
	}
}

// hideSocket keeps the mode and the port, unless the registers have another
// layout, or a host name that runs on into the port.
func hideSocket(v []uint16) {
	if v[0] > 3 {
		v[0], v[3] = erased, erased
	} else if isText(toBytes(v[1:])[:5]) {
		v[3] = erased
	}
}

// hideContent keeps the factory's text, in any layout. Of other content it keeps
// the format and the length, since an address can be spelt in too many ways.
func hideContent(factory string) func([]uint16) {
	return func(v []uint16) {
		const header = 2
		before, after, found := bytes.Cut(toBytes(v), []byte(factory))
		if isBlank(v) || found && len(before) <= header && len(bytes.Trim(after, "\x00")) == 0 {
			return
		}
		format, content, ok := splitContent(v)
		if !ok {
			erase(v)
			return
		}
		b := make([]byte, 2*len(v))
		b[0], b[1] = format, byte(len(content))
		copy(b[header:], bytes.Repeat([]byte("x"), len(content)))
		copy(v, toWords(b))
	}
}
