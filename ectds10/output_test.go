package ectds10_test

import (
	"context"
	"encoding/hex"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return b
}

func TestWatchActiveOutputOnlyListens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		ok(t, b.probe.SetActiveOutput(t.Context(), 5*time.Second))
		b.world.PowerCycle()
		b.traffic.Reset()

		ctx, cancel := context.WithTimeout(t.Context(), 12*time.Second)
		defer cancel()
		var got [][]uint16
		for output, err := range b.probe.WatchActiveOutput(ctx) {
			ok(t, err)
			got = append(got, output.Registers)
			b.world.SetConductivity(2000)
		}
		want(t, got, nil, [][]uint16{{2500, 0, 1413, 777, 707}, {2500, 0, 2000, 1100, 1000}})
		want(t, len(b.traffic.Exchanges()), nil, 0)
	})
}

func TestWatchActiveOutputTakesSoundReadRepliesFromItsUnit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := modbustest.NewMemory(1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		time.AfterFunc(time.Second, func() {
			for _, frame := range []string{
				"01030207023BB5",         // function 03
				"02030207027FB5",         // another unit
				"01030207023BB6",         // a wrong CRC
				"010303070200F52F",       // an odd count
				"01030020F0",             // no registers
				"01010207023A0D",         // coils
				"0106002000008800",       // a write
				"0103020702",             // cut short
				"0104060816000005782B6A", // function 04
			} {
				memory.Emit(unhex(frame))
			}
		})
		var got [][]uint16
		for output, err := range ectds10.New(memory, 1).WatchActiveOutput(ctx) {
			ok(t, err)
			got = append(got, output.Registers)
		}
		want(t, got, nil, [][]uint16{{0x0702}, {0x0816, 0, 0x0578}})
	})
}

func TestWatchActiveOutputOnATransportWithoutEvents(t *testing.T) {
	var got []error
	for _, err := range scripted(t).WatchActiveOutput(t.Context()) {
		got = append(got, err)
	}
	want(t, len(got), nil, 1)
	expect.Error(t, got[0], errors.ErrUnsupported, "ectds10 unit 1: watch active output: ")
}

func TestWatchActiveOutputReportsASlowConsumer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		ok(t, b.probe.SetActiveOutput(t.Context(), time.Second))
		b.world.PowerCycle()

		var frames, holes int
		for _, err := range b.probe.WatchActiveOutput(t.Context()) {
			if err != nil {
				expect.Error(t, err, modbus.ErrEventsMissed, "watch active output")
				holes++
				continue
			}
			if frames++; frames == 1 {
				time.Sleep(100 * time.Second)
			}
			if frames == 70 {
				break
			}
		}
		want(t, holes, nil, 1)
	})
}
