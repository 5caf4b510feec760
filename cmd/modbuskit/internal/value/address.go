package value

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// Address reads an IPv4 address. Leading zeros are decimal, as on the labels and
// panels that show 192.168.004.020. No text, or a word such as "none", is the
// zero address.
func Address(text string) (netip.Addr, error) {
	word := tidy(text)
	if word == "" || IsOff(word) {
		return netip.Addr{}, nil
	}
	if addr, err := netip.ParseAddr(word); err == nil {
		return addr, nil
	}
	var bytes []byte
	parts := strings.Split(word, ".")
	for _, part := range parts {
		if n, err := strconv.ParseUint(strings.TrimSpace(part), 10, 8); err == nil {
			bytes = append(bytes, byte(n))
		}
	}
	if len(parts) != 4 || len(bytes) != 4 {
		return netip.Addr{}, fmt.Errorf("%s is not an IP address: four numbers from 0 to 255, such as 192.168.4.20", Quote(text))
	}
	return netip.AddrFrom4([4]byte(bytes)), nil
}
