package psu

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/modbuskit/modbuskit/internal/driver"
	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/units"
)

// A view is one group as just read, with the registers that it came from.
type view struct {
	panel panel
	group int
	held  Group

	// anySetPoints lets the knob turn during a call that leaves them alone.
	anySetPoints bool

	setPointsAddr              uint16
	image                      regmap.Image
	setPoints, limits, powerOn settings[Group]
}

func (v view) inForce() bool { return v.group == v.panel.group }

func (v view) all() settings[Group] { return slices.Concat(v.setPoints, v.limits, v.powerOn) }

func (s supply) setPointSettings(base uint16) settings[Group] {
	return settings[Group]{
		bind(s.regVoltage(base), func(g *Group) *units.Volts { return &g.Voltage }),
		bind(s.regCurrent(base), func(g *Group) *units.Amps { return &g.Current }),
	}
}

// view reads a group, taking its set points from the registers at setPoints.
func (s supply) view(ctx context.Context, p panel, group int, setPoints uint16) (view, error) {
	v := view{
		panel: p, group: group, setPointsAddr: setPoints, image: regmap.Image{},
		setPoints: s.setPointSettings(setPoints),
		limits:    s.limitRegisters(group, p.unit).settings(),
		powerOn:   settings[Group]{bind(regOutputAtPowerOn(group), func(g *Group) *bool { return &g.OutputAtPowerOn })},
	}
	err := v.image.Read(ctx, s.client, regmap.Runs([]regmap.Span{s.groupSpan(group), {Addr: setPoints, Len: spanSetPoints.Len}})...)
	if err == nil {
		v.held, err = v.all().table().Decode(v.image)
	}
	return v, err
}

func (s supply) viewGroup(ctx context.Context, n int) (view, error) {
	if _, err := regGroup.Prepare(n); err != nil {
		return view{}, err
	}
	p, err := s.readPanel(ctx)
	if err != nil {
		return view{}, err
	}
	return s.view(ctx, p, n, groupAddr(n))
}

func (s supply) viewInForce(ctx context.Context) (view, error) {
	p, err := s.readPanel(ctx)
	if err != nil {
		return view{}, err
	}
	v, err := s.view(ctx, p, p.group, groupAddr(p.group))
	v.anySetPoints = true
	return v, err
}

// viewLive is viewInForce with the live set points in place of the stored ones.
func (s supply) viewLive(ctx context.Context) (view, error) {
	p, err := s.readPanel(ctx)
	if err != nil {
		return view{}, err
	}
	return s.view(ctx, p, p.group, addrSetPoints)
}

// A plan is the validated writes that change a group.
//
// What falls is written first, then the limits, then what rises. In the middle
// each set point is the lower of old and new, so the output is within both sets
// of limits while they are exchanged, and no set point rises until the new
// limits are known to hold.
type plan struct {
	view
	result                  Group // as rounded
	falling, middle, rising []write
}

func (v view) plan(want Group) (plan, error) {
	p := plan{view: v}
	moves, err := slices.Concat(v.setPoints, v.powerOn).changes(v.held, want)
	if err != nil {
		return p, err
	}
	if p.middle, err = v.limits.changes(v.held, want); err != nil {
		return p, err
	}
	for _, w := range moves {
		if w.Regs[0] < v.image[w.Addr] {
			p.falling = append(p.falling, w)
		} else {
			p.rising = append(p.rising, w)
		}
	}
	p.result, err = v.all().outcome(v.image, p.writes())
	return p, err
}

// checkStaysOff refuses to end a low-input trip, which switches the output on.
func (p plan) checkStaysOff(trip Trip) error {
	if p.inForce() && trip == TripLowInput && p.result.Limits.LowInput < p.held.Limits.LowInput {
		return errs.Invalidf("lowering the low-input limit would switch the output back on: clear the %v trip first", TripLowInput)
	}
	return nil
}

func (p plan) writes() []write { return slices.Concat(p.falling, p.middle, p.rising) }

// checkOverVoltage refuses a result that would trip as soon as it is on.
func (p plan) checkOverVoltage() error {
	if r := p.result; r.Voltage > r.Limits.OverVoltage {
		return errs.Invalidf("a voltage of %v is above the over-voltage limit of %v, and would trip the supply", r.Voltage, r.Limits.OverVoltage)
	}
	return nil
}

// carryOut writes p, and returns the panel as it is afterwards.
func (s supply) carryOut(ctx context.Context, p plan) (panel, error) {
	// The caller's edit function may have waited for a person.
	now, held, err := s.reread(ctx, p)
	switch {
	case err != nil:
		return panel{}, err
	case held != p.held:
		return panel{}, fmt.Errorf("the values of group %d changed during the call: try again", p.group)
	case len(p.writes()) == 0:
		return p.panel, nil
	}
	if err := p.checkStaysOff(now.trip); err != nil {
		return panel{}, err
	}
	var progress regmap.Progress
	if err := s.store(ctx, &progress, p.falling...); err != nil {
		return panel{}, err
	}
	if p.panel.outputOn && p.inForce() && p.result.Voltage < p.held.Voltage && p.result.Limits.OverVoltage < p.held.Limits.OverVoltage {
		if err := s.awaitVoltage(ctx, p.result.Limits.OverVoltage); err != nil {
			return panel{}, progress.Check("wait for the voltage to fall", err)
		}
	}
	if err := s.store(ctx, &progress, slices.Concat(p.middle, p.rising)...); err != nil {
		return panel{}, err
	}
	after, held, err := s.reread(ctx, p)
	if err == nil && held != p.result {
		err = fmt.Errorf("%w: it holds %+v, not %+v", ErrNotHeld, held, p.result)
	}
	return after, progress.Check("read back", err)
}

// reread returns the panel and p's group as they are now. The panel alone does
// not show a turn of the knob, or a recall that copies.
func (s supply) reread(ctx context.Context, p plan) (panel, Group, error) {
	now, err := s.samePanel(ctx, p)
	if err != nil {
		return now, Group{}, err
	}
	v, err := s.view(ctx, now, p.group, p.setPointsAddr)
	if p.anySetPoints {
		v.held.Voltage, v.held.Current = p.held.Voltage, p.held.Current
	}
	return now, v.held, err
}

// samePanel reads the panel, and fails if p no longer means what it did.
func (s supply) samePanel(ctx context.Context, p plan) (panel, error) {
	now, err := s.readPanel(ctx)
	switch {
	case err != nil:
	case now.group != p.panel.group:
		err = fmt.Errorf("the group in force changed from %d to %d during the call: try again", p.panel.group, now.group)
	case now.unit != p.panel.unit:
		err = fmt.Errorf("the temperature unit changed to %v during the call: try again", now.unit)
	case now.outputOn && !p.panel.outputOn && p.inForce():
		err = errors.New("the output came on during the call: try again")
	}
	return now, err
}

// awaitVoltage gives the output's capacitors time to fall to limit. A battery
// never will, and must then trip the supply, so running out of time is no error.
func (s supply) awaitVoltage(ctx context.Context, limit units.Volts) error {
	const polls, interval = 20, 100 * time.Millisecond
	for range polls {
		v, err := regOutputVoltage.Read(ctx, s.client)
		if err != nil || v <= limit {
			return err
		}
		if err := driver.Sleep(ctx, interval); err != nil {
			return err
		}
	}
	return nil
}
