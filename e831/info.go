package e831

import (
	"context"
	"net"
	"strings"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// Info tells one module from another. No register names the model or firmware.
type Info struct {
	MAC          MAC    `json:"mac"`
	SerialNumber string `json:"serial_number"` // 16 hex digits
}

// ReadInfo reads the MAC address and the serial number.
func (d *Device) ReadInfo(ctx context.Context) (Info, error) {
	const op = "read info"
	mac, err := read(ctx, d, op, regMAC)
	if err != nil {
		return Info{}, err
	}
	serialNumber, err := read(ctx, d, op, regSerialNumber)
	if err != nil {
		return Info{}, err
	}
	return Info{MAC: mac, SerialNumber: serialNumber}, nil
}

// A MAC is a module's Ethernet address.
type MAC [6]byte

// String returns text such as "1a:00:1c:c0:bb:ff".
func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText returns the text of String.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText accepts six bytes in a form that [net.ParseMAC] does.
func (m *MAC) UnmarshalText(text []byte) error {
	addr, err := net.ParseMAC(strings.TrimSpace(string(text)))
	if err != nil || len(addr) != len(m) {
		return errs.Invalidf("%q is not a MAC address such as 1a:00:1c:c0:bb:ff", text)
	}
	*m = MAC(addr)
	return nil
}
