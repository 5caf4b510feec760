package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/console"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/scan"
	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/value"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

const scanTimeout = 150 * time.Millisecond

// usualBauds is every rate of the four devices, the factory's first.
var usualBauds = []int{9600, 115200, 19200, 38400, 57600, 4800, 2400, 1200, 14400, 56000}

// isLikely picks the units that are tried at every rate before any other is.
// Some probes leave the factory as unit 30.
func isLikely(unit int) bool { return unit <= 10 || unit == 30 }

// A scanner is one run of "scan".
type scanner struct {
	*session
	units, bauds option[[]int]
	thorough     bool

	progress            *console.Progress
	total, tried, found int
	late                uint64 // replies
	garbled, shared     bool

	refused []int // the rates that the port does not take
}

type finding struct {
	Unit uint8 `json:"unit"`
	Baud int   `json:"baud,omitzero"` // on a serial link
	scan.Guess
}

func scanCommand(s *session) *cobra.Command {
	sc := &scanner{session: s}
	cmd := action("scan", "Find the units that answer, their baud rates and what they probably are; it only reads", sc.run)
	s.defineLinkFlags(cmd)
	cmd.Flags().Lookup("timeout").Usage = "`TIME` to wait for each unit (default the URL's timeout, or " + scanTimeout.String() + ")"
	sc.units.define(cmd, "units", "`LIST` of units to try, such as 1-10,30 (default 1-247)", list(value.Unit{}, 1, 255))
	sc.bauds.define(cmd, "bauds", "`LIST` of rates to try on a serial link (default the URL's baud, or all that the four devices have)", list(value.BitRate, 50, 4000000))
	cmd.Flags().BoolVar(&sc.thorough, "thorough", false, "ask each silent unit in the way of each device, as is always done for unit 1")
	return withCSV(cmd)
}

func (sc *scanner) run(ctx context.Context, _ []string) error {
	bauds, err := sc.plan()
	if err != nil {
		return err
	}
	everyUnit, _ := list(value.Unit{}, 1, 247)("1-247")
	units := slices.DeleteFunc(sc.units.or(everyUnit), func(u int) bool { return sc.hasRadioAt(uint8(u)) })
	rounds := [][]int{units}
	if len(bauds) > 1 {
		likely := slices.DeleteFunc(slices.Clone(units), func(u int) bool { return !isLikely(u) })
		rounds = [][]int{likely, slices.DeleteFunc(slices.Clone(units), isLikely)}
	}
	sc.con.FollowReader()
	sc.total = len(units) * len(bauds)
	sc.progress = sc.con.Begin("scanning")
	defer sc.progress.End()
	for _, round := range rounds {
		for _, baud := range bauds {
			if err := sc.sweep(ctx, round, baud); err != nil {
				if sc.tried > 0 {
					err = fmt.Errorf("the scan stopped after %d of %d tries: %w", sc.tried, sc.total, err)
				}
				return err
			}
		}
	}
	return sc.conclude(bauds)
}

func (sc *scanner) conclude(bauds []int) error {
	if sc.late > 0 && !sc.shared {
		sc.con.Notes("Some replies came too late. A slow device needs a longer --timeout, and one behind a radio --via.")
	}
	if sc.shared {
		sc.con.Notes(`Connect the devices that share a unit one at a time, and give each its own with "set-unit".`)
	}
	switch {
	case sc.found > 0:
		return nil
	case len(sc.refused) == len(bauds):
		return errors.New("the port has refused every rate: check --bauds, and the link's parity")
	case sc.garbled:
		return errors.New("only garbled replies came: connect one device at a time, and check the link's parity")
	}
	return errors.New("no unit answered: check the power, the A and B wires, and the link's parity")
}

// plan sets the link's options, and returns the rates to try. The one rate of a
// link that is not ours to set is zero.
func (sc *scanner) plan() ([]int, error) {
	if _, err := sc.url(); err != nil {
		return nil, err
	}
	url := sc.linkURL()
	keys, isSerial := url.keys, url.isSerial()
	sc.takeCensus()
	if !keys.Has("retries") && !sc.via.given {
		sc.linkOptions = append(sc.linkOptions, transport.WithRetries(0))
	}
	if !keys.Has("timeout") && !sc.via.given && !sc.timeout.given {
		sc.linkOptions = append(sc.linkOptions, transport.WithTimeout(scanTimeout))
	}
	switch fixed, _ := strconv.Atoi(keys.Get("baud")); {
	case sc.bauds.given && (!isSerial || sc.via.given):
		return nil, errors.New("--bauds is for a serial link without --via: a gateway or a radio has a rate of its own")
	case !isSerial || sc.via.given:
		return []int{0}, nil
	case keys.Has("baud"):
		return sc.bauds.or([]int{fixed}), nil
	}
	return sc.bauds.or(usualBauds), nil
}

func (sc *scanner) sweep(ctx context.Context, units []int, baud int) error {
	if len(units) == 0 || slices.Contains(sc.refused, baud) {
		sc.tried += len(units)
		return nil
	}
	var opts []transport.Option
	if baud != 0 {
		opts = append(opts, transport.WithBaud(baud))
	}
	link, err := sc.open(opts...)
	if baud != 0 && errors.Is(err, errors.ErrUnsupported) {
		sc.con.Notes(fmt.Sprintf("%d baud is skipped: %v", baud, err))
		sc.refused, sc.tried = append(sc.refused, baud), sc.tried+len(units)
		return nil
	}
	if err != nil {
		return err
	}
	defer link.Close()
	t, err := sc.route(ctx, link)
	if err != nil {
		return err
	}
	patient := modbus.TransportFunc(func(ctx context.Context, req modbus.Request) (modbus.Response, error) {
		req.Timeout = sc.timeout.value
		return t.RoundTrip(ctx, req)
	})
	for _, unit := range units {
		if err := sc.try(ctx, patient, uint8(unit), baud); err != nil {
			return err
		}
		sc.tried++
	}
	sc.late += link.Stats().LateReplies
	return nil
}

func (sc *scanner) try(ctx context.Context, t modbus.Transport, unit uint8, baud int) error {
	place := fmt.Sprintf("unit %d", unit)
	if baud != 0 {
		place += fmt.Sprintf(" at %d baud", baud)
	}
	sc.progress.Update(fmt.Sprintf("scanning %s: %d of %d tried, %d found", place, sc.tried, sc.total, sc.found))
	guess, found, err := scan.Unit(ctx, t, sc.census, unit, sc.thorough || unit == 1)
	if errors.Is(err, modbus.ErrBadReply) && ctx.Err() == nil {
		sc.con.Notes(place + ": a garbled reply; several devices may share the unit, or the format is wrong")
		sc.garbled, err = true, nil
	}
	if err != nil || !found {
		return err
	}
	sc.found++
	line := strings.TrimSuffix(fmt.Sprintf("%s: %s (%s)", place, guess.Device, guess.Detail), " ()")
	if guess.Shared {
		sc.shared, line = true, line+"; several devices share this unit"
	}
	return console.Result(sc.con, finding{unit, baud, guess}, line)
}
