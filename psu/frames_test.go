package psu_test

import (
	"net/netip"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
)

// scripted returns a driver on a supply that expects exactly these exchanges.
func scripted(t *testing.T, m psu.Model, exchanges ...modbustest.Exchange) *psu.Device {
	return psu.New(modbustest.NewScript(t, exchanges...), 1, psu.WithModel(m))
}

func echoed(frame string) modbustest.Exchange { return modbustest.RTU(frame, frame) }

func TestManualExamples(t *testing.T) {
	ctx := t.Context()
	d := scripted(t, psu.SK60,
		modbustest.RTU("01 03 00 02 00 02 65 CB", "01 03 04 01 F4 05 DC B8 F4"),
		echoed("01 06 00 00 09 60 8F B2"),
		modbustest.RTU("01 10 00 00 00 02 04 09 60 05 DC F2 E4", "01 10 00 00 00 02 41 C8"),
	)
	expect.Value(t, psu.Measurement{Voltage: 5, Current: 1.5})(d.ReadMeasurement(ctx))
	expect.OK(t, d.SetVoltage(ctx, 24))
	expect.OK(t, d.SetVoltageAndCurrent(ctx, 24, 1.5))
}

func TestManualWiFiValues(t *testing.T) {
	d := scripted(t, psu.SK60, modbustest.RTU("01 03 00 30 00 05 85 C6", "01 03 0A 3B 3A 00 00 00 02 C0 A8 01 08 BB 7B"))
	want := psu.WiFi{Host: psu.WiFiHostModule, State: psu.WiFiStateServer, IP: netip.MustParseAddr("192.168.1.8")}
	expect.Value(t, want)(d.ReadWiFi(t.Context()))
}

func TestSetPointFrames(t *testing.T) {
	ctx := t.Context()
	expect.OK(t, scripted(t, psu.SK120, echoed("01 06 00 00 01 B3 C9 EF")).SetVoltage(ctx, 4.35))
	expect.OK(t, scripted(t, psu.SK120, echoed("01 06 00 01 05 DC DA C3")).SetCurrent(ctx, 1.5))
	expect.OK(t, scripted(t, psu.XY6020L, echoed("01 06 00 01 00 96 58 64")).SetCurrent(ctx, 1.5))
}

func TestOutputFrames(t *testing.T) {
	d := scripted(t, psu.SK120,
		echoed("01 06 00 12 00 01 E8 0F"),
		modbustest.RTU("01 03 00 10 00 03 04 0E", "01 03 06 00 00 00 00 00 01 E0 B5"),
		echoed("01 06 00 12 00 00 29 CF"),
	)
	expect.OK(t, d.SetOutput(t.Context(), true))
	expect.OK(t, d.SetOutput(t.Context(), false))
}

func TestModelIsReadOnce(t *testing.T) {
	d := psu.New(modbustest.NewScript(t,
		modbustest.RTU("01 03 00 16 00 01 65 CE", ""),
		modbustest.RTU("01 03 00 16 00 01 65 CE", "01 03 02 59 59 42 2E"),
		echoed("01 06 00 01 05 DC DA C3"),
		echoed("01 06 00 00 09 60 8F B2"),
	), 1)
	if err := d.SetCurrent(t.Context(), 1.5); err == nil {
		t.Error("set a current without knowing its scale")
	}
	expect.OK(t, d.SetCurrent(t.Context(), 1.5))
	expect.OK(t, d.SetVoltage(t.Context(), 24))
}

func TestReadInfoAlsoIdentifies(t *testing.T) {
	d := psu.New(modbustest.NewScript(t, modbustest.RTU("01 03 00 16 00 02 25 CF", "01 03 04 59 59 00 88 38 DA")), 1)
	expect.Value(t, psu.Info{Model: "SK120", ModelCode: 0x5959, Firmware: "1.3.6"})(d.ReadInfo(t.Context()))
	expect.Value(t, psu.SK120)(d.ReadModel(t.Context()))
}
