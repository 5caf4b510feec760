package e831

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver/textjson"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// Network is the settings of the Ethernet port. A change applies only after
// [Device.RestartNetwork]. Times are rounded to whole seconds.
type Network struct {
	IP     IP     `json:"ip"`
	DNS    DNS    `json:"dns"`
	Socket Socket `json:"socket"`

	// LocalPort is the module's own port, or zero for a random one. It is
	// assumed to matter only to a client: a server listens on Socket.Port.
	LocalPort uint16 `json:"local_port"`

	Registration Registration `json:"registration"`
	Heartbeat    Heartbeat    `json:"heartbeat"`

	// ClearCache has the module discard the data that it has buffered for the
	// socket. The serial port's buffer is kept.
	ClearCache bool `json:"clear_cache"`

	KeepAlive KeepAlive `json:"keep_alive"`

	// Cloud switches on the pass-through to Ebyte's cloud service.
	Cloud bool `json:"cloud"`

	// IdleRestart is how long the network may bring no data before it restarts
	// itself: 60 s to 65535 s.
	IdleRestart time.Duration `json:"idle_restart"`
}

// MarshalJSON writes durations as text.
func (n Network) MarshalJSON() ([]byte, error) { return textjson.Marshal(n) }

// UnmarshalJSON sets the fields that data names, and refuses an unknown key.
func (n *Network) UnmarshalJSON(data []byte) error { return textjson.Unmarshal(data, n) }

// RestartNetwork restarts the Ethernet port, which puts the stored [Network]
// settings into force.
//
// Asked over the network, the module may drop the connection before it answers.
// The error is then [modbus.ErrOutcomeUnknown], as it is for a request that was
// lost: look for the module at its new settings, and failing that ask again.
func (d *Device) RestartNetwork(ctx context.Context) error {
	return d.base.Exclusive(ctx, "restart network", func(ctx context.Context) error {
		err := errs.Cause(d.base.Client.WriteRegister(ctx, addrRestart, 1))
		if errors.Is(err, modbus.ErrOutcomeUnknown) {
			return fmt.Errorf("%w; a restart can cut off its own reply, so look for the module at its new settings", err)
		}
		return err
	})
}
