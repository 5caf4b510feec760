package psu

import (
	"context"
	"fmt"
)

// Info identifies a supply.
type Info struct {
	// Model is the name that [WithModel] gave. If there is none, or ModelCode
	// contradicts it, it is that of ModelCode, and empty if the code is unknown.
	Model     string `json:"model"`
	ModelCode uint16 `json:"model_code"`
	Firmware  string `json:"firmware"` // such as "1.3.6", or "unknown(65535)" if erased
}

// ReadInfo reads the model code and firmware version. It works on any model,
// known or not.
func (d *Device) ReadInfo(ctx context.Context) (Info, error) {
	regs, err := d.base.Client.ReadHoldingRegisters(ctx, regModelCode.Addr, 2)
	if err != nil {
		return Info{}, d.base.Wrap("read info", err)
	}
	code, version := regs[0], regs[1]
	d.identity.saw(code)
	model, err := d.identity.modelFor(code)
	if err != nil {
		model = modelsByCode[code]
	}
	return Info{Model: model.Name, ModelCode: code, Firmware: firmware(version)}, nil
}

func firmware(version uint16) string {
	if version == erasedWord {
		return fmt.Sprintf("unknown(%d)", version)
	}
	return fmt.Sprintf("%d.%d.%d", version/100, version/10%10, version%10)
}

// ReadModel returns the model whose ranges and scales d uses. It does no I/O
// while the model is known.
func (d *Device) ReadModel(ctx context.Context) (Model, error) {
	return read(ctx, d, "read model", knownModel, func(s *supply) (Model, error) { return s.model, nil })
}
