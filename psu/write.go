package psu

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
)

// A write is a validated value that can be read back.
type write struct {
	regmap.Write
	text func(regs []uint16) string // the value in registers, for messages
}

func rawWrite[V any](r regmap.Register[V], regs ...uint16) write {
	return write{
		Write: regmap.Write{Name: r.Name, Addr: r.Addr, Regs: regs},
		text: func(regs []uint16) string {
			v, err := r.Decode(regs)
			if err != nil {
				return fmt.Sprintf("the code %d", regs[0])
			}
			return fmt.Sprint(v)
		},
	}
}

// store sends the writes in order and reads each back before the next, because
// a supply may confirm a value and hold another.
func (s supply) store(ctx context.Context, progress *regmap.Progress, writes ...write) error {
	for _, w := range writes {
		if err := w.Send(ctx, s.client); err != nil {
			return progress.Check(w.Name, err)
		}
		held, err := s.client.ReadHoldingRegisters(ctx, w.Addr, uint16(len(w.Regs)))
		if err == nil && !slices.Equal(held, w.Regs) {
			return progress.Check(w.Name, fmt.Errorf("%w: it holds %s, not %s", ErrNotHeld, w.text(held), w.text(w.Regs)))
		}
		confirm(progress, w.Name)
		if err != nil {
			return progress.Check("read back", err)
		}
	}
	return nil
}

// set validates v, writes it and reads it back.
func set[V any](ctx context.Context, s supply, progress *regmap.Progress, r regmap.Register[V], v V) error {
	regs, err := r.Encode(v)
	if err != nil {
		return err
	}
	return s.store(ctx, progress, rawWrite(r, regs...))
}

// confirm records a step that the supply has accepted.
func confirm(progress *regmap.Progress, name string) {
	_ = progress.Step(name, nil) // fails only with the error that it is given
}

// A setting is a field of C whose writes can be read back.
type setting[C any] struct {
	field regmap.Field[C]
	write func(regs ...uint16) write
}

func bind[C any, V comparable](r regmap.Register[V], in func(*C) *V) setting[C] {
	return setting[C]{field: regmap.Bind(r, in), write: func(regs ...uint16) write { return rawWrite(r, regs...) }}
}

// settings are the fields of C, in the order in which they are written.
type settings[C any] []setting[C]

func (list settings[C]) table() regmap.Table[C] {
	table := make(regmap.Table[C], len(list))
	for i, s := range list {
		table[i] = s.field
	}
	return table
}

// changes validates the fields that differ, and returns the writes for them.
func (list settings[C]) changes(before, after C) ([]write, error) {
	var writes []write
	for _, s := range list {
		changed, err := regmap.Table[C]{s.field}.Changes(before, after)
		if err != nil {
			return nil, err
		}
		for _, w := range changed {
			writes = append(writes, s.write(w.Regs...))
		}
	}
	return writes, nil
}

// outcome returns what the registers in image would mean after the writes.
func (list settings[C]) outcome(image regmap.Image, writes []write) (C, error) {
	image = maps.Clone(image)
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
	}
	return list.table().Decode(image)
}
