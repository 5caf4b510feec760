// Package scan finds out whether a unit answers, and what it probably is. It
// only reads.
package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/cmd/modbuskit/internal/readonly"
	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/psu"
)

// A Guess is what a unit probably is.
type Guess struct {
	Device string `json:"device"`          // a driver's name, or "unknown"
	Detail string `json:"detail"`          // for people
	Shared bool   `json:"shared,omitzero"` // several devices answer
}

const (
	// supplyGap is the silence without which some power supplies drop a request.
	supplyGap = 50 * time.Millisecond

	// secondReplyWait is how long after one device another may still answer.
	secondReplyWait = 150 * time.Millisecond
)

// Unit asks one unit for holding register 0. Even a refusal shows that it is
// there. If thorough, a unit that stays silent is also asked for each device's
// own registers, since no manual promises a refusal. The census must observe
// t's link.
//
// A unit that is not there is no error. [modbus.ErrBadReply] means that something
// garbled came, whether or not it was found, and any other error that the link has failed.
func Unit(ctx context.Context, t modbus.Transport, census *Census, unit uint8, thorough bool) (g Guess, found bool, err error) {
	census.begin(unit)
	line := &questioner{inner: readonly.Wrap(t), census: census}
	switch err = census.knock(ctx, line, unit, 0); {
	case err != nil && !refused(err) && !silent(err):
		return Guess{}, false, err
	case line.answered == nil && !thorough:
		return Guess{}, false, nil
	}
	matches, err := recognise(ctx, line, unit, thorough)
	if err != nil {
		return Guess{}, false, err
	}
	g = Guess{Device: "unknown"}
	if len(matches) > 0 {
		g = matches[0]
	} else if id, err := modbus.NewClient(line, unit).ReadDeviceID(ctx); err == nil {
		g.Detail = strings.Join(strings.Fields(id.Vendor+" "+id.Product+" "+id.Revision), " ")
	}
	if line.answered == nil {
		return Guess{}, false, cmp.Or(ctx.Err(), line.garbled)
	}
	g.Shared = line.heardSeveral(ctx) || len(matches) > 1
	return g, true, cmp.Or(ctx.Err(), line.garbled)
}

// A questioner notes how a unit has answered.
type questioner struct {
	inner  modbus.Transport
	census *Census

	answered *modbus.Request // the first that got a reply
	garbled  error
}

func (q *questioner) RoundTrip(ctx context.Context, req modbus.Request) (modbus.Response, error) {
	q.census.expect(req)
	resp, err := q.inner.RoundTrip(ctx, req)
	switch {
	case errors.Is(err, modbus.ErrBadReply) && req.Function.IsRead():
		q.garbled = err
	case err != nil || resp.Function.IsException() && len(resp.Data) > 0 && silent(modbus.Exception(resp.Data[0])):
	case q.answered == nil:
		req.Data = slices.Clone(req.Data)
		q.answered = &req
	}
	return resp, err
}

// heardSeveral reports whether more than one device has answered.
func (q *questioner) heardSeveral(ctx context.Context) bool {
	if q.answered != nil && !q.census.foundSeveral() {
		// A link listens only during a call, so ask once more.
		again := *q.answered
		again.Gap = secondReplyWait
		_, _ = q.RoundTrip(ctx, again)
	}
	return q.census.foundSeveral()
}

// recognise returns the first of our devices that the unit is like, or all.
func recognise(ctx context.Context, t modbus.Transport, unit uint8, all bool) (matches []Guess, err error) {
	for _, r := range recognisers {
		switch detail, err := r.recognise(ctx, t, unit); {
		case err == nil:
			if matches = append(matches, Guess{Device: r.device, Detail: detail}); !all {
				return matches, nil
			}
		case errors.Is(err, errUnlike), refused(err), silent(err), errors.Is(err, modbus.ErrBadReply), errors.Is(err, modbus.ErrInvalid):
		default:
			return nil, err
		}
	}
	return matches, nil
}

// silent includes a gateway's word that nothing is behind it.
func silent(err error) bool {
	return errors.Is(err, modbus.ErrTimeout) && !errors.Is(err, modbus.ErrBadReply) ||
		errors.Is(err, modbus.ExceptionGatewayNoPath) || errors.Is(err, modbus.ExceptionGatewayNoReply)
}

func refused(err error) bool {
	var exception modbus.Exception
	return errors.As(err, &exception) && !silent(err)
}

var errUnlike = errors.New("its registers hold something else")

// Each device keeps its unit in a register of its own, and has something else
// to go by.
var recognisers = []struct {
	device    string
	recognise func(context.Context, modbus.Transport, uint8) (detail string, err error)
}{
	{"psu", recogniseSupply},
	{"e90dtu", recogniseRadio},
	{"e831", recogniseRelays},
	{"ectds10", recogniseProbe},
}

func recogniseSupply(ctx context.Context, t modbus.Transport, unit uint8) (string, error) {
	d := psu.New(t, unit)
	info, err := d.ReadInfo(ctx)
	switch {
	case err != nil:
		return "", err
	case info.Model == "":
		return "", errUnlike
	}
	return fmt.Sprintf("%s, firmware %s", info.Model, info.Firmware), nil
}

func recogniseRadio(ctx context.Context, t modbus.Transport, unit uint8) (string, error) {
	d := e90dtu.New(t, unit)
	if err := checkPort(ctx, d); err != nil {
		return "", err
	}
	info, err := d.ReadInfo(ctx)
	if err == nil && (info.Model == "" || info.Role != e90dtu.RoleHost && info.Role != e90dtu.RoleRemote) {
		err = errUnlike
	}
	return fmt.Sprintf("%s, firmware %s, %v", info.Model, info.Firmware, info.Role), err
}

func recogniseRelays(ctx context.Context, t modbus.Transport, unit uint8) (string, error) {
	d := e831.New(t, unit)
	if err := checkPort(ctx, d); err != nil {
		return "", err
	}
	info, err := d.ReadInfo(ctx)
	if err == nil && info.MAC == (e831.MAC{}) {
		err = errUnlike
	}
	return fmt.Sprintf("MAC %v", info.MAC), err
}

func recogniseProbe(ctx context.Context, t modbus.Transport, unit uint8) (string, error) {
	d := ectds10.New(t, unit)
	if err := checkPort(ctx, d); err != nil {
		return "", err
	}
	c, err := d.ReadConfig(ctx)
	if err == nil && (c.ElectrodeConstant < 0.5 || c.ElectrodeConstant > 1.5) {
		err = errUnlike
	}
	if err != nil {
		return "", err
	}
	conductivity, err := d.ReadConductivity(ctx)
	return conductivity.String(), err
}

type addressed interface {
	ReadUnit(context.Context) (uint8, error)
	ReadSerial(context.Context) (modbus.Serial, error)
}

// checkPort wants a stored unit and a serial format that make sense. The unit
// need not be the one that answered: it may be waiting for a restart.
func checkPort(ctx context.Context, d addressed) error {
	unit, err := d.ReadUnit(ctx)
	switch {
	case err != nil:
		return err
	case unit == 0:
		return errUnlike
	}
	_, err = d.ReadSerial(ctx)
	return err
}
