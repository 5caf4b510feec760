package e831

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/enum"
)

// A Role says what the module does with frames that are not for it.
type Role int32

// The roles. A module answers its own unit on both ports in either.
const (
	RoleSlave  Role = iota + 1 // drops them; the factory setting
	RoleMaster                 // passes them between the network and RS-485
)

var roles = enum.Table[Role]{
	{Value: RoleSlave, Text: "slave", Code: 1},
	{Value: RoleMaster, Text: "master", Code: 0},
}

// String returns "slave" or "master".
func (r Role) String() string { return roles.String(r) }

// MarshalText returns the text of String.
func (r Role) MarshalText() ([]byte, error) { return roles.Marshal(r) }

// UnmarshalText accepts the text of String, in any case.
func (r *Role) UnmarshalText(text []byte) error { return roles.Unmarshal(r, text) }

// ReadRole returns the module's role.
func (d *Device) ReadRole(ctx context.Context) (Role, error) {
	return read(ctx, d, "read role", regRole)
}

// SetRole sets the module's role. With [RoleMaster], the devices on its RS-485
// port are further units of its network link. Open that link as rtu+tcp://: the
// manual does not promise to turn Modbus TCP into RTU.
func (d *Device) SetRole(ctx context.Context, role Role) error {
	return set(ctx, d, "set role", regRole, role)
}
