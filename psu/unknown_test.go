package psu_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
)

// erased returns a supply whose n registers from first on hold 0xFFFF.
func erased(t *testing.T, first uint16, n int, opts ...psu.Option) rig {
	memory := memoryOf(0x5959)
	memory.SetHoldingRegisters(0x53, 3800)
	memory.SetHoldingRegisters(0x63, 3800)
	memory.SetHoldingRegisters(first, slices.Repeat([]uint16{0xFFFF}, n)...)
	wire := modbustest.NewRecorder(memory)
	return rig{Device: psu.New(wire, 1, append(opts, psu.WithModel(psu.SK120))...), t: t, panel: modbus.NewClient(memory, 1), wire: wire}
}

func applying[C any](text string) func(*C) error {
	return func(c *C) error { return json.Unmarshal([]byte(text), c) }
}

// An erasure is registers to erase, how JSON shows them, and JSON that overwrites them.
type erasure struct {
	first                   uint16
	n                       int
	shown, overwrite, wrote string
}

func wantShownKeptAndOverwritten[C comparable](r rig, e erasure, read func() (C, error), update func(func(*C) error) error, other, otherWrote string) {
	r.t.Helper()
	held, err := read()
	expect.OK(r.t, err)
	saved, err := json.Marshal(held)
	if err != nil || !strings.Contains(string(saved), e.shown) {
		r.t.Errorf("0x%02X: got %s, %v; want %s in it", e.first, saved, err, e.shown)
	}
	wantJSON(r.t, held, string(saved))
	expect.OK(r.t, update(applying[C](string(saved))))
	expect.OK(r.t, update(applying[C](other)))
	r.wantWrites(otherWrote)
	expect.OK(r.t, update(applying[C](e.overwrite)))
	r.wantWrites(e.wrote)
}

func TestAnErasedSetting(t *testing.T) {
	for _, e := range []erasure{
		{0x0F, 1, `"unknown":"locked"`, `{"locked":true}`, "0F=1"},
		{0x13, 1, `"temperature_unit":"unknown(65535)","mppt_on"`, `{"temperature_unit":"celsius"}`, "13=0"},
		{0x14, 2, `"unknown":"backlight screen_sleep"`, `{"backlight":0,"screen_sleep":"0s"}`, "14=0 15=0"},
		{0x1F, 3, `"unknown":"full_battery_current_a mppt_on mppt_ratio"`, `{"mppt_on":false,"mppt_ratio":0.8}`, "20=80 1F=0"},
		{0x22, 2, `"unknown":"constant_power_on constant_power_w"`, `{"constant_power_on":false,"constant_power_w":0}`, "22=0 23=0"},
	} {
		ctx, r := t.Context(), erased(t, e.first, e.n)
		wantShownKeptAndOverwritten(r, e, func() (psu.Config, error) { return r.ReadConfig(ctx) },
			func(edit func(*psu.Config) error) error { return r.UpdateConfig(ctx, edit) }, `{"buzzer":"on"}`, "1C=1")
	}
}

func TestAnErasedGroup(t *testing.T) {
	for _, e := range []erasure{
		{0x60, 2, `"unknown":"current_a voltage_v"`, `{"voltage_v":0,"current_a":1}`, "60=0 61=1000"},
		{0x66, 4, `"unknown":"charge_ah time"`, `{"limits":{"time":"0s"}}`, "66=0,0"},
		{0x6C, 3, `"unknown":"over_temperature_c probe_temperature_c"},"unknown":"output_at_power_on"`, `{"output_at_power_on":false}`, "6D=0"},
		{0x13, 1, `"unknown":"over_temperature_c"`, `{}`, ""},
		{0x1D, 1, `"output_at_power_on":false}`, `{"voltage_v":1}`, "60=100"},
	} {
		ctx, r := t.Context(), erased(t, e.first, e.n)
		wantShownKeptAndOverwritten(r, e, func() (psu.Group, error) { return r.ReadGroup(ctx, 1) },
			func(edit func(*psu.Group) error) error { return r.UpdateGroup(ctx, 1, edit) }, `{"limits":{"over_power_w":5}}`, "65=50")
	}
}

func TestAnErasedOperatingPoint(t *testing.T) {
	for _, e := range []erasure{
		{0x00, 1, `"unknown":"voltage_v"`, `{"voltage_v":5}`, "00=500"},
		{0x5C, 2, `"unknown":"over_temperature_c"}}`, `{"limits":{"over_temperature_c":80}}`, "5C=80"},
	} {
		ctx, r := t.Context(), erased(t, e.first, e.n)
		wantShownKeptAndOverwritten(r, e, func() (psu.OperatingPoint, error) { return r.ReadOperatingPoint(ctx) },
			func(edit func(*psu.OperatingPoint) error) error { return r.UpdateOperatingPoint(ctx, edit) }, `{"current_a":1}`, "01=1000")
	}
}

func TestAnErasedWiFi(t *testing.T) {
	ctx, r := t.Context(), erased(t, 0x30, 5)
	e := erasure{0x30, 5, `"state":"unknown(65535)","unknown":"ip"`, `{"host":"none","ip":""}`, "30=0 33=0,0"}
	wantShownKeptAndOverwritten(r, e, func() (psu.WiFi, error) { return r.ReadWiFi(ctx) },
		func(edit func(*psu.WiFi) error) error { return r.UpdateWiFi(ctx, edit) }, `{"pairing":"touch"}`, "31=1")
}

func TestAnErasedStatus(t *testing.T) {
	s, err := erased(t, 0x0F, 5).ReadStatus(t.Context())
	expect.Value(t, "locked output_on probe_temperature_c temperature_c")(s.Unknown.String(), err)
	wantJSON(t, s, `{"voltage_set_point_v":0,"current_set_point_a":0,"voltage_v":0,"current_a":0,"power_w":0,"input_voltage_v":0,`+
		`"charge_ah":0,"energy_wh":0,"on_time":"0s","regulation":"unknown(65535)","trip":"unknown(65535)",`+
		`"unknown":"locked output_on probe_temperature_c temperature_c"}`)
}

func TestAnErasedIdentity(t *testing.T) {
	expect.Value(t, psu.Info{Model: "SK120", ModelCode: 0xFFFF, Firmware: "unknown(65535)"})(erased(t, 0x16, 2).ReadInfo(t.Context()))
}

func TestSettersOverwriteWhatIsErased(t *testing.T) {
	ctx, r := t.Context(), erased(t, 0x18, 0xF0-0x18)
	expect.Error(t, second(r.ReadSerial(ctx)), modbus.ErrBadReply, "the baud rate is unknown")
	expect.Error(t, r.SetTimeLimit(ctx, 0), modbus.ErrBadReply, "the group in force is 65535")
	r.poke(0x50, 0, 0) // as the live ones, since this fake does not recall
	expect.OK(t, errors.Join(
		r.RecallGroup(ctx, 0), r.SetTimeLimit(ctx, 0), r.SetConstantPower(ctx, 5), r.SetOutputAtPowerOn(ctx, true),
		r.SetSerial(ctx, modbus.Serial{Baud: 9600}), r.SetUnit(ctx, 2),
	))
	r.wantWrites("12=0 1D=0 56=0,0 23=50 22=1 5D=1 19=0 18=2")
}

func TestWhatIsUnknownPassesNoCeiling(t *testing.T) {
	ctx := t.Context()
	ceiling := psu.WithVoltageCeiling(12)
	expect.Error(t, erased(t, 0x00, 1, ceiling).SetOutput(ctx, true), modbus.ErrInvalid, "voltage set point is unknown")
	expect.Error(t, erased(t, 0x60, 1, ceiling).RecallGroup(ctx, 1), modbus.ErrInvalid, "voltage set point is unknown")
	expect.Error(t, erased(t, 0x22, 1, ceiling).SetOutput(ctx, true), modbus.ErrInvalid, "constant power")
}
