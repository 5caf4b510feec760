package psu

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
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

// setPointsWrite is both live set points in one frame, as counts that need no check.
func (s *supply) setPointsWrite(name string, volts, amps uint16) write {
	voltage, current := rawWrite(s.regVoltage(addrSetPoints)), rawWrite(s.regCurrent(addrSetPoints))
	return write{
		Write: regmap.Write{Name: name, Addr: addrSetPoints, Regs: []uint16{volts, amps}},
		text:  func(regs []uint16) string { return voltage.text(regs[:1]) + " and " + current.text(regs[1:]) },
	}
}

// checkHeld compares w with registers that were read after it.
func (w write) checkHeld(image regmap.Image) error {
	held := make([]uint16, len(w.Regs))
	for i := range held {
		held[i] = image[w.Addr+uint16(i)]
	}
	if !slices.Equal(held, w.Regs) {
		return fmt.Errorf("%w: it holds %s, not %s", ErrNotHeld, w.text(held), w.text(w.Regs))
	}
	return nil
}

// store sends the writes in order and reads each back before the next, because
// a supply may confirm a value and hold another.
func (s *supply) store(ctx context.Context, progress *regmap.Progress, writes ...write) error {
	for _, w := range writes {
		err := storeTogether(ctx, s.client, progress, []write{w}, func() (regmap.Image, error) {
			image := regmap.Image{}
			return image, image.Read(ctx, s.client, regmap.Span{Addr: w.Addr, Len: uint16(len(w.Regs))})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// storeTogether sends the writes in order, and then reads them all back.
func storeTogether(ctx context.Context, c *modbus.Client, progress *regmap.Progress, writes []write, readBack func() (regmap.Image, error)) error {
	if len(writes) == 0 {
		return nil
	}
	for i, w := range writes {
		if err := w.Send(ctx, c); err != nil {
			confirm(progress, writes[:i]...)
			return progress.Check(w.Name, err)
		}
	}
	image, err := readBack()
	if err != nil {
		confirm(progress, writes...)
		return progress.Check("read back", err)
	}
	notHeld := func(w write) bool { return w.checkHeld(image) != nil }
	confirm(progress, slices.DeleteFunc(slices.Clone(writes), notHeld)...)
	if i := slices.IndexFunc(writes, notHeld); i >= 0 {
		return progress.Check(writes[i].Name, writes[i].checkHeld(image))
	}
	return nil
}

// set validates v, writes it and reads it back.
func set[V any](ctx context.Context, s *supply, progress *regmap.Progress, r regmap.Register[V], v V) error {
	regs, err := r.Encode(v)
	if err != nil {
		return err
	}
	return s.store(ctx, progress, rawWrite(r, regs...))
}

// confirm records writes that the supply has accepted.
func confirm(progress *regmap.Progress, writes ...write) {
	for _, w := range writes {
		_ = progress.Step(w.Name, nil) // fails only with the error that it is given
	}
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

// orUnknown lists what cannot be decoded where in points: see [regmap.Table.OrUnknown].
func (list settings[C]) orUnknown(in func(*C) *modbus.UnknownKeys) settings[C] {
	for i := range list {
		list[i].field = list[i].field.OrUnknown(in)
	}
	return list
}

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

// written returns the registers in image as they would be after the writes.
func written(image regmap.Image, writes []write) regmap.Image {
	image = maps.Clone(image)
	for _, w := range writes {
		image.Put(w.Addr, w.Regs)
	}
	return image
}
