package e90dtu

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/modbus"
)

// holes is what a radio has shown about reads across the holes in its register
// map, which it may answer, refuse or ignore.
type holes struct {
	answers, avoid atomic.Bool
	silent         atomic.Bool // to the latest such read, and nothing has come since

	// neighbours is set once any remote of the same host allows no such reads. It
	// is nil for a radio that is not reached through its host's Device.
	neighbours *atomic.Bool
}

func (h *holes) avoided() bool {
	return h.avoid.Load() || !h.answers.Load() && h.neighbours != nil && h.neighbours.Load()
}

func (h *holes) learnToAvoid() {
	h.avoid.Store(true)
	if h.neighbours != nil {
		h.neighbours.Store(true)
	}
}

// readBlocks adds to image what it lacks of each block: in one request, holes
// included, or run by run from a radio that does not allow that.
func (d *Device) readBlocks(ctx context.Context, image regmap.Image, blocks ...block) error {
	for _, runs := range blocks {
		if holds(image, runs...) {
			continue
		}
		if !d.holes.avoided() {
			if err := d.readAcrossHoles(ctx, image, runs); err != nil {
				return err
			}
		}
		if err := d.readMissing(ctx, image, runs...); err != nil {
			return err
		}
	}
	return nil
}

// readAcrossHoles reads the block, or learns that the radio does not allow that.
// Silence may be a lost packet or a dead radio, so it counts only if it comes
// twice, with an answer to a plain read in between.
func (d *Device) readAcrossHoles(ctx context.Context, image regmap.Image, runs block) error {
	h := d.holes
	for {
		wasSilent := h.silent.Load()
		if wasSilent {
			if err := image.Read(ctx, d.base.Client, runs[0]); err != nil {
				return err
			}
			h.silent.Store(false)
		}
		err := image.Read(ctx, d.base.Client, runs.whole())
		switch silent := isSilence(err) && !h.answers.Load(); {
		case err == nil:
			h.answers.Store(true)
			return nil
		case isRefusal(err), silent && wasSilent:
			h.learnToAvoid()
			return nil
		case !silent:
			return err
		}
		h.silent.Store(true)
		if ctx.Err() != nil {
			return err
		}
	}
}

// readMissing reads each span that image lacks.
func (d *Device) readMissing(ctx context.Context, image regmap.Image, spans ...regmap.Span) error {
	for _, span := range spans {
		if holds(image, span) {
			continue
		}
		if err := image.Read(ctx, d.base.Client, span); err != nil {
			return err
		}
	}
	return nil
}

// isRefusal reports whether err is one of the radio's own four exceptions, and
// not a gateway's.
func isRefusal(err error) bool {
	var e modbus.Exception
	return errors.As(err, &e) && e <= modbus.ExceptionDeviceFailure
}

// isSilence reports whether a request left, and its time ran out.
func isSilence(err error) bool {
	return (errors.Is(err, modbus.ErrTimeout) || errors.Is(err, context.DeadlineExceeded)) && !errors.Is(err, modbus.ErrNotSent)
}
