package sim

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
)

// A psuRig is a supply and a client for it, at unit 1.
type psuRig struct {
	*PSU
	holdingRig
}

func newPSURig(t *testing.T, model PSUModel, opts ...PSUOption) psuRig {
	p := NewPSU(1, append(opts, PSUOfModel(model))...)
	return psuRig{p, holdingRig{t, modbus.NewClient(NewBus(p), 1)}}
}

// wantReply sends an RTU frame in hex. An empty reply is silence.
func (r psuRig) wantReply(baud int, request, want string) {
	r.t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(request, " ", ""))
	if err != nil {
		r.t.Fatal(err)
	}
	var got string
	r.receive(packet{data: data, line: line{baud: baud}, reply: func(reply []byte) { got += fmt.Sprintf("% X", reply) }})
	if got != want {
		r.t.Errorf("%s at %d baud: got %q, want %q", request, baud, got, want)
	}
}

func TestPSUManualFrames(t *testing.T) {
	r := newPSURig(t, PSUModelSK60)
	r.SetLoad(5 / 1.5)
	r.set(0x12, 1)
	r.wantReply(115200, "01 03 00 02 00 02 65 CB", "01 03 04 01 F4 05 DC B8 F4")
	r.wantReply(115200, "01 06 00 00 09 60 8F B2", "01 06 00 00 09 60 8F B2")
	r.wantReply(115200, "01 10 00 00 00 02 04 09 60 05 DC F2 E4", "01 10 00 00 00 02 41 C8")
	r.want(0x00, 2400, 1500)
}

func TestPSUModelCodes(t *testing.T) {
	for model, code := range map[PSUModel]uint16{
		PSUModelSK60: 0x5960, PSUModelSK120: 0x5959, PSUModelSK150: 0x5960, PSUModelXY6015: 0x6101, PSUModelXY6020L: 0x6502,
		PSUModelXY7025: 0x6500,
	} {
		newPSURig(t, model).want(0x16, code, 136)
	}
}

func TestPSURegulatesVoltageThenCurrent(t *testing.T) {
	for model, scale := range map[PSUModel]uint16{PSUModelSK120: 10, PSUModelXY6020L: 1} {
		r := newPSURig(t, model)
		r.set(0x00, 1200, 200*scale)
		r.want(0x02, 0, 0, 0, 2400)
		r.set(0x12, 1)
		for _, c := range []struct {
			ohms                        float64
			volts, amps, watts, limited uint16
		}{
			{10, 1200, 120, 144, 0}, {6, 1200, 200, 240, 0}, {4, 800, 200, 160, 1}, {0, 0, 200, 0, 1}, {math.NaN(), 1200, 0, 0, 0},
		} {
			r.SetLoad(c.ohms)
			r.want(0x02, c.volts, c.amps*scale, c.watts*scale)
			r.want(0x11, c.limited, 1)
		}
	}
}

func TestPSUTrips(t *testing.T) {
	for code, cause := range map[uint16]func(psuRig){
		1:  func(r psuRig) { r.set(0x53, 499) },
		2:  func(r psuRig) { r.set(0x54, 499) },
		3:  func(r psuRig) { r.set(0x55, 24) },
		4:  func(r psuRig) { r.SetInputVoltage(5.49) },
		5:  func(r psuRig) { r.set(0x58, 499, 0) },
		6:  func(r psuRig) { r.set(0x56, 0, 59) },
		7:  func(r psuRig) { r.SetTemperature(96) },
		9:  func(r psuRig) { r.set(0x5A, 249, 0) },
		11: func(r psuRig) { r.SetProbeTemperature(41) },
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newPSURig(t, PSUModelSK120)
			r.set(0x53, 500, 500, 25, 1, 1, 501, 0, 251, 0, 95, 0, 40) // each just holds for an hour
			r.set(0x12, 1)
			time.Sleep(time.Hour)
			r.want(0x10, 0, 0, 1)
			cause(r)
			r.want(0x10, code, 0, 0)
			r.set(0x12, 1)
			r.want(0x10, code, 0, 0)
			r.set(0x10, 0)
			r.want(0x10, 0, 0, 0)
		})
	}
}

func TestPSULowInputTripEndsBySwitchingOn(t *testing.T) {
	r := newPSURig(t, PSUModelSK120)
	r.set(0x12, 1)
	r.SetInputVoltage(5)
	r.set(0x12, 0)
	r.SetInputVoltage(12)
	r.want(0x10, 0, 0, 1)
}

func TestPSUCountsUpToTheFirstLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newPSURig(t, PSUModelSK120)
		r.set(0x00, 2000)
		r.set(0x56, 50, 0, 0x3880, 1) // 50 h, and 80 Ah, which 2 A reach in 40 h
		r.set(0x12, 1)
		time.Sleep(time.Hour + 2*time.Minute + 6*time.Second)
		r.want(0x06, 2070, 0, 41400, 0, 1, 2, 6)
		time.Sleep(100 * time.Hour)
		r.want(0x06, 0x3880, 1, 0x6A00, 0x18, 40, 0, 0)
		r.want(0x10, 5)

		r.set(0x10, 0)
		r.set(0x12, 1)
		time.Sleep(time.Second)
		r.want(0x0A, 0, 0, 1)
		want := PSUOutput{On: true, Voltage: 20, Current: 2, TotalOnTime: 40*time.Hour + time.Second}
		if got := r.Output(); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestPSUKeepsCounters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newPSURig(t, PSUModelSK120, PSUKeepsCounters(), PSUWithModelCode(0x1234))
		r.want(0x16, 0x1234)
		for range 2 {
			r.set(0x12, 1)
			time.Sleep(time.Minute)
			r.set(0x12, 0)
		}
		r.set(0x10, 0)
		r.want(0x0A, 0, 2, 0)
		r.set(0x57, 1)
		r.set(0x12, 1)
		r.want(0x10, 6, 0, 0)
		r.set(0x10, 0)
		r.want(0x0A, 0, 0, 0)
	})
}

func TestPSUKeepsATripUntilItResumes(t *testing.T) {
	r := newPSURig(t, PSUModelSK120, PSUKeepsTrips(), PSUResumesWhenCool())
	r.set(0x12, 1)
	r.SetTemperature(96)
	r.set(0x10, 0)
	r.want(0x10, 7, 0, 0)
	r.SetTemperature(90)
	r.want(0x10, 0, 0, 1)
}

func TestPSUPinsCurrent(t *testing.T) {
	r := newPSURig(t, PSUModelSK120, PSUPinsCurrent())
	r.set(0x22, 1)
	r.set(0x00, 330, 100)
	r.want(0x00, 330, 6100)
}

func TestPSUGroupsOfEachFamily(t *testing.T) {
	for model, c := range map[PSUModel]struct{ inForce, idle, idleVolts uint16 }{
		PSUModelSK120: {0x80, 0x50, 500}, PSUModelXY6020L: {0x50, 0x80, 1200},
	} {
		r := newPSURig(t, model)
		r.set(0x80, 1200)
		r.set(0x12, 1)
		r.want(0x02, 500)
		r.set(0x1D, 3)
		r.want(0x02, 1200) // still on

		r.set(c.inForce, 900)
		r.want(0x02, 900)
		r.set(0x00, 800)
		r.want(c.inForce, 800)
		r.want(c.idle, c.idleVolts)

		r.set(c.idle+3, 700)
		r.want(0x10, 0)
		r.set(c.inForce+3, 700)
		r.want(0x10, 1)
	}
}

func TestPSUTemperatures(t *testing.T) {
	r := newPSURig(t, PSUModelSK120)
	r.want(0x0D, 250, 8888)
	r.SetProbeTemperature(-20)
	r.set(0x1A, 15, 0xFFF6)
	r.want(0x0D, 265, 0xFF2E) // -21 °C
	r.set(0x13, 1)
	r.want(0x0D, 785, 0xFFCE) // -5 °F
}

func TestPSUConstantPowerOverridesTheSetPoints(t *testing.T) {
	r := newPSURig(t, PSUModelSK120)
	r.set(0x00, 500, 100)
	r.set(0x22, 1, 400)
	r.set(0x12, 1)
	r.want(0x00, 500, 6100, 2000, 2000, 4000)
}

func TestPSUFullBatteryCutsOff(t *testing.T) {
	r := newPSURig(t, PSUModelSK120)
	r.set(0x21, 100)
	r.set(0x12, 1)
	r.want(0x12, 1)
	r.SetLoad(51)
	r.want(0x10, 0, 0, 0)
}

func TestPSUPowerCycle(t *testing.T) {
	r := newPSURig(t, PSUModelSK120)
	r.set(0x5D, 1)
	r.set(0x19, 0)
	r.wantReply(9600, "01 06 00 00 09 60 8F B2", "")
	r.want(0x12, 0)
	r.PowerCycle()
	r.want(0x12, 1)
	r.wantReply(115200, "01 06 00 00 09 60 8F B2", "")
	r.wantReply(9600, "01 06 00 00 09 60 8F B2", "01 06 00 00 09 60 8F B2")

	r.set(0x18, 2)
	r.want(0x18, 2)
	r.PowerCycle()
	r.wantReply(9600, "01 06 00 00 09 60 8F B2", "")
}

func TestPSURefusals(t *testing.T) {
	ctx, sk, xy := t.Context(), newPSURig(t, PSUModelSK120), newPSURig(t, PSUModelXY6020L)
	_, inputs := sk.client.ReadInputRegisters(ctx, 0, 1)
	_, tooMany := sk.client.ReadHoldingRegisters(ctx, 0, 33)
	for want, errs := range map[modbus.Exception][]error{
		modbus.ExceptionIllegalFunction: {inputs, sk.client.WriteCoil(ctx, 0, true)},
		modbus.ExceptionIllegalAddress: {
			sk.client.WriteRegister(ctx, 0x02, 1), sk.client.WriteRegister(ctx, 0x25, 1), sk.client.WriteRegister(ctx, 0xF0, 1),
			xy.client.WriteRegister(ctx, 0x1F, 1), xy.client.WriteRegister(ctx, 0x5E, 1),
		},
		modbus.ExceptionIllegalValue: {
			tooMany, sk.client.WriteRegisters(ctx, 0, []uint16{1200, 6101}), sk.client.WriteRegister(ctx, 0x1D, 10),
			sk.client.WriteRegister(ctx, 0x19, 9), sk.client.WriteRegister(ctx, 0x1A, 101),
		},
	} {
		for i, err := range errs {
			if !errors.Is(err, want) {
				t.Errorf("case %d: got %v, want %v", i, err, want)
			}
		}
	}
	sk.want(0x00, 500)
}
