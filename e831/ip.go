package e831

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
)

// IP is how the module gets its IPv4 address.
//
// A static setting that would strand the module is refused: a netmask with
// holes, a gateway that is missing or outside the subnet, or the subnet's
// network or broadcast address. On a network with no router, give any unused
// address of the subnet as the gateway.
type IP struct {
	// DHCP has the module ask for its address. The other fields then need not
	// be set, and a read shows what it was given.
	DHCP bool `json:"dhcp"`

	Address netip.Addr `json:"address"`
	Netmask netip.Addr `json:"netmask"`
	Gateway netip.Addr `json:"gateway"`
}

// MarshalJSON returns an object with every field.
func (ip IP) MarshalJSON() ([]byte, error) { return textjson.Marshal(ip) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (ip *IP) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, ip) }

func decodeIP(regs []uint16) (IP, error) {
	dhcp, err := regmap.Bool().Decode(regs)
	if err != nil {
		return IP{}, fmt.Errorf("dhcp: %w", err)
	}
	return IP{DHCP: dhcp, Address: decodeAddr(regs[1:]), Netmask: decodeAddr(regs[3:]), Gateway: decodeAddr(regs[5:])}, nil
}

func encodeIP(ip IP) ([]uint16, error) {
	addrs, err := encodeAddrs(namedAddr{"address", ip.Address}, namedAddr{"netmask", ip.Netmask}, namedAddr{"gateway", ip.Gateway})
	if err != nil {
		return nil, err
	}
	if ip.DHCP {
		return append([]uint16{1}, addrs...), nil
	}
	return append([]uint16{0}, addrs...), checkStatic(ip.Address.Unmap(), ip.Netmask.Unmap(), ip.Gateway.Unmap())
}

func checkStatic(address, netmask, gateway netip.Addr) error {
	if !netmask.IsValid() {
		return errs.Invalidf("netmask: one such as 255.255.255.0 is needed")
	}
	ones, _ := net.IPMask(netmask.AsSlice()).Size() // 0 for one with holes
	if ones < 1 || ones > 30 {
		return errs.Invalidf("netmask: %v is not 1 to 30 ones and then zeros, as 255.255.255.0 is", netmask)
	}
	subnet := netip.PrefixFrom(address, ones).Masked()
	if err := checkMember("address", address, subnet); err != nil {
		return err
	}
	if gateway == address {
		return errs.Invalidf("gateway: %v is the module's own address", gateway)
	}
	return checkMember("gateway", gateway, subnet)
}

// checkMember refuses an address that no host in subnet can have.
func checkMember(key string, addr netip.Addr, subnet netip.Prefix) error {
	if err := checkHost(key, addr); err != nil {
		return err
	}
	hostBits := ^uint32(0) >> subnet.Bits()
	switch host := binary.BigEndian.Uint32(addr.AsSlice()) & hostBits; {
	case !subnet.Contains(addr):
		return errs.Invalidf("%s: %v is outside the subnet %v", key, addr, subnet)
	case host == 0:
		return errs.Invalidf("%s: %v is the network address of %v", key, addr, subnet)
	case host == hostBits:
		return errs.Invalidf("%s: %v is the broadcast address of %v", key, addr, subnet)
	}
	return nil
}

// DNS is the module's name servers. The zero address means none.
type DNS struct {
	Primary   netip.Addr `json:"primary"`
	Secondary netip.Addr `json:"secondary"`
}

// MarshalJSON returns an object with every field.
func (d DNS) MarshalJSON() ([]byte, error) { return textjson.Marshal(d) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (d *DNS) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, d) }

func decodeDNS(regs []uint16) (DNS, error) {
	return DNS{Primary: decodeAddr(regs), Secondary: decodeAddr(regs[2:])}, nil
}

func encodeDNS(d DNS) ([]uint16, error) {
	return encodeAddrs(namedAddr{"primary", d.Primary}, namedAddr{"secondary", d.Secondary})
}
