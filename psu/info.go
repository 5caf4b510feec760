package psu

import (
	"context"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
)

// Info identifies a supply.
type Info struct {
	// Model is the name that [WithModel] gave, or else that of ModelCode. It is
	// empty if the code is unknown.
	Model     string `json:"model"`
	ModelCode uint16 `json:"model_code"`
	Firmware  string `json:"firmware"` // such as "1.3.6"
}

// ReadInfo reads the model code and firmware version. It works on any model,
// known or not.
func (d *Device) ReadInfo(ctx context.Context) (Info, error) {
	regs, err := d.base.Client.ReadHoldingRegisters(ctx, regModelCode.Addr, 2)
	if err != nil {
		return Info{}, d.base.Wrap("read info", err)
	}
	code, version := regs[0], regs[1]
	d.code.Store(&code)
	model := modelsByCode[code]
	if d.model != nil {
		model = *d.model
	}
	return Info{
		Model: model.Name, ModelCode: code,
		Firmware: fmt.Sprintf("%d.%d.%d", version/100, version/10%10, version%10),
	}, nil
}

// ReadModel returns the model whose ranges and scales d uses. It does no I/O
// once the model is known.
func (d *Device) ReadModel(ctx context.Context) (Model, error) {
	return read(ctx, d, "read model", func(s supply) (Model, error) { return s.model, nil })
}

func (d *Device) identify(ctx context.Context) (Model, error) {
	if d.model != nil {
		return *d.model, d.model.check()
	}
	code, err := d.modelCode(ctx)
	if err != nil {
		return Model{}, fmt.Errorf("read model: %w", err)
	}
	model, ok := modelsByCode[code]
	if !ok {
		return Model{}, fmt.Errorf("%w code 0x%04X: name or describe the supply with WithModel", ErrUnknownModel, code)
	}
	return model, nil
}

// modelCode asks the supply once, however many calls want to know.
func (d *Device) modelCode(ctx context.Context) (uint16, error) {
	if code := d.code.Load(); code != nil {
		return *code, nil
	}
	select {
	case d.identifying <- struct{}{}:
		defer func() { <-d.identifying }()
	case <-ctx.Done():
		return 0, errs.NotSent(ctx.Err())
	}
	if code := d.code.Load(); code != nil {
		return *code, nil
	}
	code, err := regModelCode.Read(ctx, d.base.Client)
	if err == nil {
		d.code.Store(&code)
	}
	return code, err
}
