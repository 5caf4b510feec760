package register

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/internal/pdu"
	"github.com/modbuskit/modbuskit/modbus"
)

// A WriteOption configures a call of [Write].
type WriteOption func(*write)

// WithFunction picks [modbus.FuncWriteRegister] (06) or [modbus.FuncWriteRegisters]
// (16), for a device that takes only one. With 06 a value of several registers is
// refused, since the device would hold half of it for a while.
func WithFunction(fn modbus.Function) WriteOption {
	return func(w *write) { w.function = fn }
}

// WithMaskWrite writes a [Bit] with function 22, which has the device itself keep
// the other bits. Not every device has it.
func WithMaskWrite() WriteOption { return WithFunction(pdu.FuncMaskWrite) }

// Write stores v in the holding registers from addr on, in one request: function
// 06 for one register and 16 for more, unless an option says otherwise. It rounds
// v to the nearest value that the codec holds, and refuses one that does not fit.
//
// For a [Bit] it reads the register, and writes it back with that bit changed.
// No other call of Write through the same transport comes between the two requests.
// If anything else can change the register, use [WithMaskWrite]. A call that is
// [modbus.Urgent] ends the ordinary ones that it would wait for.
func Write[V any](ctx context.Context, c *modbus.Client, addr uint16, codec Codec[V], v V, opts ...WriteOption) error {
	w := write{client: c, addr: addr, mask: codec.mask, function: modbus.FuncWriteRegisters}
	if codec.size == 1 {
		w.function = modbus.FuncWriteRegister
	}
	for _, opt := range opts {
		opt(&w)
	}
	regs, err := codec.Encode(v)
	if err == nil {
		err = w.check(len(regs))
	}
	if err == nil {
		err = inTurn(ctx, c, span{int(addr), int(addr) + len(regs)}, w.readsFirst(), func(ctx context.Context) error { return w.store(ctx, regs) })
	}
	if err != nil {
		return failure(c, "write "+holdingRegisters.name(int(addr)), err)
	}
	return nil
}

type write struct {
	client   *modbus.Client
	addr     uint16
	mask     uint16
	function modbus.Function
}

func (w write) check(size int) error {
	switch fn := w.function; {
	case w.client == nil:
		return errNilClient
	case fn == pdu.FuncMaskWrite && w.mask == 0:
		return errs.Invalidf("a mask write is only for a bit")
	case fn != modbus.FuncWriteRegister && fn != modbus.FuncWriteRegisters && fn != pdu.FuncMaskWrite:
		return errs.Invalidf("function %d is not 6 or 16", uint8(fn))
	case fn == modbus.FuncWriteRegister && size > 1:
		return errs.Invalidf("function 6 writes one register, and the value takes %d", size)
	}
	return nil
}

func (w write) readsFirst() bool { return w.mask != 0 && w.function != pdu.FuncMaskWrite }

func (w write) store(ctx context.Context, regs []uint16) error {
	if w.readsFirst() {
		old, err := w.client.ReadHoldingRegisters(ctx, w.addr, 1)
		if err != nil {
			return fmt.Errorf("reading its other bits: %w", errs.Cause(err))
		}
		regs = []uint16{old[0]&^w.mask | regs[0]}
	}
	switch w.function {
	case modbus.FuncWriteRegister:
		return w.client.WriteRegister(ctx, w.addr, regs[0])
	case modbus.FuncWriteRegisters:
		return w.client.WriteRegisters(ctx, w.addr, regs)
	}
	return w.maskWrite(ctx, regs[0])
}

func (w write) maskWrite(ctx context.Context, bit uint16) error {
	var data []byte
	for _, word := range []uint16{w.addr, ^w.mask, bit} {
		data = binary.BigEndian.AppendUint16(data, word)
	}
	reply, err := w.client.Call(ctx, pdu.FuncMaskWrite, data)
	if err == nil && !bytes.Equal(reply, data) {
		return fmt.Errorf("%w: %w", errs.BadReplyf("want [% X] confirmed, got [% X]", data, reply), modbus.ErrOutcomeUnknown)
	}
	return err
}
