package e831

import (
	"net/netip"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
)

func readOnly[V any](n uint16, decode func([]uint16) V) regmap.Codec[V] {
	return regmap.Codec[V]{Len: n, Decode: func(regs []uint16) (V, error) { return decode(regs), nil }}
}

// decodeAddr reads the two registers that start regs. 0.0.0.0 is no address.
func decodeAddr(regs []uint16) netip.Addr {
	addr := netip.AddrFrom4([4]byte(regmap.Bytes(regs[:2])))
	if addr.IsUnspecified() {
		return netip.Addr{}
	}
	return addr
}

// A namedAddr is an address with its JSON key.
type namedAddr struct {
	key  string
	addr netip.Addr
}

// encodeAddrs returns two registers for each address.
func encodeAddrs(addrs ...namedAddr) ([]uint16, error) {
	var b []byte
	for _, a := range addrs {
		switch addr := a.addr.Unmap(); {
		case !addr.IsValid():
			b = append(b, 0, 0, 0, 0)
		case addr.Is4():
			b = append(b, addr.AsSlice()...)
		default:
			return nil, errs.Invalidf("%s: %v is not an IPv4 address", a.key, addr)
		}
	}
	return regmap.Words(b), nil
}

// checkHost refuses an address that no other machine on a network can have.
func checkHost(key string, addr netip.Addr) error {
	switch {
	case !addr.IsValid():
		return errs.Invalidf("%s: an IPv4 address is needed", key)
	case !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast(), addr.As4()[0] == 0, addr.As4()[0] >= 240:
		return errs.Invalidf("%s: %v is a loopback, multicast, broadcast or reserved address, not a host's", key, addr)
	}
	return nil
}
