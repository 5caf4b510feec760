package regmap

import (
	"context"
	"fmt"
	"slices"

	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// A Field ties a register to a field of the struct C.
type Field[C any] struct {
	Span
	name    string
	decode  func(Image, *C) error
	prepare func(*C) (Write, error)
	change  func(before, after *C) (w Write, changed bool, err error)

	unknown      func(*C) *modbus.UnknownKeys // nil without OrUnknown
	setStandIn   func(*C)
	holdsStandIn func(*C) bool
}

// Bind ties r to the field that in points at.
func Bind[C any, V comparable](r Register[V], in func(*C) *V) Field[C] {
	return Field[C]{
		Span:         r.Span(),
		name:         r.Name,
		setStandIn:   func(c *C) { *in(c) = r.standIn },
		holdsStandIn: func(c *C) bool { return *in(c) == r.standIn },
		prepare:      func(c *C) (Write, error) { return r.Prepare(*in(c)) },
		decode: func(image Image, c *C) (err error) {
			*in(c), err = r.From(image)
			return err
		},
		change: func(before, after *C) (Write, bool, error) {
			// What the device already holds is not judged, so an odd value
			// there does not block an update of something else.
			if *in(before) == *in(after) {
				return Write{}, false, nil
			}
			w, err := r.Prepare(*in(after))
			if err != nil {
				return Write{}, false, err
			}
			stored, err := r.Decode(w.Regs)
			return w, err != nil || stored != *in(before), nil
		},
	}
}

// A Table is the fields of C, in the order in which they are written.
type Table[C any] []Field[C]

// Spans returns each field's own span.
func (t Table[C]) Spans() []Span {
	spans := make([]Span, len(t))
	for i, field := range t {
		spans[i] = field.Span
	}
	return spans
}

// Decode fills a C from registers that have been read.
func (t Table[C]) Decode(image Image) (C, error) {
	var c, none C
	for _, field := range t {
		if err := field.decode(image, &c); err != nil {
			return none, err
		}
	}
	return c, nil
}

// Read reads the spans, one request each, and decodes them.
func (t Table[C]) Read(ctx context.Context, c *modbus.Client, spans ...Span) (none C, err error) {
	image := Image{}
	if err := image.Read(ctx, c, spans...); err != nil {
		return none, err
	}
	return t.Decode(image)
}

// Changes validates every field that differs, and returns the writes for those
// that still differ once rounded.
func (t Table[C]) Changes(before, after C) ([]Write, error) {
	var writes []Write
	for _, field := range t {
		w, changed, err := field.change(&before, &after)
		if err != nil {
			return nil, err
		}
		if changed {
			writes = append(writes, w)
		}
	}
	return writes, nil
}

// Writes returns the write for each field of c that has a valid value.
func (t Table[C]) Writes(c C) []Write {
	var writes []Write
	for _, field := range t {
		if w, err := field.prepare(&c); err == nil {
			writes = append(writes, w)
		}
	}
	return writes
}

// Edit returns a copy of c as the caller's function leaves it.
func Edit[C any](c C, edit func(*C) error) (C, error) {
	if edit == nil {
		return c, errs.Invalidf("the function that edits the settings is nil")
	}
	err := edit(&c)
	return c, err
}

// Runs returns the fewest spans that cover the given ones and nothing else.
func Runs(spans []Span) []Span {
	sorted := slices.SortedFunc(slices.Values(spans), func(a, b Span) int { return int(a.Addr) - int(b.Addr) })
	var runs []Span
	for _, span := range sorted {
		if n := len(runs); n > 0 && span.Addr <= runs[n-1].Addr+runs[n-1].Len {
			runs[n-1].Len = max(runs[n-1].Len, span.Addr+span.Len-runs[n-1].Addr)
			continue
		}
		runs = append(runs, span)
	}
	return runs
}

// A Write is a validated value, ready to be sent.
type Write struct {
	Name string
	Addr uint16
	Regs []uint16
}

// Send writes one register with function 06, and more with function 16.
func (w Write) Send(ctx context.Context, c *modbus.Client) error {
	if len(w.Regs) == 1 {
		return errs.Cause(c.WriteRegister(ctx, w.Addr, w.Regs[0]))
	}
	return errs.Cause(c.WriteRegisters(ctx, w.Addr, w.Regs))
}

// Apply sends the writes in order, and stops at the first that fails.
func Apply(ctx context.Context, c *modbus.Client, writes ...Write) error {
	var progress Progress
	return progress.Apply(ctx, c, writes...)
}

// A Progress remembers the steps of one call, so that its error can say what
// was applied. The zero value is ready for use.
type Progress struct{ applied []string }

// Apply sends the writes in order, and stops at the first that fails.
func (p *Progress) Apply(ctx context.Context, c *modbus.Client, writes ...Write) error {
	for _, w := range writes {
		if err := p.Step(w.Name, w.Send(ctx, c)); err != nil {
			return err
		}
	}
	return nil
}

// Step records the outcome of a step that changes the device.
func (p *Progress) Step(name string, err error) error {
	if err == nil {
		p.applied = append(p.applied, name)
	}
	return p.Check(name, err)
}

// Check returns the call's error for a failed step, or nil if err is nil. It
// is a *modbus.PartialError once anything has been applied.
func (p *Progress) Check(name string, err error) error {
	switch {
	case err == nil:
		return nil
	case len(p.applied) == 0:
		return fmt.Errorf("%s: %w", name, errs.Cause(err))
	}
	return &modbus.PartialError{Applied: slices.Clone(p.applied), Failed: name, Err: errs.Cause(err)}
}
