package psu

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
)

// A view is one group as just read, with the panel.
type view struct {
	panel // its image has the group's registers too
	shown int
	held  Group

	panelSpan, groupSpan regmap.Span
	setPointsSpan        regmap.Span // whichever of the two has the set points

	own    settings[Group] // all but the limits
	limits settings[Limits]
}

// inForce takes any group to be in force while it is not known which is.
func (v view) inForce() bool { return v.shown == v.group || v.group >= groupCount }

// viewGroup reads group n as it is stored.
func (s *supply) viewGroup(ctx context.Context, n int) (view, error) {
	if _, err := regGroup.Prepare(n); err != nil {
		return view{}, err
	}
	p, err := s.readPanel(ctx, spanPanel)
	if err != nil {
		return view{}, err
	}
	return s.view(ctx, p, spanPanel, n, s.setPointSettings(groupAddr(n)))
}

// viewLimits reads the group in force without its set points, so that the knob
// may turn during a call that leaves them alone.
func (s *supply) viewLimits(ctx context.Context) (view, error) {
	return s.viewInForce(ctx, spanPanel, nil)
}

// viewLive reads the group in force, with the live set points for the stored ones.
func (s *supply) viewLive(ctx context.Context) (view, error) {
	v, err := s.viewInForce(ctx, spanLive, s.setPointSettings(addrSetPoints))
	v.setPointsSpan = spanLive
	return v, err
}

func (s *supply) viewInForce(ctx context.Context, panelSpan regmap.Span, setPoints settings[Group]) (view, error) {
	p, err := s.readPanel(ctx, panelSpan)
	if err != nil {
		return view{}, err
	}
	n, err := p.groupInForce()
	if err != nil {
		return view{}, err
	}
	return s.view(ctx, p, panelSpan, n, setPoints)
}

func (s *supply) view(ctx context.Context, p panel, panelSpan regmap.Span, n int, setPoints settings[Group]) (view, error) {
	v := view{
		panel: p, shown: n, panelSpan: panelSpan, groupSpan: s.groupSpan(n), setPointsSpan: s.groupSpan(n),
		own:    slices.Concat(setPoints, powerOnSettings(n)),
		limits: s.limitRegisters(n, p.unit).settings(),
	}
	return s.reread(ctx, v, v.groupSpan)
}

// reread returns v with the spans read anew. It fails if the panel has changed
// what v means.
func (s *supply) reread(ctx context.Context, v view, spans ...regmap.Span) (view, error) {
	before, image := v.panel, maps.Clone(v.image)
	err := s.readInto(ctx, image, spans...)
	v.panel = s.panelIn(image)
	switch {
	case err != nil:
	case v.group != before.group:
		err = fmt.Errorf("the group in force changed from %d to %d during the call: try again", before.group, v.group)
	case v.unit != before.unit:
		err = fmt.Errorf("the temperature unit changed to %v during the call: try again", v.unit)
	case v.outputOn && !before.outputOn && v.inForce():
		err = errors.New("the output came on during the call: try again")
	default:
		v.held, err = v.decode(image)
	}
	return v, err
}

func (v view) decode(image regmap.Image) (Group, error) {
	g, err := v.own.table().Decode(image)
	if err == nil {
		g.Limits, err = v.limits.table().Decode(image)
	}
	return g, err
}

// editView runs the caller's function on a part of v, and then reads v again,
// because that function may have waited for a person.
func editView[C any](ctx context.Context, s *supply, v view, part C, edit func(*C) error) (view, C, error) {
	want, err := regmap.Edit(part, edit)
	if err != nil {
		return v, want, err
	}
	now, err := s.reread(ctx, v, v.panelSpan, v.groupSpan)
	if err == nil && now.held != v.held {
		err = fmt.Errorf("the values of group %d changed during the call: try again", v.shown)
	}
	return now, want, err
}
