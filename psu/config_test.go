package psu_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
	"github.com/modbuskit/modbuskit/psu"
)

var someConfig = psu.Config{
	Locked: true, Backlight: 3, ScreenSleep: 9 * time.Minute, Buzzer: psu.BuzzerOff,
	TemperatureUnit: psu.TemperatureUnitCelsius, TemperatureOffset: -1.5, ProbeOffset: 10,
	MPPTOn: true, MPPTRatio: 0.75, FullBatteryCurrent: 0.05, ConstantPowerOn: true, ConstantPower: 12.5,
}

func inUnit(unit psu.TemperatureUnit) func(*psu.Config) error {
	return edit(func(c *psu.Config) { c.TemperatureUnit = unit })
}

func TestEverySetting(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	replace := edit(func(c *psu.Config) { *c = someConfig })
	expect.OK(t, r.UpdateConfig(ctx, replace))
	r.wantWrites("0F=1 14=3 15=9 1C=0 1A=65521 1B=100 21=50 20=75 1F=1 23=125 22=1")
	expect.Value(t, someConfig)(r.ReadConfig(ctx))
	if got := r.wire.Exchanges(); len(got) != 1 {
		t.Errorf("sent %v; want one read", got)
	}
	expect.OK(t, r.UpdateConfig(ctx, replace))
	expect.OK(t, r.SetLocked(ctx, false))
	r.wantWrites("0F=0")
}

func TestCheckConfigRoundsAndWritesNothing(t *testing.T) {
	r := newRig(t, sk120)
	expect.Value(t, someConfig)(r.CheckConfig(t.Context(), edit(func(c *psu.Config) {
		*c = someConfig
		c.ScreenSleep, c.ConstantPower = 530*time.Second, 12.46
	})))
	r.wantWrites("")
}

func TestOneBadSettingStopsThemAll(t *testing.T) {
	r := newRig(t, sk120)
	for text, spoil := range map[string]func(*psu.Config){
		"backlight: 6 is outside 0 to 5":                     func(c *psu.Config) { c.Backlight = 6 },
		"screen_sleep: 10s is outside 1m0s to 9m0s":          func(c *psu.Config) { c.ScreenSleep = 10 * time.Second },
		"buzzer: absent is not one of off, on":               func(c *psu.Config) { c.Buzzer = psu.BuzzerAbsent },
		"temperature_unit: invalid(0) is not one of celsius": func(c *psu.Config) { c.TemperatureUnit = 0 },
		"probe_offset_c: 10.1 °C is outside -10 °C to 10 °C": func(c *psu.Config) { c.ProbeOffset = 10.1 },
		"mppt_ratio: 80 is outside 0.75 to 0.85":             func(c *psu.Config) { c.MPPTRatio = 80 },
		"full_battery_current_a: 0.0001 A is outside":        func(c *psu.Config) { c.FullBatteryCurrent = 0.0001 },
		"constant_power_w: 121 W is outside":                 func(c *psu.Config) { c.ConstantPower = 121 },
	} {
		bad := edit(func(c *psu.Config) { *c = someConfig; spoil(c) })
		expect.Error(t, r.UpdateConfig(t.Context(), bad), modbus.ErrInvalid, text)
		expect.Error(t, second(r.CheckConfig(t.Context(), bad)), modbus.ErrInvalid, text)
	}
	r.wantWrites("")
}

func TestFeaturesThatAModelLacks(t *testing.T) {
	r := newRig(t, xy6020l)
	for _, change := range []func(*psu.Config){
		func(c *psu.Config) { c.MPPTOn = true },
		func(c *psu.Config) { c.MPPTRatio = 0.8 },
		func(c *psu.Config) { c.FullBatteryCurrent = 0.1 },
		func(c *psu.Config) { c.ConstantPowerOn = true },
	} {
		expect.Error(t, r.UpdateConfig(t.Context(), edit(change)), errors.ErrUnsupported, "the XY6020L does not have this setting")
	}
	expect.Error(t, r.SetConstantPower(t.Context(), 10), errors.ErrUnsupported, "XY6020L")
	r.wantWrites("")
}

func TestAbsentBuzzer(t *testing.T) {
	memory := memoryOf(0x5959)
	memory.SetHoldingRegisters(0x1C, 0xFFFF)
	d := psu.New(memory, 1)
	expect.OK(t, d.UpdateConfig(t.Context(), edit(func(c *psu.Config) { c.Backlight = 1 })))
	c, err := d.ReadConfig(t.Context())
	expect.Value(t, psu.BuzzerAbsent)(c.Buzzer, err)
	expect.Error(t, d.UpdateConfig(t.Context(), edit(func(c *psu.Config) { c.Buzzer = psu.BuzzerOn })), errors.ErrUnsupported, "none is fitted")
}

func TestConstantPowerIsNeverOnAtAnUnwantedValue(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	expect.OK(t, r.SetConstantPower(ctx, 2.5))
	expect.OK(t, r.UpdateConfig(ctx, edit(func(c *psu.Config) { c.ConstantPowerOn, c.ConstantPower = false, 100 })))
	r.wantWrites("23=25 22=1 22=0 23=1000")
}

func TestFailedUpdateSaysWhatWasApplied(t *testing.T) {
	r := newRig(t, sk120)
	r.faults.Once(modbustest.LoseReply(), writeTo(0x15))
	err := r.UpdateConfig(t.Context(), edit(func(c *psu.Config) { *c = someConfig }))
	var partial *modbus.PartialError
	if !errors.As(err, &partial) || partial.Failed != "screen_sleep" {
		t.Errorf("got %v; want a failure at screen_sleep", err)
	}
	expect.Error(t, err, modbus.ErrOutcomeUnknown, "already applied: locked, backlight")
}

func TestTemperaturesMeanTheSameInANewUnit(t *testing.T) {
	ctx, r := t.Context(), newRig(t, sk120)
	r.poke(0x1A, 100, 0xFFCE)
	r.poke(0xEC, 60, 0, 40)
	expect.OK(t, r.UpdateConfig(ctx, inUnit(psu.TemperatureUnitFahrenheit)))
	r.wantRegisters(0x13, 1)
	r.wantRegisters(0x1A, 180, 0xFFA6) // differences: no 32 is added
	r.wantRegisters(0x5C, 203, 0, 0)
	r.wantRegisters(0xEC, 140, 0, 104)

	expect.OK(t, r.UpdateConfig(ctx, inUnit(psu.TemperatureUnitCelsius)))
	r.wantRegisters(0x1A, 100, 0xFFCE)
	r.wantRegisters(0x5C, 95, 0, 0)
	r.wantRegisters(0xEC, 60, 0, 40)

	r.poke(0x12, 1)
	expect.Error(t, r.UpdateConfig(ctx, inUnit(psu.TemperatureUnitFahrenheit)), modbus.ErrInvalid, "switch the output off first")
}

func TestBrokenChangeOfUnitNeverRaisesALimit(t *testing.T) {
	ctx := t.Context()
	for _, way := range [][2]psu.TemperatureUnit{
		{psu.TemperatureUnitCelsius, psu.TemperatureUnitFahrenheit},
		{psu.TemperatureUnitFahrenheit, psu.TemperatureUnitCelsius},
	} {
		for delivered, done := 0, false; !done; delivered++ {
			r, writes := newRig(t, sk120), 0
			expect.OK(t, r.UpdateConfig(ctx, inUnit(way[0])))
			r.faults.Once(modbustest.LoseRequest(), func(req modbus.Request) bool {
				if modbustest.IsWrite(req) {
					writes++
				}
				return writes > delivered
			})
			done = r.UpdateConfig(ctx, inUnit(way[1])) == nil
			r.faults.Reset()
			for n := range 10 {
				if g, err := r.ReadGroup(ctx, n); err != nil || g.Limits.OverTemperature > 95 {
					t.Fatalf("%v, after %d writes: group %d has %v, %v", way, delivered, n, g.Limits.OverTemperature, err)
				}
			}
		}
	}
}

func TestAdoptSkipsWhatOnlyOneModelHas(t *testing.T) {
	ctx := t.Context()
	adopt := func(p product, saved psu.Config, wantSkipped string) psu.Config {
		t.Helper()
		r, skipped := newRig(t, p), []string(nil)
		err := r.UpdateConfig(ctx, edit(func(c *psu.Config) { skipped = c.Adopt(saved, p.model) }))
		expect.Value(t, wantSkipped)(strings.Join(skipped, " "), err)
		c, err := r.ReadConfig(ctx)
		expect.Value(t, saved.Backlight)(c.Backlight, err)
		return c
	}
	expect.Value(t, someConfig)(adopt(sk120, someConfig, ""), nil)
	xy := adopt(xy6020l, someConfig, "mppt_on mppt_ratio full_battery_current_a constant_power_on constant_power_w")
	adopt(xy6020l, xy, "")
	xy.Buzzer = psu.BuzzerAbsent
	adopt(sk120, xy, "buzzer mppt_ratio")
}
