package sim

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// An ectds10Rig is a probe and a client for it, at unit 1.
type ectds10Rig struct {
	*ECTDS10
	holdingRig
	bus *Bus
}

func newECTDS10Rig(t *testing.T) ectds10Rig {
	d := NewECTDS10(1)
	t.Cleanup(d.PowerOff)
	bus := NewBus(d)
	return ectds10Rig{d, holdingRig{t, modbus.NewClient(bus, 1)}, bus}
}

// wantReply sends an RTU frame in hex. An empty reply is silence.
func (r ectds10Rig) wantReply(on line, request, want string) {
	r.t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(request, " ", ""))
	if err != nil {
		r.t.Fatal(err)
	}
	var got string
	r.receive(packet{data: data, line: on, reply: func(reply []byte) { got += hex.EncodeToString(reply) }})
	if !strings.EqualFold(got, strings.ReplaceAll(want, " ", "")) {
		r.t.Errorf("%s on %+v: got %q, want %q", request, on, got, want)
	}
}

func TestECTDS10ManualFrames(t *testing.T) {
	r := newECTDS10Rig(t)
	r.SetConductivity(1400)
	r.SetTemperature(20.7)
	r.wantReply(line{}, "01 03 0200 0002 C5B3", "01 03 04 00 01 00 03 EB F2")
	r.wantReply(line{}, "01 04 0000 0003 B00B", "01 04 06 08 16 00 00 05 78 2B 6A")
	r.wantReply(line{}, "01 06 0020 0000 8800", "01 06 0020 0000 8800")
	r.wantReply(line{}, "01 10 0200 0002 04 0001 0004 BACC", "01 10 0200 0002 4070")
	r.want(0x0200, 1, 4)
}

func TestECTDS10FactoryState(t *testing.T) {
	r := newECTDS10Rig(t)
	r.want(0x0000, 2500, 0, 1413, 777, 707, 0, 0, 0, 223, 0)
	r.want(0x0020, 0, 0, 20, 55, 50, 1000)
	r.want(0x0030, 223, 1851)
	r.want(0x0200, 1, 3, 0, 0, 1, 0, 0, 0)
}

func TestECTDS10IsStrict(t *testing.T) {
	r := newECTDS10Rig(t)
	ctx, c := t.Context(), r.client
	second := func(_ []uint16, err error) error { return err }
	for want, got := range map[modbus.Exception][]error{
		modbus.ExceptionIllegalFunction: {c.WriteCoil(ctx, 0, true)},
		modbus.ExceptionIllegalAddress: {
			second(c.ReadHoldingRegisters(ctx, 0, 11)),
			second(c.ReadHoldingRegisters(ctx, 0x0020, 7)),
			second(c.ReadHoldingRegisters(ctx, 0xFFFF, 1)),
			second(c.ReadInputRegisters(ctx, 0x0020, 1)),
			c.WriteRegister(ctx, 0x0002, 1),
			c.WriteRegisters(ctx, 0x0207, []uint16{1, 1}),
		},
		modbus.ExceptionIllegalValue: {
			c.WriteRegister(ctx, 0x0020, 3),
			c.WriteRegister(ctx, 0x0025, 499),
			c.WriteRegister(ctx, 0x0201, 6),
			c.WriteRegister(ctx, 0x0204, 0),
			c.WriteRegisters(ctx, 0x0023, []uint16{60, 101}),
		},
	} {
		for i, err := range got {
			if !errors.Is(err, want) {
				t.Errorf("case %d: got %v, want %v", i, err, want)
			}
		}
	}
	r.want(0x0023, 55, 50)
	r.want(0x0207, 0)
}

func TestECTDS10FollowsItsLiquidAndSettings(t *testing.T) {
	r := newECTDS10Rig(t)
	r.SetConductivity(1000)
	r.SetTemperature(35)
	r.want(0x0000, 3500, 0, 1000, 550, 500)

	r.set(0x0022, 10, 64, 70) // half the liquid's 2 % a degree: 1200 / 1.1
	r.want(0x0002, 1091, 698, 764)

	r.SetTemperatureFault(-32768)
	r.want(0x0000, 0x8000, 0, 1200)
	r.SetTemperatureFault(0)

	for _, onboardOrOff := range []uint16{1, 2} {
		r.set(0x0020, onboardOrOff)
		r.want(0x0000, 3500, 0, 1200)
	}
	r.set(0x0025, 1100)
	r.want(0x0002, 1320)

	r.SetConductivity(1e6)
	r.want(0x0002, 20000)
	r.want(0x0008, 4000)

	r.SetDry(true)
	r.want(0x0000, 3500, 0, 0, 0, 0, 0, 0, 0, 0)
}

func TestECTDS10IsSpoiltByTheWrongLiquidUntilReset(t *testing.T) {
	r := newECTDS10Rig(t)
	r.set(0x0031, 0xFFFF) // in the low standard
	r.want(0x0030, 223, 223)
	r.want(0x0002, 0)

	r.PowerCycle()
	r.want(0x0002, 0)

	r.PressReset()
	r.want(0x0002, 1413)
}

func TestECTDS10HearsOnlyItsAppliedLine(t *testing.T) {
	const request, reply = "01 06 0020 0000 8800", "01 06 0020 0000 8800"
	r := newECTDS10Rig(t)
	r.set(0x0201, 4, 1) // 19200 baud, ASCII
	r.wantReply(line{baud: 9600, rtu: true}, request, reply)
	r.wantReply(line{baud: 9600, ascii: true}, request, "")
	r.wantReply(line{baud: 19200, rtu: true}, request, "")

	r.PowerCycle()
	r.wantReply(line{baud: 19200, ascii: true}, request, reply)
	r.wantReply(line{baud: 19200, rtu: true}, request, "")
	r.wantReply(line{baud: 9600, ascii: true}, request, "")
	r.wantReply(line{}, request, reply)

	r.PowerOff()
	r.wantReply(line{}, request, "")
}

func TestECTDS10LosesADelayedReplyWithItsPower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newECTDS10Rig(t)
		r.set(0x0206, 5)
		start := time.Now()
		r.want(0x0206, 5)
		r.PowerCycle()
		r.want(0x0206, 5)
		if took := time.Since(start); took != 50*time.Millisecond {
			t.Errorf("a read before and one after the power cycle took %v, want 50ms", took)
		}
		time.AfterFunc(time.Millisecond, r.PowerCycle)
		if _, err := r.client.ReadInputRegisters(t.Context(), 0, 1); !errors.Is(err, modbus.ErrTimeout) {
			t.Errorf("got %v, want a timeout", err)
		}
	})
}

func TestECTDS10ActiveOutputEndsOnlyWithTheResetButton(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newECTDS10Rig(t)
		frames := make(chan string, 100)
		defer r.bus.tap(func(data []byte) { frames <- hex.EncodeToString(data) })()
		wantFrames := func(want int) {
			t.Helper()
			time.Sleep(11 * time.Second)
			if len(frames) != want {
				t.Errorf("got %d frames, want %d", len(frames), want)
			}
			for len(frames) > 0 {
				if got := <-frames; got != "01030a09c400000585030902c3caa0" {
					t.Errorf("got the frame %s", got)
				}
			}
		}
		r.set(0x0207, 5)
		wantFrames(0)

		r.PowerCycle()
		wantFrames(2)
		r.wantReply(line{}, "01 06 0020 0000 8800", "")

		r.PressReset()
		r.PowerCycle()
		wantFrames(0)
		r.want(0x0207, 0)
	})
}
