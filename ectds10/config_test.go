package ectds10_test

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/modbuskit/modbuskit/ectds10"
	"github.com/modbuskit/modbuskit/internal/check/expect"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/modbus/modbustest"
)

var factoryConfig = ectds10.Config{
	Compensation:           ectds10.CompensationExternal,
	TemperatureCoefficient: 2, SalinityCoefficient: 0.55, TDSCoefficient: 0.5, ElectrodeConstant: 1,
}

// factoryMemory holds the manual's default settings.
func factoryMemory() *modbustest.Memory {
	memory := modbustest.NewMemory(1)
	memory.SetHoldingRegisters(0x0020, 0, 0, 20, 55, 50, 1000)
	memory.SetHoldingRegisters(0x0030, 223, 1851)
	memory.SetHoldingRegisters(0x0200, 1, 3, 0, 0, 1, 0, 0, 0)
	return memory
}

var coefficients = []struct {
	key       string
	field     func(*ectds10.Config) *float64
	addr      uint16
	low, high uint16
	perUnit   float64
	limits    string
}{
	{"temperature_coefficient_percent", func(c *ectds10.Config) *float64 { return &c.TemperatureCoefficient }, 0x22, 0, 100, 10, "0 to 10"},
	{"salinity_coefficient", func(c *ectds10.Config) *float64 { return &c.SalinityCoefficient }, 0x23, 0, 100, 100, "0 to 1"},
	{"tds_coefficient", func(c *ectds10.Config) *float64 { return &c.TDSCoefficient }, 0x24, 0, 100, 100, "0 to 1"},
	{"electrode_constant", func(c *ectds10.Config) *float64 { return &c.ElectrodeConstant }, 0x25, 500, 1500, 1000, "0.5 to 1.5"},
}

func TestReadConfigIsOneRequest(t *testing.T) {
	got, err := scripted(t, "01 03 0020 0006 C402", "01 03 0C 0000 0000 0014 0037 0032 03E8 93C4").ReadConfig(t.Context())
	want(t, got, err, factoryConfig)
}

func TestCoefficientsRoundTripOverTheirWholeRange(t *testing.T) {
	memory := factoryMemory()
	probe := ectds10.New(memory, 1)
	for _, c := range coefficients {
		for word := c.low; word <= c.high; word++ {
			value := float64(word) / c.perUnit
			ok(t, probe.UpdateConfig(t.Context(), func(config *ectds10.Config) error { *c.field(config) = value; return nil }))
			config, err := probe.ReadConfig(t.Context())
			if held := memory.HoldingRegister(c.addr); err != nil || held != word || *c.field(&config) != value {
				t.Fatalf("%s %v is held as %d and read as %v, %v", c.key, value, held, *c.field(&config), err)
			}
		}
	}
}

func TestOneBadCoefficientStopsTheWholeUpdate(t *testing.T) {
	b := newBench(t)
	for _, c := range coefficients {
		for _, value := range []float64{(float64(c.low) - 1) / c.perUnit, float64(c.high+1) / c.perUnit, 65536, math.NaN(), math.Inf(1)} {
			edit := func(config *ectds10.Config) error {
				config.Compensation = ectds10.CompensationOff
				*c.field(config) = value
				return nil
			}
			text := fmt.Sprintf("%s: %v is outside %s", c.key, value, c.limits)
			expect.Error(t, b.probe.UpdateConfig(t.Context(), edit), modbus.ErrInvalid, text)
			expect.Error(t, failure(b.probe.CheckConfig(t.Context(), edit)), modbus.ErrInvalid, text)
		}
	}
	b.wantNoWrites(t)
}

func TestUpdateConfigWritesOnlyChanges(t *testing.T) {
	b := newBench(t)
	ok(t, b.probe.UpdateConfig(t.Context(), func(c *ectds10.Config) error {
		c.SalinityCoefficient = 0.551 // the step that it already holds
		c.TDSCoefficient = 0.7
		return nil
	}))
	if writes := b.traffic.Writes(); len(writes) != 1 {
		t.Errorf("wrote %v, want one register", writes)
	}
	reading, err := b.probe.Read(t.Context())
	want(t, reading.TDS, err, 989) // 1413 × 0.7
}

func TestUpdateConfigStopsAtTheEditsError(t *testing.T) {
	b, changedMind := newBench(t), errors.New("changed my mind")
	err := b.probe.UpdateConfig(t.Context(), func(c *ectds10.Config) error { c.TDSCoefficient = 0.7; return changedMind })
	expect.Error(t, err, changedMind, "update config: ")
	expect.Error(t, b.probe.UpdateConfig(t.Context(), nil), modbus.ErrInvalid, "nil")
	b.wantNoWrites(t)
}

func TestUpdateConfigSaysWhatWasApplied(t *testing.T) {
	b := newBench(t)
	b.faults.Once(modbustest.LoseReply(), func(req modbus.Request) bool { return modbustest.IsWrite(req) && req.Data[1] == 0x24 })
	err := b.probe.UpdateConfig(t.Context(), func(c *ectds10.Config) error {
		c.Compensation, c.TDSCoefficient, c.ElectrodeConstant = ectds10.CompensationOff, 0.7, 1.1
		return nil
	})
	var partial *modbus.PartialError
	if !errors.As(err, &partial) || !errors.Is(err, modbus.ErrOutcomeUnknown) {
		t.Fatalf("got %v, want a partial error with an unknown outcome", err)
	}
	want(t, append(partial.Applied, partial.Failed), nil, []string{"compensation", "tds_coefficient"})
	config, err := b.probe.ReadConfig(t.Context())
	want(t, config.ElectrodeConstant, err, 1)
}

func TestCheckConfigRoundsAndWritesNothing(t *testing.T) {
	b := newBench(t)
	got, err := b.probe.CheckConfig(t.Context(), func(c *ectds10.Config) error {
		c.TemperatureCoefficient, c.TDSCoefficient = 1.91, 0.501
		return nil
	})
	rounded := factoryConfig
	rounded.TemperatureCoefficient = 1.9
	want(t, got, err, rounded)
	b.wantNoWrites(t)
}

func TestCompensationCodes(t *testing.T) {
	memory := factoryMemory()
	probe := ectds10.New(memory, 1)
	for code, c := range []ectds10.Compensation{ectds10.CompensationExternal, ectds10.CompensationOnboard, ectds10.CompensationOff} {
		ok(t, probe.SetCompensation(t.Context(), c))
		want(t, memory.HoldingRegister(0x20), nil, uint16(code))
		got, err := probe.ReadCompensation(t.Context())
		want(t, got, err, c)
	}
}

func TestUnknownCompensationIsKeptButNotSet(t *testing.T) {
	memory := factoryMemory()
	memory.SetHoldingRegisters(0x20, 9)
	probe := ectds10.New(memory, 1)

	got, err := probe.ReadCompensation(t.Context())
	want(t, got.String(), err, "unknown(9)")
	expect.Error(t, probe.SetCompensation(t.Context(), got), modbus.ErrInvalid, "unknown(9)")
	ok(t, probe.UpdateConfig(t.Context(), func(c *ectds10.Config) error { c.TDSCoefficient = 0.7; return nil }))
	want(t, memory.HoldingRegister(0x20), nil, 9)
}

// wantJSON checks both directions.
func wantJSON[V any](t *testing.T, value V, text string) {
	t.Helper()
	data, err := json.Marshal(value)
	want(t, string(data), err, text)
	var back V
	err = json.Unmarshal([]byte(text), &back)
	want(t, back, err, value)
}

func TestJSON(t *testing.T) {
	wantJSON(t, factoryConfig,
		`{"compensation":"external","temperature_coefficient_percent":2,"salinity_coefficient":0.55,"tds_coefficient":0.5,"electrode_constant":1}`)

	reading := ectds10.Reading{Temperature: 20.7, Conductivity: 1400, Salinity: 770, TDS: 700}
	const readingJSON = `{"temperature_c":20.7,"conductivity_us_cm":1400,"salinity_mg_l":770,"tds_mg_l":700}`
	wantJSON(t, reading, readingJSON)
	wantJSON(t, ectds10.ActiveOutput{Registers: []uint16{1, 2}}, `{"registers":[1,2]}`)
	wantJSON(t, ectds10.CalibrationProgress{Reading: reading, Elapsed: 90e9, Steady: 15e8, Needed: 10e9},
		`{"reading":`+readingJSON+`,"elapsed":"1m30s","steady":"1.5s","needed":"10s"}`)
	wantJSON(t, ectds10.CalibrationResult{
		Standard: ectds10.Standard1413, Reading: reading,
		Old: factoryCalibration, New: ectds10.Calibration{Point1413: 221, Point12880: 1851},
	}, `{"standard":"1413","reading":`+readingJSON+
		`,"old":{"point_1413":223,"point_12880":1851},"new":{"point_1413":221,"point_12880":1851}}`)
}

func TestPartialConfigFile(t *testing.T) {
	got, changed := factoryConfig, factoryConfig
	changed.Compensation = ectds10.CompensationOnboard
	err := json.Unmarshal([]byte(`{"Compensation": "ONBOARD"}`), &got)
	want(t, got, err, changed)
	expect.Error(t, json.Unmarshal([]byte(`{"tds": 0.7}`), &got), modbus.ErrInvalid, `unknown key "tds"`)
}

func wantText[V fmt.Stringer, P interface {
	*V
	encoding.TextUnmarshaler
}](t *testing.T, texts map[string]V) {
	t.Helper()
	for text, value := range texts {
		want(t, value.String(), nil, text)
		wantJSON(t, value, `"`+text+`"`)
	}
	expect.Error(t, P(new(V)).UnmarshalText([]byte("other")), modbus.ErrInvalid, `"other" is not one of`)
}

func TestEnumText(t *testing.T) {
	wantText(t, map[string]ectds10.Compensation{
		"external": ectds10.CompensationExternal, "onboard": ectds10.CompensationOnboard, "off": ectds10.CompensationOff,
	})
	wantText(t, map[string]ectds10.Protocol{"rtu": ectds10.ProtocolRTU, "ascii": ectds10.ProtocolASCII})
	wantText(t, map[string]ectds10.Standard{"1413": ectds10.Standard1413, "12880": ectds10.Standard12880})
	wantText(t, map[string]ectds10.Range{
		"2000": ectds10.Range2000, "5000": ectds10.Range5000, "10000": ectds10.Range10000, "20000": ectds10.Range20000,
	})
}

func TestErasedSettingsAreShownKeptAndOverwritten(t *testing.T) {
	const saved = `{"compensation":"unknown(65535)","unknown":"electrode_constant salinity_coefficient tds_coefficient temperature_coefficient_percent"}`
	ctx, memory := t.Context(), factoryMemory()
	memory.SetHoldingRegisters(0x20, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFF)
	probe := ectds10.New(memory, 1)
	held, err := probe.ReadConfig(ctx)
	ok(t, err)
	file, err := json.Marshal(held)
	want(t, string(file), err, saved)
	var back ectds10.Config
	err = json.Unmarshal(file, &back)
	expect.Value(t, held)(back, err)

	for _, file := range []string{saved, `{"tds_coefficient":655.35}`, `{"salinity_coefficient":0}`, `{"electrode_constant":1}`} {
		ok(t, probe.UpdateConfig(ctx, func(c *ectds10.Config) error { return json.Unmarshal([]byte(file), c) }))
	}
	regs, err := modbus.NewClient(memory, 1).ReadHoldingRegisters(ctx, 0x20, 6)
	want(t, regs, err, []uint16{0xFFFF, 0xFFFF, 0xFFFF, 0, 0xFFFF, 1000})
}
