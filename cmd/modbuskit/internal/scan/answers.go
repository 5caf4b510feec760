package scan

import (
	"context"
	"errors"
	"time"

	"github.com/modbuskit/modbuskit/e831"
	"github.com/modbuskit/modbuskit/e90dtu"
	"github.com/modbuskit/modbuskit/modbus"
)

// Answers reports whether anything answers at a unit within patience, if only
// with a refusal or a garbled reply. The census must observe t's link.
func Answers(ctx context.Context, t modbus.Transport, census *Census, unit uint8, patience time.Duration) (bool, error) {
	err := census.knock(ctx, t, unit, patience)

	// These two lack that register, and may not say so. Neither is slow. Each
	// question has another function, so that none waits out a doubt about the last.
	brief := min(patience, time.Second)
	if unsettled(err) {
		_, err = e831.New(t, unit, e831.WithTimeout(brief)).ReadRelays(ctx)
	}
	if unsettled(err) {
		_, err = e90dtu.New(t, unit, e90dtu.WithTimeout(brief)).ReadBatteryVoltage(ctx)
	}
	switch {
	case err == nil || refused(err) || errors.Is(err, modbus.ErrBadReply):
		return true, nil
	case silent(err):
		return false, nil
	}
	return false, err
}

// Shared reports whether several devices answer when read asks a unit for
// registers. The census must observe t's link.
func Shared(ctx context.Context, t modbus.Transport, census *Census, unit uint8, read func(modbus.Transport)) bool {
	census.begin(unit)
	line := &questioner{inner: t, census: census}
	read(line)
	return line.heardSeveral(ctx)
}

// unsettled includes a question that a radio path refuses, because its remote polls the same.
func unsettled(err error) bool { return silent(err) || errors.Is(err, modbus.ErrInvalid) }
