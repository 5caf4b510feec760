// Package scan finds out whether a unit answers, and what it probably is. It
// only reads.
package scan

import (
	"context"
	"errors"
	"fmt"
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
	Device string `json:"device"` // a driver's name, or "unknown"
	Detail string `json:"detail"` // for people
}

// supplyGap is the silence without which some power supplies drop a request.
const supplyGap = 50 * time.Millisecond

// Unit asks one unit for holding register 0. Even a refusal shows that it is
// there. If thorough, a unit that stays silent is also asked for each device's
// own registers, since no manual promises a refusal.
//
// A unit that is not there is no error. [modbus.ErrBadReply] means that something
// garbled came, and any other error that the link has failed.
func Unit(ctx context.Context, t modbus.Transport, unit uint8, thorough bool) (g Guess, found bool, err error) {
	t = readonly.Wrap(t)
	_, err = modbus.NewClient(t, unit, modbus.WithGap(supplyGap)).ReadHoldingRegisters(ctx, 0, 1)
	switch found = err == nil || refused(err); {
	case !found && !silent(err):
		return Guess{}, false, err
	case !found && !thorough:
		return Guess{}, false, nil
	}
	for _, r := range recognisers {
		detail, err := r.recognise(ctx, t, unit)
		switch {
		case err == nil:
			return Guess{r.device, detail}, true, nil
		case errors.Is(err, errUnlike) || refused(err):
			found = true
		case silent(err) || errors.Is(err, modbus.ErrBadReply) || errors.Is(err, modbus.ErrInvalid):
		default:
			return Guess{}, false, err
		}
	}
	return Guess{Device: "unknown"}, found, nil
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
