package e90dtu

import (
	"context"
	"fmt"
)

// Info is what a radio says about itself.
type Info struct {
	Model    string `json:"model"`    // the radio's own bytes: quote them for a terminal
	Firmware string `json:"firmware"` // such as "1.0"
	Role     Role   `json:"role"`
}

// ReadInfo reads the model, firmware version and role, in three requests.
func (d *Device) ReadInfo(ctx context.Context) (Info, error) {
	const op = "read info"
	model, err := d.base.Client.ReadHoldingString(ctx, addrModel, modelLen)
	if err != nil {
		return Info{}, d.base.Wrap(op, err)
	}
	version, err := read(ctx, d, op, regFirmware)
	if err != nil {
		return Info{}, err
	}
	role, err := read(ctx, d, op, regRole)
	if err != nil {
		return Info{}, err
	}
	return Info{Model: model, Firmware: fmt.Sprintf("%d.%d", version>>8, version&0xFF), Role: role}, nil
}
