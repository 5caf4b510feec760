package psu

import (
	"context"

	"github.com/modbuskit/modbuskit/internal/driver/regmap"
	"github.com/modbuskit/modbuskit/internal/errs"
	"github.com/modbuskit/modbuskit/modbus"
)

// A switchState is whether the output is on, and why not.
type switchState struct {
	outputOn bool // also for a code that is not known
	surelyOn bool
	trip     Trip
}

func switchStateIn(image regmap.Image) switchState {
	code := image[regOutputOn.Addr]
	return switchState{outputOn: code != 0, surelyOn: code == 1, trip: trips.Decode(image[regTrip.Addr])}
}

func readSwitch(ctx context.Context, c *modbus.Client) (switchState, error) {
	image := regmap.Image{}
	err := image.Read(ctx, c, spanSwitch)
	return switchStateIn(image), err
}

// staysOff takes no chance with a trip whose code is unknown.
func (s switchState) staysOff() bool {
	return !s.outputOn && !s.trip.endsByItself() && s.trip >= TripNone
}

// A panel is the state that a hand on the front panel can change at any time.
// It is read anew by every call that depends on it.
type panel struct {
	switchState
	unit  TemperatureUnit
	group int // in force; it may be out of range
	image regmap.Image
}

// readPanel reads spanPanel, or spanLive for the status as well.
func (s *supply) readPanel(ctx context.Context, span regmap.Span) (panel, error) {
	image := regmap.Image{}
	err := s.readInto(ctx, image, span)
	return s.panelIn(image), err
}

func (s *supply) panelIn(image regmap.Image) panel {
	p := panel{switchState: switchStateIn(image), unit: selectedUnit(image), image: image}
	if !s.model.RecallCopies {
		p.group = int(image[regGroup.Addr])
	}
	return p
}

func (p panel) groupInForce() (int, error) {
	if p.group >= groupCount {
		return 0, errs.BadReplyf("the group in force is %d, outside 0 to %d: recall a group", p.group, groupCount-1)
	}
	return p.group, nil
}
